// The fields of draft-ietf-httpapi-ratelimit-headers, and the older X-RateLimit-* that most clients read.
import type { HeaderList } from '../../engine/headers.ts';
import { isOver, remaining, required, spentAfter, waitFor, waitToFit } from './bucket.ts';
import type { Claim } from './claim.ts';
import { decimal } from './decimal.ts';
import { MAX_FIELD_INTEGER, type Tier } from './descriptor.ts';
import { toSeconds } from './replies.ts';
import { isLastOfDescriptor } from './tab.ts';

/** Until the request fits a bucket that refused it; otherwise until the bucket is full. */
function resetOf(claim: Claim): number {
  const spent = spentAfter(claim);
  const wait = isOver(claim) ? waitToFit(spent, required(claim), claim.limit, claim.at) : Number.POSITIVE_INFINITY;
  if (Number.isFinite(wait)) return toSeconds(wait);
  return spent === 0 && claim.limit.resets === undefined ? 0 : toSeconds(waitFor(spent, claim.limit, claim.at));
}

/** A bucket that refused comes first, then the one with the largest part spent. */
function pressureOn(claim: Claim, reset: number): number {
  return isOver(claim) ? 2 + reset : Math.min(1, spentAfter(claim) / claim.limit.burst);
}

function isLegacyField(key: string): boolean {
  return key === 'x-ratelimit-limit' || key === 'x-ratelimit-remaining' || key === 'x-ratelimit-reset';
}

/** The same few tiers meet again and again, and each piece of a header's value has to be copied by itself. */
function advertisedAfter(earlier: string, tier: Tier): string {
  if (earlier === '') return tier.advertised;
  if (tier.joined?.earlier !== earlier) tier.joined = { earlier, text: [earlier, tier.advertised].join(', ') };
  return tier.joined.text;
}

/** A client that is to stay within both limits must go by the one that has less left. */
function isStricter(backend: HeaderList, left: string): boolean {
  const theirs = backend.first('x-ratelimit-remaining');
  return theirs !== undefined && /^\d+(?:\.\d+)?$/.test(theirs) && Number(theirs) <= Number(left);
}

/** `isStored`: the response comes from the cache, so what it says of the backend's limits is out of date. */
export function describeLimits(met: readonly Claim[], headers: HeaderList, isStored: boolean): void {
  let policies = '';
  let states = '';
  let highest = -1;
  let [limit, tightestLeft, tightestReset] = ['', '', ''];
  for (const claim of met) {
    if (claim.shadow || claim.assumed || claim.spent === undefined || !isLastOfDescriptor(claim, met)) continue;
    const { descriptor, selectedTier } = claim;
    const seconds = resetOf(claim);
    const left = decimal(Math.min(remaining(claim), MAX_FIELD_INTEGER));
    const reset = `${seconds}`;
    const state = `${descriptor.stateStart}${left};t=${reset}`;
    policies = advertisedAfter(policies, selectedTier);
    states = states === '' ? state : `${states}, ${state}`;
    const pressure = pressureOn(claim, seconds);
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
