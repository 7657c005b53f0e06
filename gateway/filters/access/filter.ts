import type { AccessPolicy } from '../../config.ts';
import { isStream } from '../../engine/body.ts';
import type { Filter, Handler } from '../../engine/filter.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Identity } from '../../engine/identity.ts';
import type { Request } from '../../engine/request.ts';
import type { Answer, Response } from '../../engine/response.ts';
import { screenTrailers } from '../forgery.ts';
import type { Authenticate } from './authenticate.ts';
import { limitedBody } from './body-limit.ts';
import type { Decisions } from './decisions.ts';
import { claimFields, claimHeadersOf, hasCredentials, removeCredentials } from './headers.ts';
import { forwardPreflight, isBarePreflight } from './preflight.ts';
import { type AccessRefusal, outcomeOf, refusalReply } from './refusals.ts';

/**
 * Enforces a rule's merged AccessPolicies. It reads none of the body before it has decided, so a refusal comes before
 * `100 Continue`.
 */
export function accessFilter(
  policy: AccessPolicy,
  authenticate: Authenticate | undefined,
  decisions: Decisions,
): Filter {
  const { id, maxRequestBody } = policy;
  const isClaimHeader = claimHeadersOf(policy);
  const claimsByIdentity = new WeakMap<Identity, HeaderList>();
  const recordAllowed = decisions.recorder(id, 'allowed');

  function refuse(request: Request, refusal: AccessRefusal): Response {
    decisions.record(request, id, outcomeOf(refusal));
    return refusalReply(refusal, policy);
  }

  function addClaims(request: Request, identity: Identity): void {
    let claims = claimsByIdentity.get(identity);
    if (claims === undefined) {
      claims = claimFields(policy, identity);
      claimsByIdentity.set(identity, claims);
    }
    request.headers.fields.push(...claims.fields);
    request.vouchedFor ||= claims.size > 0;
  }

  function admit(request: Request, next: Handler): Answer {
    const { body, exchange, headers, hop } = request;
    const { identity } = exchange;
    if (maxRequestBody !== undefined) {
      if ((body?.length ?? 0) > maxRequestBody) return refuse(request, 'request_too_large');
      // A body with a Content-Length needs no wrapper: the codecs enforce that length.
      if (isStream(body) && body.length === undefined) request.body = limitedBody(body, maxRequestBody);
    }
    removeCredentials(headers, policy, identity, hop.copiedHeaders);
    if (identity !== undefined) {
      // On a later hop the response depends on the caller only if the backend is sent credentials.
      request.vouchedFor ||= hop.via === 'client' || hasCredentials(headers);
      if (isClaimHeader !== undefined) addClaims(request, identity);
    }
    screenTrailers(request, isClaimHeader);
    recordAllowed(request);
    return next(request);
  }

  function conclude(request: Request, next: Handler, found: Identity | AccessRefusal): Answer {
    if (typeof found === 'string') return refuse(request, found);
    request.exchange.identify(found);
    return admit(request, next);
  }

  return (request, next) => {
    const { exchange, headers, hop } = request;
    if (isClaimHeader !== undefined) headers.deleteWhere(isClaimHeader);
    if (authenticate === undefined || exchange.identity?.policy === id) return admit(request, next);
    if (isBarePreflight(request)) {
      removeCredentials(headers, policy, undefined, hop.copiedHeaders);
      decisions.record(request, id, 'preflight');
      return forwardPreflight(request, next);
    }
    // A later hop authenticates the client's original headers: a redirect may have dropped them, and a backend must not
    // supply them.
    const found = authenticate(hop.clientHeaders ?? headers, exchange.clientAddress);
    return found instanceof Promise
      ? found.then((settled) => conclude(request, next, settled))
      : conclude(request, next, found);
  };
}
