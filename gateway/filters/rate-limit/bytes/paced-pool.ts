import { rateOf } from '../bucket.ts';
import { ROUND_MS } from './lease-pool.ts';
import { PrepaidPool } from './prepaid-pool.ts';

/**
 * Each round leases this many milliseconds of refill for all streams together. It is more than a round, so they never
 * idle.
 */
const TURN_MS = 1.5 * ROUND_MS;
/** With many streams a lease covers more time, up to this, so that each stream's share is worth a write. */
const LONGEST_TURN_MS = 10_000;
const WORTH_A_WRITE = 1024;
/** A share that is unused after this long is taken back, as its stream is blocked by something else. */
const SHARE_LIFE_MS = 1000;

/**
 * For `onExhausted: Pace`. In each round a process leases an equal share for each of its waiting streams, into debt if
 * need be, and releases it once the refill has paid off that debt. The debt thus acts as one fair queue for the streams
 * of all pods.
 */
export class PacedPool extends PrepaidPool {
  /** The number of waiting streams that was last reported to the store. */
  #counted = 0;

  protected override async round(): Promise<void> {
    this.#reclaimShares();
    const mine = this.waiting.size;
    const all = mine + (await this.#census(mine));
    if (mine === 0) {
      await super.round();
      return this.serve();
    }
    const { limit } = this.account;
    if (rateOf(limit) === 0) return this.refuse('exhausted');
    const rate = rateOf(limit) / all;
    const least = mine * Math.ceil(Math.max(rate * TURN_MS, Math.min(WORTH_A_WRITE, rate * LONGEST_TURN_MS)));
    // If the bucket has tokens to spare, as after an idle period, they can be used at once.
    const most = Math.max(2 * least, this.target(true));
    const lease = await this.lease(least, most);
    if (lease === undefined) return this.refuse('store_failed');
    if (lease.amount < most) {
      this.credit -= lease.amount;
      const debt = lease.spent - limit.burst;
      if (debt > 0) await this.pause(debt / rateOf(limit));
      this.credit += lease.amount;
      this.#shareOut();
    }
    this.serve();
  }

  protected override async settle(): Promise<void> {
    await Promise.all([super.settle(), this.#census(0)]);
  }

  #census(mine: number): Promise<number> | number {
    if (mine === 0 && this.#counted === 0) return 0;
    this.#counted = mine;
    return this.account.census(mine);
  }

  #shareOut(): void {
    const share = Math.floor(this.credit / this.waiting.size);
    const now = performance.now();
    for (const member of this.waiting) {
      member.own += share;
      member.ownSince = now;
      this.credit -= share;
    }
  }

  #reclaimShares(): void {
    const stale = performance.now() - SHARE_LIFE_MS;
    for (const member of this.members) {
      if (member.ownSince > stale) continue;
      this.credit += member.own;
      member.own = 0;
    }
  }
}
