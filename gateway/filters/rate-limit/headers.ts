// The fields of draft-ietf-httpapi-ratelimit-headers, and the older X-RateLimit-* that most clients read.
import type { HeaderList } from '../../engine/headers.ts';
import { isOver, remaining, required, spentAfter, waitFor, waitToFit } from './bucket.ts';
import { decimal } from './decimal.ts';
import { type LimitTier, MAX_FIELD_INTEGER } from './descriptor.ts';
import { toSeconds } from './replies.ts';
import type { Reservation } from './reservation.ts';
import { isLastOfDescriptor } from './state.ts';

/** Until the request fits a bucket that refused it; otherwise until the bucket is full. */
function resetOf(reservation: Reservation): number {
  const spent = spentAfter(reservation);
  const wait = isOver(reservation)
    ? waitToFit(spent, required(reservation), reservation.limit, reservation.at)
    : Number.POSITIVE_INFINITY;
  if (Number.isFinite(wait)) return toSeconds(wait);
  return spent === 0 && reservation.limit.resets === undefined
    ? 0
    : toSeconds(waitFor(spent, reservation.limit, reservation.at));
}

/**
 * Ranks buckets for the X-RateLimit-* headers: one that refused comes first, then the one with the largest share spent.
 */
function pressureOn(reservation: Reservation, reset: number): number {
  if (isOver(reservation)) return 2 + reset;
  return Math.max(0, Math.min(1, spentAfter(reservation) / Math.max(1, reservation.limit.burst)));
}

function isLegacyField(key: string): boolean {
  return key === 'x-ratelimit-limit' || key === 'x-ratelimit-remaining' || key === 'x-ratelimit-reset';
}

/** Caches the joined text: the same few tiers recur, and a flat string is quicker to write than a concatenated one. */
function advertisedAfter(earlier: string, tier: LimitTier): string {
  if (earlier === '') return tier.advertised;
  if (tier.joined?.earlier !== earlier) tier.joined = { earlier, text: [earlier, tier.advertised].join(', ') };
  return tier.joined.text;
}

/** Whether the backend's own X-RateLimit-Remaining is lower than ours. The client must then go by the backend's. */
function isStricter(backend: HeaderList, left: string): boolean {
  const theirs = backend.first('x-ratelimit-remaining');
  return theirs !== undefined && /^\d+(?:\.\d+)?$/.test(theirs) && Number(theirs) <= Number(left);
}

/** `isStored`: the response comes from the cache, so what it says of the backend's limits is out of date. */
export function describeLimits(met: readonly Reservation[], headers: HeaderList, isStored: boolean): void {
  let policies = '';
  let states = '';
  let highest = -1;
  let [limit, tightestLeft, tightestReset] = ['', '', ''];
  for (const reservation of met) {
    if (
      reservation.shadow ||
      reservation.assumed ||
      reservation.spent === undefined ||
      !isLastOfDescriptor(reservation, met)
    )
      continue;
    const { descriptor } = reservation;
    const selectedTier = reservation.selection.tier;
    const seconds = resetOf(reservation);
    const left = decimal(Math.min(remaining(reservation), MAX_FIELD_INTEGER));
    const reset = `${seconds}`;
    const state = `${descriptor.stateStart}${left};t=${reset}`;
    policies = advertisedAfter(policies, selectedTier);
    states = states === '' ? state : `${states}, ${state}`;
    const pressure = pressureOn(reservation, seconds);
    if (pressure <= highest) continue;
    highest = pressure;
    limit = selectedTier.burstText;
    tightestLeft = left;
    tightestReset = reset;
  }
  if (policies === '') return;

  // The draft's fields are lists, which a backend's own limits may share. The values are numbers and checked names,
  // so they skip `add`, whose checks were the largest item in the filter's profile.
  const keepsLegacy = !isStored && isStricter(headers, tightestLeft);
  const { fields } = keepsLegacy ? headers : headers.deleteWhere(isLegacyField);
  fields.push('ratelimit-policy', 'RateLimit-Policy', policies);
  fields.push('ratelimit', 'RateLimit', states);
  if (keepsLegacy) return;
  fields.push('x-ratelimit-limit', 'X-RateLimit-Limit', limit);
  fields.push('x-ratelimit-remaining', 'X-RateLimit-Remaining', tightestLeft);
  fields.push('x-ratelimit-reset', 'X-RateLimit-Reset', tightestReset);
}
