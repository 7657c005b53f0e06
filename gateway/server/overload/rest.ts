/** Keeps work that blocks the event loop to a part of the time: each run is followed by a rest some times as long. */
export class Rest {
  readonly #times: number;
  #until = 0;

  constructor(times: number) {
    this.#times = times;
  }

  get isOver(): boolean {
    return performance.now() >= this.#until;
  }

  after<Result>(work: () => Result): Result {
    const started = performance.now();
    const result = work();
    this.#until = started + (1 + this.#times) * (performance.now() - started);
    return result;
  }
}
