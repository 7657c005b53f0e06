import { Code, ConnectionError } from './frames.ts';

const REFILL_MS = 10_000;

/** How much a client may do of something that is fine now and then, and an attack in bulk. A tenth comes back each second. */
export class Allowance {
  readonly #most: number;
  readonly #complaint: string;
  #left: number;
  #countedAt = performance.now();

  constructor(most: number, complaint: string) {
    this.#most = most;
    this.#complaint = complaint;
    this.#left = most;
  }

  earn(amount: number): void {
    this.#left = Math.min(this.#most, this.#left + amount);
  }

  /** Throws a ConnectionError when none is left. */
  spend(amount = 1): void {
    const now = performance.now();
    this.earn(((now - this.#countedAt) * this.#most) / REFILL_MS);
    this.#countedAt = now;
    this.#left -= amount;
    if (this.#left < 0) throw new ConnectionError(Code.enhanceYourCalm, this.#complaint);
  }
}
