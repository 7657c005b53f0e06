import { originOf } from '../../engine/authority.ts';
import { copyFields } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { hasSignedIn } from '../../protocols/sign-in.ts';
import { describesBytes } from '../../services/format/request-body.ts';
import { removeCredentials } from '../access/headers.ts';
import { spellingsOf } from '../forgery.ts';
import type { RequestedRedirect } from './requested.ts';
import type { Rules } from './rules.ts';
import type { Url } from './target.ts';

const CREDENTIALS = new Set(['authorization', 'proxy-authorization', 'cookie']);
const ABOUT_THE_BODY = new Set([
  'content-length',
  'content-type',
  'content-encoding',
  'content-language',
  'content-location',
  'content-range',
  'content-disposition',
  'content-digest',
  'content-md5',
  'repr-digest',
  'digest',
  'trailer',
  'expect',
]);

export function sameOrigin(a: Url, b: Url): boolean {
  if (a.scheme !== b.scheme) return false;
  return a.authority === b.authority || originOf(a.scheme, a.authority) === originOf(b.scheme, b.authority);
}

/**
 * The request that a redirect makes of `present`, which no route's filter has touched. What one redirect drops stays
 * dropped, so a chain that leaves an origin and comes back does not bring the client's credentials with it.
 */
export function nextRequest(
  present: Request,
  response: Response,
  requested: RequestedRedirect,
  target: Url,
  rules: Rules,
): Request {
  const next = present.clone();
  next.method = requested.method;
  next.scheme = target.scheme;
  next.authority = target.authority;
  next.path = target.path;
  next.rawPath = target.rawPath;
  next.query = target.query;
  // The previous hop may have begun an NTLM or Negotiate sign-in.
  if (next.signIn === 'none' && hasSignedIn(next.exchange.connection)) next.signIn = 'bound';
  if (!requested.keepsBody) next.body = undefined;
  // A backend that has accepted the tunnel is already reading it.
  if (response.status === 101) next.tunnel = undefined;

  const { copyToRequest, policy } = rules;
  const { copiedHeaders, reservedHeaders, route } = present.hop;
  const isReserved = reservedHeaders && spellingsOf(reservedHeaders);
  const keepsCredentials = policy.forwardCredentials || (requested.kind !== 'handoff' && sameOrigin(present, target));
  next.credentialsDropped ||= !keepsCredentials;
  next.headers.deleteWhere(
    (key) =>
      (!requested.keepsBody && ABOUT_THE_BODY.has(key)) ||
      (!keepsCredentials && CREDENTIALS.has(key)) ||
      isReserved?.(key) === true ||
      copiedHeaders.includes(key),
  );
  // Access removed the API key only from the route's copy. No backend may get it, whatever `forwardCredentials` says.
  if (route.access !== undefined) removeCredentials(next.headers, route.access, next.exchange.identity, []);
  if (copyToRequest.length > 0) copyFields(response.headers, next.headers, (key) => copyToRequest.includes(key));
  if (requested.handover !== undefined) {
    const { body, bodyHeaders, header } = requested.handover;
    next.body = body;
    copyFields(bodyHeaders, next.headers.deleteWhere(describesBytes).set(...header), describesBytes);
  }
  return next;
}
