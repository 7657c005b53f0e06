// The request headers that an AccessPolicy controls: the caller's credentials, and those that carry claims.
import type { AccessPolicy } from '../../config.ts';
import { toFieldValue } from '../../engine/field-text.ts';
import { HeaderList } from '../../engine/headers.ts';
import { claimOf, type Identity } from '../../engine/identity.ts';
import { spellingsOf } from '../forgery.ts';

const MAX_CLAIM_BYTES = 8192;
/** A field cannot hold these as they are. A backend would trim the spaces, and take "admin " for "admin". */
const UNFIT_FOR_FIELD = /[\p{Cc}\p{Cs}]|^\s|\s$/u;

const claimHeaders = new WeakMap<AccessPolicy, (key: string) => boolean>();

/** A test for the headers of `claimsToHeaders`, which no client may send. Undefined if there are none. */
export function claimHeadersOf(policy: AccessPolicy | undefined): ((key: string) => boolean) | undefined {
  if (policy === undefined || policy.claimsToHeaders.length === 0) return undefined;
  let test = claimHeaders.get(policy);
  if (test === undefined) {
    test = spellingsOf(policy.claimsToHeaders.map(({ header }) => header));
    claimHeaders.set(policy, test);
  }
  return test;
}

/** A claim that is absent, or that no header could carry unchanged, is left out. */
export function claimFields({ claimsToHeaders }: AccessPolicy, identity: Identity): HeaderList {
  const fields = new HeaderList();
  for (const { claim, header } of claimsToHeaders) {
    const text = claimOf(identity, claim);
    if (text === undefined || UNFIT_FOR_FIELD.test(text) || Buffer.byteLength(text) > MAX_CLAIM_BYTES) continue;
    fields.add(header, toFieldValue(text));
  }
  return fields;
}

/**
 * Removes the API key, the password, and a token that was not verified, which a backend might believe. The headers in `copied` came
 * from a redirecting backend and not from the caller.
 */
export function removeCredentials(
  headers: HeaderList,
  { apiKeys, jwt, basicAuth }: AccessPolicy,
  identity: Identity | undefined,
  copied: readonly string[],
): void {
  const header = apiKeys?.header;
  if (header !== undefined && header !== 'authorization' && !copied.includes(header)) headers.delete(header);
  const isRead = jwt !== undefined || basicAuth !== undefined || header === 'authorization';
  if (isRead && identity?.method !== 'jwt' && !copied.includes('authorization')) headers.delete('authorization');
}

/** Whether a backend could tell from these who is calling. */
export function hasCredentials(headers: HeaderList): boolean {
  return headers.has('authorization') || headers.has('cookie') || headers.has('proxy-authorization');
}
