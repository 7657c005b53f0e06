const SHARE_OF_REQUESTS = 0.2;
/** So that a backend with little traffic can still be retried. */
const RESERVE = 30;
/** How fast both counts fade. */
const MEMORY_MS = 10_000;

/**
 * Keeps retries from multiplying a backend's outage. Only those that fail, or have yet to end, count against it: one
 * that succeeds shows that the backend had room for it.
 */
export class RetryBudget {
  readonly #now: () => number;
  #requests = 0;
  #retries = 0;
  #fadedAt = 0;

  constructor(now: () => number) {
    this.#now = now;
  }

  countRequest(): void {
    this.#fade();
    this.#requests++;
  }

  take(): boolean {
    this.#fade();
    if (this.#retries + 1 > RESERVE + this.#requests * SHARE_OF_REQUESTS) return false;
    this.#retries++;
    return true;
  }

  giveBack(): void {
    this.#retries = Math.max(0, this.#retries - 1);
  }

  #fade(): void {
    const now = this.#now();
    const left = Math.exp(Math.min(0, this.#fadedAt - now) / MEMORY_MS);
    this.#requests *= left;
    this.#retries *= left;
    this.#fadedAt = now;
  }
}
