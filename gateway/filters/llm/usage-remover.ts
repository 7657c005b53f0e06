import { EMPTY } from '../../engine/body.ts';
import type { UsageReader } from './usage-reader.ts';

/** An event is held until it is whole, but one that is longer than this holds more than usage. */
const MAX_HELD_BYTES = 16 * 1024;
const [LF, CR] = [0x0a, 0x0d];

/** Passes a stream through a reader, and takes out the event of usage that its client did not ask for. */
export class UsageRemover {
  readonly #reader: UsageReader;
  /** The start of the event that is still open. Undefined once some of that event has been passed on. */
  #held: Buffer | undefined = EMPTY;
  /** Whether the last chunk ended with the CR of a removed event, whose LF goes too. */
  #removedCr = false;
  /** These describe the chunk being written: what is kept of it so far, where the rest begins, and its open event. */
  #chunk = EMPTY;
  readonly #kept: Buffer[] = [];
  #runStart = 0;
  #eventStart = 0;

  constructor(reader: UsageReader) {
    this.#reader = reader;
    reader.onEvent = this.#onEvent.bind(this);
  }

  /** Gives what may be sent now, which is mostly `chunk` itself. */
  write(chunk: Buffer): Buffer {
    if (chunk.length === 0) return chunk;
    this.#chunk = chunk;
    this.#runStart = this.#eventStart = this.#removedCr && chunk[0] === LF ? 1 : 0;
    this.#removedCr = false;
    this.#reader.write(chunk);
    this.#chunk = EMPTY;
    if (this.#runStart === 0 && this.#eventStart === chunk.length && this.#kept.length === 0) return chunk;

    const kept = this.#kept.splice(0);
    kept.push(chunk.subarray(this.#runStart, this.#eventStart));
    if (this.#eventStart < chunk.length) {
      const open = Buffer.concat([this.#held ?? EMPTY, chunk.subarray(this.#eventStart)]);
      const holds = this.#held !== undefined && open.length <= MAX_HELD_BYTES && this.#reader.format !== 'json';
      this.#held = holds ? open : undefined;
      if (!holds) kept.push(open);
    }
    return Buffer.concat(kept);
  }

  #onEvent(end: number, isOnlyUsage: boolean): void {
    const chunk = this.#chunk;
    if (this.#held !== undefined && isOnlyUsage) {
      this.#kept.push(chunk.subarray(this.#runStart, this.#eventStart));
      this.#runStart = end;
      this.#removedCr = end === chunk.length && chunk[end - 1] === CR;
    } else if (this.#held?.length) this.#kept.push(this.#held);
    this.#held = EMPTY;
    this.#eventStart = end;
  }

  /** Gives what is left of a stream that ends within an event. */
  end(): Buffer | undefined {
    return this.#reader.isOnlyUsage || this.#held?.length === 0 ? undefined : this.#held;
  }
}
