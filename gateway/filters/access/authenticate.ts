import type { AccessPolicy } from '../../config.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Identity } from '../../engine/identity.ts';
import { ApiKeys } from './api-keys.ts';
import type { IssuedKeys } from './issued-keys.ts';
import type { KeySources } from './jwt/key-sources.ts';
import { TokenVerifier } from './jwt/verifier.ts';
import type { Refusal } from './refusals.ts';

export type Authenticate = (headers: HeaderList) => Identity | Refusal | Promise<Identity | Refusal>;

const BEARER = /^bearer +/i;

/** Repeated fields are read joined, and so match nothing: a backend might have believed the other one. */
function bearerOf(headers: HeaderList): string | undefined {
  const value = headers.get('authorization');
  const scheme = value === undefined ? null : BEARER.exec(value);
  return scheme === null ? undefined : value?.slice(scheme[0].length);
}

/** Undefined for a policy that asks for no credentials. With both keys and tokens, either admits. */
export function compileAuthentication(
  { id, apiKeys, jwt }: AccessPolicy,
  sources: KeySources,
  issuedKeys: IssuedKeys,
  now: () => number,
): Authenticate | undefined {
  if (apiKeys === undefined && jwt === undefined) return undefined;
  const keys = apiKeys?.keys.length ? new ApiKeys(id, apiKeys.keys) : undefined;
  const findIssued = apiKeys?.issued && issuedKeys.checker(id);
  const tokens = jwt && new TokenVerifier(id, jwt, sources.get(jwt.keys), now);
  const header = apiKeys?.header;
  return (headers) => {
    const key = header === 'authorization' ? bearerOf(headers) : header && headers.get(header);
    const found = key ? (keys?.find(key) ?? findIssued?.(key)) : undefined;
    if (found !== undefined) return found;
    const token = tokens && bearerOf(headers);
    if (tokens !== undefined && token) return tokens.verify(token);
    return key ? 'api_key_invalid' : 'credentials_missing';
  };
}
