import { discard } from '../../engine/body.ts';
import type { Filter, Handler } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { type Answer, mapAnswer } from '../../engine/response.ts';
import { isPreflight } from '../cors.ts';
import { spellingsOf } from '../forgery.ts';

const overridesMethod = spellingsOf(['x-http-method-override', 'x-http-method', 'x-method-override']);

/** No browser sends a body with a preflight, so a request that has one needs credentials like any other. */
export function isBarePreflight(request: Request): boolean {
  return isPreflight(request) && (request.body === undefined || request.body.length === 0);
}

/** Anyone can send a preflight, and many backends answer every method alike. So the response's body is dropped. */
export function forwardPreflight(request: Request, next: Handler): Answer {
  request.headers.deleteWhere(overridesMethod);
  request.body = undefined;
  return mapAnswer(next(request), withoutBody);
}

const skipping = new WeakMap<Filter, Filter>();

/** An unauthenticated preflight skips `limits`, as anyone could otherwise spend callers' quotas with preflights. */
export function unlessPreflight(limits: Filter): Filter {
  const filter: Filter =
    skipping.get(limits) ??
    ((request, next) => (request.hop.access === 'preflight' ? next(request) : limits(request, next)));
  skipping.set(limits, filter);
  return filter;
}

function withoutBody(response: Response): Response {
  if (response.cause !== undefined) return response;
  discard(response.body);
  response.body = undefined;
  response.headers.delete('content-encoding');
  return response;
}
