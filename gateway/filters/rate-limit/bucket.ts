// Token-bucket arithmetic. A bucket is kept as what has been spent from it: nothing stored means full, debt is
// spending above `burst`, and an edited limit applies to the spending so far. stores/scripts.ts mirrors it in Lua.
import type { Limit } from '../../config.ts';

/** Absorbs the rounding of many small refills. */
export const EPSILON = 1e-6;

export interface Balance {
  spent: number;
  /** When `spent` was true, in milliseconds. */
  at: number;
  /** Tokens a millisecond. */
  rate: number;
}

/** One request's demand on one bucket, and the store's answer. */
export interface Demand {
  /** The descriptor's `namespace/name`. */
  readonly id: string;
  /** The bucket, within the descriptor. A store that had no room for it puts the overflow bucket's key here. */
  key: string;
  /** 0 for the descriptor's own limit, then one for each override. */
  readonly tier: number;
  limit: Limit;
  readonly cost: number;
  readonly shadow: boolean;
  /** Whether `cost` is a reservation, which may come back. */
  readonly provisional: boolean;
  /** Before this demand. It stays unset when the store fails. */
  spent: number | undefined;
  taken: boolean;
  /** The request was refused by another bucket, and this one was taken to be full without a look. */
  assumed?: boolean;
}

export interface BucketStore {
  /** Answers every demand, and unless `dryRun` charges all or none. It never fails, but may leave some unanswered. */
  take(demands: readonly Demand[], dryRun: boolean): Promise<void> | undefined;
  /** Charges a bucket whatever it holds, or with a negative amount gives tokens back. */
  adjust(demand: Demand, amount: number): void;
}

/** Unanswered, and without whatever the filter has added. */
export function bareCopy({ id, key, tier, limit, cost, shadow, provisional }: Demand): Demand {
  return { id, key, tier, limit, cost, shadow, provisional, spent: undefined, taken: false };
}

export function rateOf({ tokens, per }: Limit): number {
  return tokens / per;
}

export function spentAt(balance: Balance | undefined, now: number): number {
  if (balance === undefined) return 0;
  return Math.max(0, balance.spent - Math.max(0, now - balance.at) * balance.rate);
}

/** A free request still needs a whole token, or an empty bucket would never stop those that pay afterwards. */
function needed(cost: number): number {
  return Math.max(cost, 1);
}

export function fits(spent: number, cost: number, limit: Limit): boolean {
  return spent + needed(cost) <= limit.burst + EPSILON;
}

/** Milliseconds; Infinity for a cost that no wait makes room for. */
export function waitToFit(spent: number, cost: number, limit: Limit): number {
  if (fits(spent, cost, limit)) return 0;
  if (needed(cost) > limit.burst) return Number.POSITIVE_INFINITY;
  return (spent + needed(cost) - limit.burst - EPSILON) / rateOf(limit);
}

export function isOver({ taken, spent, cost, limit }: Demand): boolean {
  return !taken && spent !== undefined && !fits(spent, cost, limit);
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

/** One pod's part of a shared limit. Whatever cost fits the whole limit fits a full share. */
export function shareOf(limit: Limit, pods: number, cost: number): Limit {
  const burst = Math.min(limit.burst, Math.max(Math.floor(limit.burst / pods), needed(cost)));
  return { tokens: limit.tokens / pods, per: limit.per, burst };
}
