const WINDOW_SECONDS = 5;

/** Counts over the last few seconds. Its keys are bounded by the config's listeners, routes and endpoints. */
export class Rates {
  /** One for each second, the present one first. */
  readonly #seconds = [{ since: performance.now(), counts: new Map<string, number>() }];

  add(key: string, count = 1): void {
    const counts = this.#seconds[0]?.counts;
    if (count > 0) counts?.set(key, (counts.get(key) ?? 0) + count);
  }

  nextSecond(): void {
    this.#seconds.unshift({ since: performance.now(), counts: new Map() });
    this.#seconds.splice(WINDOW_SECONDS + 1);
  }

  perSecond(): Map<string, number> {
    const now = performance.now();
    const seconds = Math.max(1, (now - (this.#seconds.at(-1)?.since ?? now)) / 1000);
    const rates = new Map<string, number>();
    for (const { counts } of this.#seconds) {
      for (const [key, count] of counts) rates.set(key, (rates.get(key) ?? 0) + count / seconds);
    }
    return rates;
  }
}
