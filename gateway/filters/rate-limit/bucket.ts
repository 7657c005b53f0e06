// Token-bucket arithmetic. A bucket is kept as what has been spent from it: nothing stored means full, debt is
// spending above `burst`, and an edited limit applies to the spending so far. stores/script.ts mirrors it in Lua.
import type { LedgerConfig, Limit, RateLimitPolicy } from '../../config.ts';
import { periodAt } from './calendar.ts';

/** Absorbs the rounding of many small refills. */
export const EPSILON = 1e-6;
/** The overdraft of a demand that no balance refuses. It is finite, as it travels in JSON. */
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
  /** Whether what it is charged are reservations, which may come back. */
  readonly provisional: boolean;
  readonly ledger?: LedgerConfig | undefined;
  readonly onStoreFailure: RateLimitPolicy['onStoreFailure'];
}

/** Where a store has put a charge. Only by this can it tell whether the charge is still there to be refunded. */
export interface Booking {
  /** On the store's clock. It is unset until the store has the charge. */
  at: number | undefined;
  /** In memory: which balance it went to, as one that is reset or starts a new period is another. */
  balance?: number | undefined;
}

/** One request's demand on one bucket, and the store's answer. */
export interface Demand extends Bucket {
  readonly cost: number;
  /** How far into debt the cost may take the bucket. */
  readonly overdraft?: number;
  readonly shadow: boolean;
  /** Before this demand, and less the bucket's credit. It stays unset where the store failed and nothing stood in. */
  spent: number | undefined;
  taken: boolean;
  booking?: Booking | undefined;
  storeFailed?: boolean;
  /** The store failed, and the request is to be turned away. */
  failsClosed?: boolean;
  /** The request was refused by another bucket, and this one was taken to be full without a look. */
  assumed?: boolean;
}

export interface BucketStore {
  /** Answers every demand, and unless `dryRun` charges all or none. It never fails. */
  take(demands: readonly Demand[], dryRun: boolean): Promise<void> | undefined;
  /** Charges a bucket whatever it holds. What `isHeld` is a reservation, like a provisional demand's cost or a lease. */
  charge(bucket: Bucket, amount: number, isHeld: boolean): Booking;
  /** Says that `held` tokens of a booking are reserved no longer, and that `refund` of its tokens were not used. */
  release(bucket: Bucket, booking: Booking | undefined, held: number, refund: number): void;
}

/** What a lease took, and what the bucket has spent with it. */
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
  /** What is left of it, and what has been spent of it beside `spent`. */
  credit?: number;
  drawn?: number;
}

/** A store of tokens, as against one of slots. */
export interface TokenStore extends BucketStore {
  /** Takes what the bucket holds, but `least` whatever it holds and never more than `most`. Undefined: it fails closed. */
  lease(bucket: Bucket, least: number, most: number): Promise<Grant | undefined>;
}

/** Tells it from every other bucket of the process. */
export function bucketName({ id, key }: Bucket): string {
  return `${id} ${key}`;
}

export function bareBucket({ id, key, tier, limit, provisional, ledger, onStoreFailure }: Bucket): Bucket {
  return { id, key, tier, limit, provisional, ledger, onStoreFailure };
}

/** Unanswered, and without whatever the filter has added. */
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

/** A free request still needs a whole token, or an empty bucket would never stop those that pay afterwards. */
export function needed(cost: number): number {
  return Math.max(cost, 1);
}

export function fits(spent: number, cost: number, limit: Limit, overdraft = 0): boolean {
  return spent + needed(cost) <= limit.burst + overdraft + EPSILON;
}

/** Nobody can tell when a slot will be free, and clients are told to try after this. */
const SLOT_WAIT_MS = 1000;

/** Milliseconds from `now` until that many tokens have come back. */
export function waitFor(tokens: number, limit: Limit, now: number): number {
  if (limit.resets !== undefined) return periodAt(limit.resets, now).end - now;
  return limit.concurrent ? SLOT_WAIT_MS : tokens / rateOf(limit);
}

/** Milliseconds; Infinity for a cost that no wait makes room for. */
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

/** Marks what is to be charged, given every demand's `spent`. Gives whether the request is admitted. */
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
