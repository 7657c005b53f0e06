import type { Response } from '../../engine/response.ts';
import { throttledWarning } from '../../services/log.ts';
import { isOver, refuses, remaining } from './bucket.ts';
import { isOverflowKey } from './keys.ts';
import type { LimitOutcome } from './metrics.ts';
import { refusal, storeUnavailable } from './replies.ts';
import type { Reservation } from './reservation.ts';
import type { LimitState } from './state.ts';
import { stopsRequest } from './store-coordinator.ts';

const warnOfOverflow = throttledWarning(
  'A rate limit has no room for more buckets in memory, so new keys share one overflow bucket. Keep its buckets in Redis, or key them by fewer values',
);

function outcomeOf(reservation: Reservation): LimitOutcome {
  if (reservation.spent === undefined) return reservation.failsClosed ? 'failed_closed' : 'failed_open';
  if (isOver(reservation)) return reservation.shadow ? 'shadow_refused' : 'refused';
  return 'allowed';
}

/** Counts and traces a reservation that has been decided. */
export function reportDecision(reservation: Reservation): void {
  const { counters } = reservation;
  const outcome = outcomeOf(reservation);
  counters.decided(outcome);
  if (reservation.taken && !reservation.provisional) counters.charged(reservation.cost);
  if (reservation.storeFailed) counters.add('storeFailures');
  if (isOverflowKey(reservation.key)) {
    counters.add('overflows');
    warnOfOverflow({ descriptor: reservation.id, outcome });
  }
  reservation.request.activeSpan?.event('rate_limit.decision', {
    'rate_limit.descriptor': reservation.id,
    'rate_limit.outcome': outcome,
    'rate_limit.cost': reservation.cost,
    ...(reservation.spent !== undefined && !reservation.assumed && { 'rate_limit.remaining': remaining(reservation) }),
    ...(reservation.storeFailed && { 'rate_limit.store_failed': true }),
  });
}

/** The reply, where one of these reservations stops the request. */
export function stop(reservations: readonly Reservation[], state: LimitState): Response | undefined {
  const stopper = reservations.find(stopsRequest);
  state.stopped = stopper === undefined ? undefined : reservations;
  if (stopper === undefined) return undefined;
  const refuser = reservations.find(refuses);
  const { exchange } = stopper.request;
  exchange.logFields = { ...exchange.logFields, refused_by: (refuser ?? stopper).logged };
  return refuser === undefined ? storeUnavailable(stopper.descriptor) : refusal(state.all);
}
