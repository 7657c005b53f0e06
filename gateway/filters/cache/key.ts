import { hash } from 'node:crypto';
import type { CachePolicy } from '../../config.ts';
import { originOf } from '../../engine/authority.ts';
import { intern } from '../../engine/headers.ts';
import { cookiesOf } from '../../engine/parameters.ts';
import type { Request } from '../../engine/request.ts';
import type { Route } from '../../engine/route.ts';
import { signingNamespace } from './rules/callers.ts';
import { keyedQuery, omitsCredential, type QueryRule, queryRuleOf } from './rules/query.ts';

/** A request with a longer path and query, or a longer key, bypasses the cache. */
export const MAX_TARGET_LENGTH = 4096;
export const MAX_KEY_LENGTH = 16_384;

/**
 * A rule is known by its matches, not its position, so that reordering rules cannot hand one another's entries. The
 * key's own definition counts, or what a faulty one had mixed up would still be served after its correction.
 */
function scopeOf({ gateway, id, config, ruleIndex, listenerName }: Route, parts: CachePolicy['key']): string {
  // The backend is told the listener's port, and may build links from it. The name stands for that, so that gateways
  // which run side by side on one machine, each on ports of its own, still share their objects.
  const definition = JSON.stringify([listenerName, config.kind, config.rules[ruleIndex]?.matches, parts]);
  return intern(`${gateway} ${id} ${hash('sha256', definition).slice(0, 12)} `);
}

let last = { scheme: '', authority: '', origin: '' };

/** Requests often name the host that the one before did. */
function originFor({ scheme, authority }: Request): string {
  if (authority !== last.authority || scheme !== last.scheme)
    last = { scheme, authority, origin: originOf(scheme, authority) };
  return last.origin;
}

function headerLines(names: readonly string[], request: Request): string {
  let lines = '';
  for (const name of names) {
    const value = request.headers.get(name);
    lines += value === undefined ? `\n${name}` : `\n${name}: ${value}`;
  }
  return lines;
}

/** A key is a line for the route and URL, then one for each header and cookie. None of them can hold a line break. */
export class Keys {
  readonly #parts: CachePolicy['key'];
  readonly #rule: QueryRule | undefined;

  constructor({ key }: CachePolicy) {
    this.#parts = key;
    this.#rule = queryRuleOf(key);
  }

  of(request: Request, route: Route & CacheKeyState): string {
    const parts = this.#parts;
    const { scheme } = request;
    route.cacheScope ??= scopeOf(route, parts);
    const target = (request.rawPath ?? request.path) + keyedQuery(request.query, this.#rule);
    let key = route.cacheScope + originFor(request) + target;
    // Behind a load balancer that ends TLS, a backend's redirect to https must not be served for https too.
    const proto = request.headers.get('x-forwarded-proto');
    if (proto !== undefined && proto !== scheme) key += `\nx-forwarded-proto: ${proto}`;
    // What an app's signature fetched is for that app's hand-offs, and not for a client that asks without one.
    const signer = signingNamespace(request);
    if (signer !== undefined && omitsCredential(request.query, this.#rule)) key += `\nsigned by ${signer}`;
    if (parts.headers.length > 0) key += headerLines(parts.headers, request);
    if (request.hop?.copiedHeaders.length > 0 && parts.includeCopiedHeaders !== false) {
      key += headerLines(request.hop.copiedHeaders, request);
    }
    if (parts.cookies.length === 0) return key;
    const cookies = cookiesOf(request);
    for (const wanted of parts.cookies) {
      for (const [name, value] of cookies) if (name === wanted) key += `\ncookie ${name}=${value}`;
    }
    return key;
  }
}

/** Kept on each route, from its first request on. */
export interface CacheKeyState {
  cacheScope?: string | undefined;
}
