import { rateOf } from '../bucket.ts';
import { ROUND_MS } from './lease-pool.ts';
import { PrepaidPool } from './prepaid-pool.ts';

/** All streams together ask for this much of the refill in a round. It is over a round's, so that the queue never empties. */
const TURN_MS = 1.5 * ROUND_MS;
/** Among many streams a turn is longer, up to this, so that each gets enough to be worth a write. */
const LONGEST_TURN_MS = 10_000;
const WORTH_A_WRITE = 1024;
/** A stream that has not used its share by then is held up by something else. */
const SHARE_LIFE_MS = 1000;

/**
 * For `onExhausted: Pace`. In each round a process takes the same share for each of its waiting streams, as a debt if
 * need be, and hands it out once the refill has paid the bucket's debt up to there. The debt is thus one queue for all
 * pods, in which every stream has an equal turn.
 */
export class PacedPool extends PrepaidPool {
  /** The streams that the other processes have last been told of. */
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
    // Where the bucket holds more, as after a rest or beside slow readers, that is there to be used.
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
