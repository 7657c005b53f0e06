import { LRUCache } from 'lru-cache';
import type { Limit } from '../../../config.ts';
import { type Demand, fits, rateOf } from '../bucket.ts';
import { periodAt } from '../calendar.ts';
import { redisKey } from '../keys.ts';

export const MAX_KNOWN_BALANCES = 50_000;
/** How long a refusal is cached. Only another pod's refund, or new credit, can make it wrong meanwhile. */
const TRUSTED_MS = 500;
const TRUSTED_WITH_REFUNDS_MS = 100;
/** How many requests that one bucket refuses may, in that time, still ask Redis about their other buckets. */
export const MAX_LOOKUPS_WHILE_REFUSED = 16;
/** A bucket that refills within this time is not worth caching. */
const WORTH_KNOWING_MS = 1000;

interface Known {
  /** As `Demand.spent`, so less its credit. */
  spent: number;
  credit: number;
  at: number;
  limit: Limit;
  /** Whether this process has charged it without Redis, since Redis last reported it or it was full. */
  isGuessed: boolean;
  /** On the clock of `performance.now`. */
  trustedUntil: number;
  lookups: number;
}

/** A cache of each bucket's last balance from Redis, plus this process's changes since. It is keyed by Redis key. */
export class KnownBalances {
  readonly #known = new LRUCache<string, Known>({ max: MAX_KNOWN_BALANCES });
  readonly #now: () => number;
  #trustedUntil = 0;

  constructor(now: () => number) {
    this.#now = now;
  }

  /**
   * Undefined for an unknown bucket. `others` estimates what the other processes are asking for now. The first estimate
   * leaves it out, or a cost above one process's share could be admitted nowhere.
   */
  spent(name: string, others = 0): number | undefined {
    const known = this.#current(name);
    return known && known.spent + (known.isGuessed && (known.spent !== 0 || known.credit > 0) ? others : 0);
  }

  /** Refuses the demands from the cache if Redis has just refused one like them. It never admits. */
  recall(demands: readonly Demand[], dryRun: boolean): boolean {
    if (this.#trustedUntil === 0) return false;
    const now = performance.now();
    if (now > this.#trustedUntil) this.#trustedUntil = 0;
    const trusted = demands.map(({ id, key }) => {
      const known = this.#current(redisKey(id, key));
      return known !== undefined && now < known.trustedUntil ? known : undefined;
    });
    const refuser = trusted.find((known, i) => {
      const { shadow, cost, limit, overdraft } = demands[i] as Demand;
      return known !== undefined && !shadow && !fits(known.spent, cost, limit, overdraft);
    });
    if (refuser === undefined && !dryRun) return false;
    // Retry-After needs every balance, but a flood that keeps changing its other keys does not get them.
    if (trusted.includes(undefined) && (refuser === undefined || refuser.lookups++ < MAX_LOOKUPS_WHILE_REFUSED))
      return false;
    for (const [i, demand] of demands.entries()) {
      demand.spent = trusted[i]?.spent ?? 0;
      demand.assumed = trusted[i] === undefined;
    }
    return true;
  }

  learn(name: string, limit: Limit, spent: number, credit: number): void {
    const known = this.#known.get(name);
    if (known !== undefined) {
      known.spent = spent;
      known.credit = credit;
      known.at = this.#now();
      known.limit = limit;
      known.isGuessed = false;
    } else if (limit.resets !== undefined || spent > rateOf(limit) * WORTH_KNOWING_MS || !fits(spent, 1, limit))
      this.#add(name, limit, spent, credit);
  }

  /** Caches a refusal by Redis. `refundable` means that another pod may soon return tokens. */
  trust(name: string, limit: Limit, spent: number, refundable: boolean): void {
    const known = this.#known.peek(name) ?? this.#add(name, limit, spent, 0);
    const now = performance.now();
    if (now < known.trustedUntil) return;
    known.trustedUntil = now + (refundable ? TRUSTED_WITH_REFUNDS_MS : TRUSTED_MS);
    known.lookups = 0;
    this.#trustedUntil = Math.max(this.#trustedUntil, known.trustedUntil);
  }

  /** This process's own charge or refund. With `limit` it is a guess, and a bucket that was never seen starts full. */
  adjust(name: string, amount: number, limit?: Limit): void {
    const known = this.#current(name) ?? (limit && this.#add(name, limit, 0, 0));
    if (known === undefined) return;
    known.spent = Math.max(-Math.max(0, known.credit), known.spent + amount);
    known.isGuessed ||= limit !== undefined;
  }

  forget(name: string): void {
    this.#known.delete(name);
  }

  #add(name: string, limit: Limit, spent: number, credit: number): Known {
    const known = { spent, credit, at: this.#now(), limit, isGuessed: false, trustedUntil: 0, lookups: 0 };
    this.#known.set(name, known);
    return known;
  }

  #current(name: string): Known | undefined {
    const known = this.#known.get(name);
    if (known === undefined) return undefined;
    const { limit, at } = known;
    known.at = this.#now();
    if (limit.resets === undefined) known.spent = Math.max(0, known.spent - Math.max(0, known.at - at) * rateOf(limit));
    else if (at < periodAt(limit.resets, known.at).start) {
      known.credit = Math.max(0, Math.min(known.credit, limit.burst - known.spent));
      known.spent = 0 - known.credit;
    }
    return known;
  }
}
