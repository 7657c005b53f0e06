/** With one short read each, they take a millisecond or two, even if all that they bring is heads to decode. */
const READERS_IN_A_TURN = 8;

/**
 * Lets a few readers go on in each turn of the event loop, in order. Node reads a megabyte from every socket that has it
 * before it looks at another, so thousands of downloads that begin at once would keep everyone else waiting for seconds.
 */
export class ReadTurns {
  readonly #waiting: (() => void)[] = [];

  next(): Promise<void> {
    if (this.#waiting.length === 0) setImmediate(() => this.#release());
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #release(): void {
    for (const resolve of this.#waiting.splice(0, READERS_IN_A_TURN)) resolve();
    if (this.#waiting.length > 0) setImmediate(() => this.#release());
  }
}
