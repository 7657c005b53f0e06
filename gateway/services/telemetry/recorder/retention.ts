import type { RecordedRequest } from './live-status.ts';

export const MAX_KEPT_REQUESTS = 200;

type Outcome = Pick<RecordedRequest, 'status' | 'failure' | 'isCut'>;

/** All successes are one kind, and failures are told apart by their status and cause. */
export function kindOf({ status, failure, isCut }: Outcome): string {
  return failure === undefined ? '' : `${status} ${failure} ${isCut}`;
}

/**
 * Takes and gives the newest first. Room is made by dropping the oldest of the commonest kind, so that a flood of
 * successes, or of one failure, cannot push out a rarer failure.
 */
export function retain<Request extends Outcome>(requests: readonly Request[]): Request[] {
  const seen = new Map<string, number>();
  const ranked = requests.map((request, place) => {
    const kind = kindOf(request);
    const newerOfItsKind = seen.get(kind) ?? 0;
    seen.set(kind, newerOfItsKind + 1);
    return { request, place, newerOfItsKind };
  });
  const kept = ranked.sort((a, b) => a.newerOfItsKind - b.newerOfItsKind).slice(0, MAX_KEPT_REQUESTS);
  return kept.sort((a, b) => a.place - b.place).map(({ request }) => request);
}
