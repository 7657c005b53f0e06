import type { UsageReader } from './usage-reader.ts';

/** An event is held until it is whole, but one that is longer than this holds more than usage. */
const MAX_HELD_BYTES = 16 * 1024;

/** Passes a stream through a reader, and takes out the event of usage that its client did not ask for. */
export class UsageRemover {
  readonly #reader: UsageReader;
  /** The start of the event that is still open. Undefined once some of that event has been passed on. */
  #held: Buffer | undefined = Buffer.alloc(0);

  constructor(reader: UsageReader) {
    this.#reader = reader;
  }

  /** Gives what may be sent now. */
  write(chunk: Buffer): Buffer {
    const kept: Buffer[] = [];
    let from = 0;
    const onEvent = (end: number, isOnlyUsage: boolean): void => {
      if (this.#held === undefined || !isOnlyUsage)
        kept.push(...(this.#held?.length ? [this.#held] : []), chunk.subarray(from, end));
      this.#held = chunk.subarray(0, 0);
      from = end;
    };
    this.#reader.onEvent = onEvent;
    this.#reader.write(chunk);
    if (from < chunk.length) {
      const open = Buffer.concat([...(this.#held === undefined ? [] : [this.#held]), chunk.subarray(from)]);
      const holds = this.#held !== undefined && open.length <= MAX_HELD_BYTES && this.#reader.format !== 'json';
      this.#held = holds ? open : undefined;
      if (!holds) kept.push(open);
    }
    return kept.length === 1 ? (kept[0] as Buffer) : Buffer.concat(kept);
  }

  /** Gives what is left of a stream that ends within an event. */
  end(): Buffer | undefined {
    return this.#reader.isOnlyUsage || this.#held?.length === 0 ? undefined : this.#held;
  }
}
