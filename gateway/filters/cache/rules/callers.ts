// What of a request could tell a backend who is calling, and is no part of the key.
import type { CachePolicy } from '../../../config.ts';
import { cookiesOf } from '../../../engine/parameters.ts';
import type { Request } from '../../../engine/request.ts';
import { isCredentialHeader } from './credentials.ts';
import { isListed } from './query.ts';

type KeyParts = CachePolicy['key'];

/** The namespace whose backend wrote this hop's URL. Undefined where the client may have, also by an open redirect. */
export function signingNamespace({ exchange, hop }: Request): string | undefined {
  if (hop.via === 'client') return undefined;
  const from = exchange.hops.at(-2)?.route;
  const isTrusted = hop.via === 'handoff' || hop.route.internal || from?.redirect?.allowedRoutes !== undefined;
  return isTrusted ? from?.config.namespace : undefined;
}

/** Whether the gateway set that header. Its value is then the same for all callers, or a redirecting backend's choice. */
function isSetByGateway({ hop: { route, copiedHeaders } }: Request, name: string): boolean {
  const filters = route.config.rules[route.ruleIndex]?.filters ?? [];
  return (
    copiedHeaders.includes(name) ||
    filters.some((filter) => filter.type === 'RequestHeaderModifier' && filter.set.some(isNamed(name)))
  );
}

function isNamed(key: string): (header: { name: string }) => boolean {
  return ({ name }) => name.toLowerCase() === key;
}

/** For a header other than Authorization, named in lower case. */
export function isUnkeyedCredential(request: Request, name: string, value: string, key: KeyParts): boolean {
  if (!isCredentialHeader(name, value) || key.headers.includes(name)) return false;
  if (name !== 'cookie') return !isSetByGateway(request, name);
  return key.cookies.length === 0 || cookiesOf(request).some(([cookie]) => !key.cookies.includes(cookie));
}

/** The request, or a copy of it without the cookies that the policy ignores. Those in the key always stay. */
function withoutIgnoredCookies(request: Request, { ignoreCookies, cookies }: KeyParts): Request {
  if (ignoreCookies === undefined || !request.headers.has('cookie')) return request;
  const all = cookiesOf(request);
  const kept = all.filter(([name]) => cookies.includes(name) || !isListed(name, ignoreCookies));
  if (kept.length === all.length) return request;
  const copy = request.clone();
  const pairs = kept.map(([name, value]) => (name === '' ? value : `${name}=${value}`));
  if (pairs.length === 0) copy.headers.delete('cookie');
  else copy.headers.set('Cookie', pairs.join('; '));
  return copy;
}

/**
 * A redirect that drops the caller's Authorization and cookies leaves its other credentials, which this hop's limits
 * may go by. They end here, so that the store cannot tell callers apart and one copy serves them all.
 */
function withoutLeftCredentials(request: Request, key: KeyParts): Request {
  const { clientHeaders } = request.hop;
  if (!request.credentialsDropped || clientHeaders === undefined) return request;
  const { fields } = request.headers;
  let copy: Request | undefined;
  for (let i = 0; i < fields.length; i += 3) {
    const [name, value] = [fields[i] as string, fields[i + 2] as string];
    if (!isUnkeyedCredential(request, name, value, key) || !clientHeaders.getAll(name).includes(value)) continue;
    copy ??= request.clone();
    copy.headers.delete(name);
  }
  return copy ?? request;
}

/** The request as the cache looks it up and sends it on. */
export function asLookedUp(request: Request, { key }: CachePolicy): Request {
  if (request.method !== 'GET' && request.method !== 'HEAD') return request;
  return withoutLeftCredentials(withoutIgnoredCookies(request, key), key);
}
