import { LRUCache } from 'lru-cache';
import type { Limit } from '../../../config.ts';
import { type Balance, type Demand, fits, rateOf, required, spentAfter, spentAt, waitFor } from '../bucket.ts';
import { redisKey } from '../keys.ts';

export const MAX_KNOWN_BALANCES = 10_000;
/** How long a refusal is repeated without asking. Only another pod's refund can make it wrong meanwhile. */
const TRUSTED_MS = 500;
const TRUSTED_WITH_REFUNDS_MS = 100;
/** How many requests that one bucket refuses may, in that time, still ask Redis about their other buckets. */
export const MAX_ENQUIRIES = 16;

interface Known extends Balance {
  trustedUntil: number;
  enquiries: number;
}

/** What Redis last said of buckets that were empty or met by a refused request. It can refuse, and never admits. */
export class KnownBalances {
  readonly #known = new LRUCache<string, Known>({ max: MAX_KNOWN_BALANCES });

  /** Answers the demands if the request is known not to be charged. */
  recall(demands: readonly Demand[], dryRun: boolean): boolean {
    if (this.#known.size === 0) return false;
    const now = performance.now();
    const trusted = demands.map(({ id, key }) => {
      const known = this.#known.get(redisKey(id, key));
      return known !== undefined && now < known.trustedUntil ? known : undefined;
    });
    const refuser = trusted.find((known, i) => {
      const { shadow, cost, limit, overdraft } = demands[i] as Demand;
      return known !== undefined && !shadow && !fits(spentAt(known, now), cost, limit, overdraft);
    });
    if (refuser === undefined && !dryRun) return false;
    // Retry-After needs every balance, but a flood that keeps changing its other keys does not get them.
    if (trusted.includes(undefined) && (refuser === undefined || refuser.enquiries++ < MAX_ENQUIRIES)) return false;
    for (const [i, demand] of demands.entries()) {
      demand.spent = spentAt(trusted[i], now);
      demand.assumed = trusted[i] === undefined;
    }
    return true;
  }

  /** Answers one demand if its bucket cannot have refilled enough since it was last seen, however long ago. */
  recallIfOver(demand: Demand): boolean {
    const known = this.#known.get(redisKey(demand.id, demand.key));
    const spent = spentAt(known, performance.now());
    if (known === undefined || fits(spent, demand.cost, demand.limit, demand.overdraft)) return false;
    demand.spent = spent;
    return true;
  }

  /** `stopped` says that the request was not charged. `refundable` says that even a fixed cost may come back. */
  learn(demands: readonly Demand[], stopped: boolean, refundable: boolean): void {
    for (const demand of demands) {
      if (demand.spent === undefined) continue;
      const spent = spentAfter(demand);
      const matters = stopped || !fits(spent, required(demand), demand.limit);
      if (!matters && this.#known.size === 0) continue;
      const known = this.#update(redisKey(demand.id, demand.key), spent, demand.limit, matters);
      if (known === undefined || !stopped || known.at < known.trustedUntil) continue;
      known.trustedUntil = known.at + (refundable || demand.provisional ? TRUSTED_WITH_REFUNDS_MS : TRUSTED_MS);
      known.enquiries = 0;
    }
  }

  /** This process's own adjustment, which Redis is about to hear of. */
  adjust(key: string, amount: number): void {
    const known = this.#known.peek(key);
    if (known === undefined) return;
    const now = performance.now();
    known.spent = Math.max(0, spentAt(known, now) + amount);
    known.at = now;
  }

  forget(key: string): void {
    this.#known.delete(key);
  }

  /** The balance that Redis reported after an adjustment. */
  confirm(key: string, spent: number, limit: Limit): void {
    this.#update(key, spent, limit, !fits(spent, 0, limit));
  }

  #update(key: string, spent: number, limit: Limit, create: boolean): Known | undefined {
    let known = this.#known.peek(key);
    if (known === undefined) {
      if (!create) return undefined;
      known = { spent: 0, at: 0, rate: 0, until: undefined, trustedUntil: 0, enquiries: 0 };
      this.#known.set(key, known);
    }
    known.spent = spent;
    known.at = performance.now();
    known.rate = rateOf(limit);
    known.until = limit.resets === undefined ? undefined : known.at + waitFor(spent, limit, Date.now());
    return known;
  }
}
