import type { Request } from './request.ts';
import type { Answer } from './response.ts';

export type Handler = (request: Request) => Answer;

/** Wraps the rest of the chain. Gateway failures come back from `next` as responses with a `cause`. */
export type Filter = (request: Request, next: Handler) => Answer;

const wrapped = new WeakMap<Handler, WeakMap<Filter, Handler>>();

function wrap(next: Handler, filter: Filter): Handler {
  const byFilter = wrapped.get(next) ?? new WeakMap<Filter, Handler>();
  const handler = byFilter.get(filter) ?? ((request: Request) => filter(request, next));
  wrapped.set(next, byFilter.set(filter, handler));
  return handler;
}

/** The first filter is the outermost. The same parts give the same handler, so an application's routes keep one warm. */
export function compose(filters: readonly Filter[], last: Handler): Handler {
  return filters.reduceRight(wrap, last);
}
