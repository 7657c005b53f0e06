// Token-bucket arithmetic. A bucket is stored as the amount spent from it: no entry means full, debt is spending above
// `burst`, and an edited limit applies to the spending so far. stores/script.ts mirrors it in Lua.
import type { LedgerConfig, Limit, RateLimitPolicy } from '../../config.ts';
import { periodAt } from './calendar.ts';

/** Absorbs the rounding of many small refills. */
export const EPSILON = 1e-6;
/** An overdraft so large that no balance refuses the demand. It is finite, as it travels in JSON. */
export const ANY_OVERDRAFT = 1e18;

export interface Balance {
  spent: number;
  /** When `spent` was true, in milliseconds. */
  at: number;
  /** Tokens a millisecond. */
  rate: number;
  /** For a limit that `resets`: when the bucket is full again. */
  until?: number | undefined;
}

/** Which bucket, and its limit. */
export interface Bucket {
  /** The descriptor's `namespace/name`. */
  readonly id: string;
  /** The bucket, within the descriptor. A store that had no room for it puts the overflow bucket's key here. */
  key: string;
  /** 0 for the descriptor's own limit, then one for each override. */
  readonly tier: number;
  limit: Limit;
  /** Whether its charges are reservations, which may be partly refunded. */
  readonly provisional: boolean;
  readonly ledger?: LedgerConfig | undefined;
  readonly onStoreFailure: RateLimitPolicy['onStoreFailure'];
}

/**
 * A store's receipt for a charge. A refund presents it, so that the store can tell whether the charge is still in the
 * balance.
 */
export interface Booking {
  /** On the store's clock. It is unset until the store has the charge. */
  at: number | undefined;
  /** For the memory store: the number of the balance that was charged. A reset or a new period starts a new balance. */
  balance?: number | undefined;
}

/** One request's demand on one bucket, and the store's answer. */
export interface Demand extends Bucket {
  readonly cost: number;
  /** How far into debt the cost may take the bucket. */
  readonly overdraft?: number;
  readonly shadow: boolean;
  /**
   * What the bucket had spent before this demand, less its credit. It stays unset if the store failed with no fallback.
   */
  spent: number | undefined;
  taken: boolean;
  booking?: Booking | undefined;
  storeFailed?: boolean;
  /** The store failed, and the request is to be turned away. */
  failsClosed?: boolean;
  /** Another bucket refused the request, so this one was not read, and is assumed to be full. */
  assumed?: boolean;
}

export interface BucketStore {
  /** Answers every demand, and unless `dryRun` charges all or none. It never fails. */
  take(demands: readonly Demand[], dryRun: boolean): Promise<void> | undefined;
  /** Charges a bucket unconditionally, into debt if need be. `isHeld` marks a reservation, which `release` ends. */
  charge(bucket: Bucket, amount: number, isHeld: boolean): Booking;
  /** Ends the reservation of `held` tokens of a booking, and returns `refund` unused tokens to the bucket. */
  release(bucket: Bucket, booking: Booking | undefined, held: number, refund: number): void;
}

/** The tokens that a lease took, and the bucket's `spent` afterwards. */
export interface Grant {
  amount: number;
  spent: number;
  booking: Booking;
}

/** A bucket as `hopgate usage` finds it. */
export interface Spending {
  key: string;
  spent: number;
  /** Tokens a millisecond, and the size of the bucket, as last written. */
  rate?: number;
  burst?: number | undefined;
  /** When the balance was written, and the store's time now. One that was restored may outlive its period. */
  written?: { at: number; now: number };
  /** The credit that is left, and the credit that has been spent on top of `spent`. */
  credit?: number;
  drawn?: number;
}

/** A store of tokens, as opposed to one of concurrency slots. */
export interface TokenStore extends BucketStore {
  /**
   * Takes the tokens that the bucket has, but at least `least`, into debt if need be, and at most `most`. Undefined if
   * the store failed and the limit fails closed.
   */
  lease(bucket: Bucket, least: number, most: number): Promise<Grant | undefined>;
}

/** Unique among the buckets of the process. */
export function bucketName({ id, key }: Bucket): string {
  return `${id} ${key}`;
}

export function bareBucket({ id, key, tier, limit, provisional, ledger, onStoreFailure }: Bucket): Bucket {
  return { id, key, tier, limit, provisional, ledger, onStoreFailure };
}

/** A plain copy of a demand, without its answer or the reservation's other fields, to send to another process. */
export function bareCopy(demand: Demand): Demand {
  const { id, key, tier, limit, provisional, ledger, onStoreFailure, cost, overdraft, shadow } = demand;
  return {
    id,
    key,
    tier,
    limit,
    provisional,
    ledger,
    onStoreFailure,
    cost,
    overdraft,
    shadow,
    spent: undefined,
    taken: false,
  };
}

export function rateOf({ tokens, per }: Limit): number {
  return per === 0 ? 0 : tokens / per;
}

export function spentAt(balance: Balance | undefined, now: number): number {
  if (balance === undefined || (balance.until !== undefined && now >= balance.until)) return 0;
  return Math.max(0, balance.spent - Math.max(0, now - balance.at) * balance.rate);
}

/**
 * A request that costs 0 at admission still needs one token, or an empty bucket would never stop costs that are charged
 * later.
 */
export function needed(cost: number): number {
  return Math.max(cost, 1);
}

export function fits(spent: number, cost: number, limit: Limit, overdraft = 0): boolean {
  return spent + needed(cost) <= limit.burst + overdraft + EPSILON;
}

/** The Retry-After for a concurrency limit, as nobody can tell when a slot will be free. */
const SLOT_WAIT_MS = 1000;

/** Milliseconds from `now` until that many tokens have come back. */
export function waitFor(tokens: number, limit: Limit, now: number): number {
  if (limit.resets !== undefined) return periodAt(limit.resets, now).end - now;
  return limit.concurrent ? SLOT_WAIT_MS : tokens / rateOf(limit);
}

/** Milliseconds until the cost fits; Infinity if it is more than the bucket can ever hold. */
export function waitToFit(spent: number, cost: number, limit: Limit, now: number): number {
  if (fits(spent, cost, limit)) return 0;
  if (needed(cost) > limit.burst) return Number.POSITIVE_INFINITY;
  return waitFor(spent + needed(cost) - limit.burst - EPSILON, limit, now);
}

/** The part of the cost that has to be in the bucket. */
export function required({ cost, overdraft = 0 }: Demand): number {
  return Math.max(0, cost - overdraft);
}

export function isOver({ taken, spent, cost, limit, overdraft }: Demand): boolean {
  return !taken && spent !== undefined && !fits(spent, cost, limit, overdraft);
}

/** What a lease takes of a bucket that has spent so much. */
export function leased(spent: number, limit: Limit, least: number, most: number): number {
  return Math.max(least, Math.min(most, Math.floor(limit.burst - spent + EPSILON)));
}

export function refuses(demand: Demand): boolean {
  return !demand.shadow && isOver(demand);
}

/** Sets each demand's `taken`, all or none, from their `spent`. Returns whether the request is admitted. */
export function decide(demands: readonly Demand[], dryRun: boolean): boolean {
  const admitted = !dryRun && !demands.some(refuses);
  for (const demand of demands) demand.taken = admitted && !(demand.shadow && isOver(demand));
  return admitted;
}

export function spentAfter({ spent = 0, taken, cost }: Demand): number {
  return taken ? spent + cost : spent;
}

/** Whole tokens left after the decision. */
export function remaining(demand: Demand): number {
  return Math.max(0, Math.floor(demand.limit.burst - spentAfter(demand) + EPSILON));
}

/** One pod's part of a shared limit of slots. */
export function shareOf(limit: Limit, pods: number): Limit {
  return { ...limit, burst: Math.max(Math.floor(limit.burst / pods), 1) };
}
