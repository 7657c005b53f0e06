import type { Filter } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { type Answer, mapAnswer } from '../../engine/response.ts';
import { isPreflight } from '../cors.ts';

/**
 * Applies a route's response `filters` to the refusals of `stages`, which run before them. Without the CORS headers, a
 * web page could not even read that its token has expired.
 */
export function withResponseFilters(stages: Filter[], filters: Filter[]): Filter[] {
  if (stages.length === 0 || filters.length === 0) return stages;
  const admitted = new WeakSet<Request>();

  function dress(request: Request, refusal: Response): Answer {
    // The CORS filter would answer a preflight itself, in the place of the refusal.
    if (admitted.has(request) || isPreflight(request)) return refusal;
    return filters.reduceRight<Answer>(
      (answer, filter) => mapAnswer(answer, (response) => filter(request, () => response)),
      refusal,
    );
  }

  const before: Filter = (request, next) => mapAnswer(next(request), (response) => dress(request, response));
  const after: Filter = (request, next) => {
    admitted.add(request);
    return next(request);
  };
  return [before, ...stages, after];
}
