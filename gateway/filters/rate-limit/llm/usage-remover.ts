import type { UsageReader } from './usage-reader.ts';

/** An event is held until it is whole, but one that is longer than this holds more than usage. */
const MAX_HELD_BYTES = 16 * 1024;
const [LF, CR] = [0x0a, 0x0d];

/** Passes a stream through a reader, and takes out the event of usage that its client did not ask for. */
export class UsageRemover {
  readonly #reader: UsageReader;
  /** The start of the event that is still open. Undefined once some of that event has been passed on. */
  #held: Buffer | undefined = Buffer.alloc(0);
  /** Whether the last chunk ended with the CR of a removed event, whose LF goes too. */
  #removedCr = false;

  constructor(reader: UsageReader) {
    this.#reader = reader;
  }

  /** Gives what may be sent now. */
  write(chunk: Buffer): Buffer {
    const kept: Buffer[] = [];
    if (chunk.length === 0) return chunk;
    let from = this.#removedCr && chunk[0] === LF ? 1 : 0;
    this.#removedCr = false;
    const onEvent = (end: number, isOnlyUsage: boolean): void => {
      if (this.#held === undefined || !isOnlyUsage)
        kept.push(...(this.#held?.length ? [this.#held] : []), chunk.subarray(from, end));
      else this.#removedCr = end === chunk.length && chunk[end - 1] === CR;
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
