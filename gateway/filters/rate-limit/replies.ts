import type { RateLimitEntry } from '../../config.ts';
import { localReply } from '../../engine/failure.ts';
import type { Cause, Response } from '../../engine/response.ts';
import { ANY_OVERDRAFT, refuses, required, spentAfter, waitToFit } from './bucket.ts';
import { type Descriptor, MAX_FIELD_INTEGER } from './descriptor.ts';
import { describeSource } from './entries.ts';
import { isOverflowKey } from './keys.ts';
import type { Reservation } from './reservation.ts';

export const rateLimitCauses = {
  limited: { name: 'rate_limited', status: 429, error: 'http_request_error' },
  overflow: { name: 'rate_limit_overflow', status: 429, error: 'http_request_error' },
  entryMissing: { name: 'rate_limit_entry_missing', status: 400, error: 'http_request_error' },
  storeUnavailable: { name: 'rate_limit_store_unavailable', status: 503, error: 'proxy_internal_error' },
} as const satisfies Record<string, Cause>;

/** A key that shares the overflow bucket may have spent nothing itself, so its refusal has a cause of its own. */
export function exhaustedCause({ key }: Reservation): Cause {
  return isOverflowKey(key) ? rateLimitCauses.overflow : rateLimitCauses.limited;
}

function limitedBy(reservation: Reservation): Cause {
  const status = reservation.descriptor.policy.refusalStatus;
  return status === undefined ? exhaustedCause(reservation) : { ...exhaustedCause(reservation), status };
}

export function toSeconds(milliseconds: number): number {
  return Math.min(Math.ceil(milliseconds / 1000), MAX_FIELD_INTEGER);
}

/**
 * The request's whole cost to a bucket, and how long until the bucket can pay it, once its reservations are refunded.
 */
function outlook(reservation: Reservation, met: readonly Reservation[]): { cost: number; wait: number } {
  const visits = met.filter((other) => other.isFor(reservation.id, reservation.selection.key));
  let spent = spentAfter(visits.at(-1) ?? reservation);
  let [whole, overdraft, largest] = [0, 0, 0];
  for (const visit of visits) {
    whole += visit.cost;
    overdraft += visit.overdraft;
    largest = Math.max(largest, required(visit));
    if (visit.taken && (visit.provisional || visit.limit.concurrent)) spent -= visit.cost;
  }
  const cost = Math.max(whole - overdraft, largest);
  return { cost, wait: waitToFit(Math.max(spent, 0), cost, reservation.limit, reservation.at) };
}

/** `met` includes the earlier hops' reservations, as a second try has to pass those again. */
export function refusal(met: readonly Reservation[]): Response {
  const outlooks = met
    .filter(({ shadow, spent, overdraft }) => !shadow && spent !== undefined && overdraft !== ANY_OVERDRAFT)
    .map((reservation) => ({ reservation, ...outlook(reservation, met) }))
    .sort((a, b) => b.wait - a.wait);
  const { reservation, cost, wait } = outlooks.find((other) => refuses(other.reservation)) as (typeof outlooks)[number];
  const subject = `Rate limit "${reservation.descriptor.name}"`;
  const cause = limitedBy(reservation);
  const longest = outlooks[0]?.wait ?? wait;
  if (longest === Number.POSITIVE_INFINITY) {
    const { burst } = reservation.limit;
    if (burst === 0)
      return localReply(cause, `${subject} exceeded. It allows nothing but credit, and too little is left.`);
    const reason =
      cost > burst ? `it costs ${Math.ceil(cost)} and the limit holds at most ${burst}` : 'nothing refills the limit';
    return localReply(cause, `${subject} exceeded. This request can never fit: ${reason}.`);
  }
  const seconds = Math.max(1, toSeconds(longest));
  const response = localReply(cause, `${subject} exceeded. Retry in ${seconds} s.`);
  response.headers.add('Retry-After', String(seconds));
  return response;
}

export function entryMissing({ name }: Descriptor, entry: RateLimitEntry): Response {
  return localReply(rateLimitCauses.entryMissing, `Rate limit "${name}" needs ${describeSource(entry)}.`);
}

export function storeUnavailable({ name }: Descriptor): Response {
  const response = localReply(rateLimitCauses.storeUnavailable, `Rate limit "${name}" cannot be checked right now.`);
  response.headers.add('Retry-After', '1');
  return response;
}
