// What the status page is told of buckets.
import type { Limit, RateLimitPolicy } from '../../config.ts';
import type { Exchange } from '../../engine/exchange.ts';
import type { MetBucket, Unit } from '../../services/telemetry/recorder/live-status.ts';
import { refuses, remaining, required, waitFor } from './bucket.ts';
import { rateLimitCauses } from './replies.ts';
import type { Reservation } from './reservation.ts';
import { LimitState } from './state.ts';
import { entriesOf } from './usage.ts';

const MAX_MET = 8;

export function unitOf({ cost, limit }: RateLimitPolicy): Unit {
  if (limit.concurrent) return 'slots';
  if ('number' in cost) return cost.number === 1 ? 'requests' : 'tokens';
  if ('prices' in cost) return cost.prices.length === 0 ? 'tokens' : 'units';
  if (cost.format.name === 'DURATION') return 'milliseconds';
  return cost.format.name.startsWith('BYTES_') ? 'bytes' : 'tokens';
}

/** When all that is spent will be back. Slots, and a limit of nothing but credit, have no such time. */
export function refillTime(spent: number, limit: Limit, now: number): number | undefined {
  if (limit.concurrent || limit.tokens === 0 || spent <= 0) return undefined;
  return now + waitFor(spent, limit, now);
}

function refusalBy(reservation: Reservation, exchange: Exchange, now: number): MetBucket['refusal'] {
  const { id, limit, spent = 0 } = reservation;
  const { burst } = limit;
  if (refuses(reservation)) {
    const needed = required(reservation);
    return { limit: burst, left: remaining(reservation), needed, refillsAt: refillTime(spent, limit, now) };
  }
  // Only the log's fields say which bucket a body was cut by.
  const { cut, refused_by: by } = (exchange.logFields ?? {}) as { cut?: string; refused_by?: Reservation['logged'] };
  if (cut !== rateLimitCauses.limited.name || by?.descriptor !== id || by.bucket !== reservation.logged.bucket)
    return undefined;
  return { limit: burst, left: 0, needed: 0, refillsAt: refillTime(burst, limit, now) };
}

/** Those that refused the request or cut its body come first. */
export function bucketsMet(exchange: Exchange, now: number): MetBucket[] {
  const met = (LimitState.of(exchange)?.all ?? []).map((reservation) => {
    const { key, descriptor } = reservation;
    const { policy } = descriptor;
    return {
      policy: policy.id,
      sources: policy.entries,
      key,
      entries: entriesOf(policy, key),
      unit: unitOf(policy),
      refusal: refusalBy(reservation, exchange, now),
    };
  });
  return [...met.filter(({ refusal }) => refusal), ...met.filter(({ refusal }) => !refusal)].slice(0, MAX_MET);
}
