import type { CachePolicy } from '../../../config.ts';
import type { Request } from '../../../engine/request.ts';
import { carriesSignIn } from '../../../protocols/sign-in.ts';
import { isUnkeyedCredential, signingNamespace } from './callers.ts';
import { kindOfHeader } from './credentials.ts';
import { NO_DIRECTIVES, type RequestDirectives, requestDirectives } from './directives.ts';
import { omitsCredential, queryRuleOf } from './query.ts';
import { signsInHeader, signsInQuery } from './signatures.ts';

/** What a request's headers mean to a cache. */
export interface Wants {
  directives: RequestDirectives;
  /** It has an Authorization or a client's signature that the key omits, or is `signedIn`, or was let in for who sent it. */
  authorized: boolean;
  /** The backend may know its user by the connection, which no key can show. */
  signedIn: boolean;
  /** The other headers, Cookie among them, that look like credentials and are no part of the key. */
  credentials: readonly string[];
  /** It has If-None-Match or If-Modified-Since. */
  conditional: boolean;
  /** It has a precondition or a range that only the origin may evaluate (RFC 9111 section 4.3.2). */
  forOrigin: boolean;
  ranged: boolean;
  /** Its signature covers Range or a conditional header, so it goes to the origin as it is. */
  signed: boolean;
}

const NONE: readonly string[] = [];

/** One pass over the fields, as every hit would otherwise pay for a lookup of each of nine names. */
export function wantsOf(request: Request, { key, ignoreClientDirectives }: CachePolicy): Wants {
  const { headers } = request;
  const wants: Wants = {
    directives: NO_DIRECTIVES,
    authorized: false,
    signedIn: request.signIn === 'bound',
    credentials: NONE,
    conditional: false,
    forOrigin: false,
    ranged: false,
    signed: request.query !== '' && signsInQuery(request.query),
  };
  let hasDirectives = false;
  for (let i = 0; i < headers.fields.length; i += 3) {
    const name = headers.fields[i] as string;
    const value = headers.fields[i + 2] as string;
    const kind = kindOfHeader(name);
    wants.forOrigin ||= kind === 'for_origin';
    if (kind !== 'harmless' && name !== 'authorization' && isUnkeyedCredential(request, name, value, key)) {
      wants.credentials = [...wants.credentials, name];
    }
    switch (name) {
      case 'cache-control':
      case 'pragma':
        hasDirectives = !ignoreClientDirectives;
        break;
      case 'authorization':
        wants.authorized = !key.headers.includes('authorization');
        wants.signedIn ||= carriesSignIn(headers);
        wants.signed ||= signsInHeader(value);
        break;
      case 'signature':
      case 'signature-input':
        wants.signed ||= signsInHeader(value);
        break;
      case 'proxy-authorization':
        wants.signedIn ||= carriesSignIn(headers);
        break;
      case 'if-none-match':
      case 'if-modified-since':
        wants.conditional = true;
        break;
      case 'if-match':
      case 'if-unmodified-since':
        wants.forOrigin = true;
        break;
      case 'range':
        wants.ranged = request.method === 'GET';
    }
  }
  wants.authorized ||= wants.signedIn || request.vouchedFor;
  wants.authorized ||=
    request.query !== '' && signingNamespace(request) === undefined && omitsCredential(request.query, queryRuleOf(key));
  if (hasDirectives) wants.directives = requestDirectives(headers.get('cache-control'), headers.get('pragma'));
  return wants;
}

/** Whether the response may depend on who asks in a way that the key does not show. */
export function isPersonal(wants: Wants): boolean {
  return wants.authorized || wants.credentials.length > 0;
}
