import type { AccessPolicy } from '../../config.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Identity } from '../../engine/identity.ts';
import { ApiKeys } from './api-keys.ts';
import type { Passwords } from './basic/passwords.ts';
import type { IssuedKeys } from './issued-keys.ts';
import type { KeySources } from './jwt/key-sources.ts';
import { TokenVerifier } from './jwt/verifier.ts';
import type { AccessRefusal } from './refusals.ts';

export type Authenticate = (
  headers: HeaderList,
  address: string,
) => Identity | AccessRefusal | Promise<Identity | AccessRefusal>;

const BEARER = /^bearer +/i;
const BASIC = /^basic +(\S+)$/i;

/**
 * Repeated Authorization fields are joined, and so match nothing: a backend might trust the one that we did not check.
 */
function bearerOf(headers: HeaderList): string | undefined {
  const value = headers.get('authorization');
  const scheme = value === undefined ? null : BEARER.exec(value);
  return scheme === null ? undefined : value?.slice(scheme[0].length);
}

/** Undefined for a policy that requires no credentials. If it accepts several kinds, any one of them admits. */
export function compileAuthentication(
  { id, apiKeys, jwt, basicAuth }: AccessPolicy,
  sources: KeySources,
  issuedKeys: IssuedKeys,
  passwords: Passwords,
  now: () => number,
): Authenticate | undefined {
  if (apiKeys === undefined && jwt === undefined && basicAuth === undefined) return undefined;
  const keys = apiKeys?.keys.length ? new ApiKeys(id, apiKeys.keys) : undefined;
  const findIssued = apiKeys?.issued && issuedKeys.checker(id);
  const tokens = jwt && new TokenVerifier(id, jwt, sources.get(jwt.keys), now);
  const header = apiKeys?.header;
  const checkPassword = basicAuth && passwords.checker(id, basicAuth);
  return (headers, address) => {
    const key = header === 'authorization' ? bearerOf(headers) : header && headers.get(header);
    const found = key ? (keys?.find(key) ?? findIssued?.(key)) : undefined;
    if (found !== undefined) return found;
    const token = tokens && bearerOf(headers);
    if (tokens !== undefined && token) return tokens.verify(token);
    const password = checkPassword && BASIC.exec(headers.get('authorization') ?? '')?.[1];
    if (checkPassword !== undefined && password) return checkPassword(password, address);
    return key ? 'api_key_invalid' : 'credentials_missing';
  };
}
