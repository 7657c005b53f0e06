import { rateOf } from '../bucket.ts';
import { PrepaidPool } from './prepaid-pool.ts';

/**
 * Other pods return their unused leases within two rounds, so a stream is cut only after three rounds without tokens.
 */
const DRY_ROUNDS = 3;

/** For `onExhausted: Stop`. */
export class CappedPool extends PrepaidPool {
  #dryRounds = 0;
  #lastRoundAt = performance.now();

  protected override async round(): Promise<void> {
    const since = this.#lastRoundAt;
    this.#lastRoundAt = performance.now();
    this.serve();
    if (this.waiting.size === 0) {
      this.#dryRounds = 0;
      await super.round();
      return this.serve();
    }
    let needed = 0;
    for (const { waiting } of this.waiting) needed += waiting?.wanted ?? 0;
    const most = Math.max(needed, this.target(true));
    const lease = await this.lease(0, most);
    if (lease === undefined) return this.refuse('store_failed');
    // A round that yields only the refill counts as empty, or a stream at its cap would trickle on for ever.
    const refilled = rateOf(this.account.limit) * (performance.now() - since);
    this.#dryRounds = lease.amount < most && lease.amount <= 2 * refilled + 1 ? this.#dryRounds + 1 : 0;
    if (this.#dryRounds < DRY_ROUNDS) return this.serve();
    this.#dryRounds = 0;
    this.refuse('exhausted');
  }
}
