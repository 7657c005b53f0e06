import { BodyCancelled, type BodyStream, type Borrower, EMPTY } from '../engine/body.ts';
import type { HeaderList } from '../engine/headers.ts';
import type { Holding, Tally } from '../engine/holding.ts';
import type { Memory } from '../engine/memory.ts';
import { spent } from '../services/memory/garbage.ts';

const HIGH_WATER_BYTES = 64 * 1024;
const SHORT_HIGH_WATER_BYTES = 8 * 1024;
/** A reader that has taken this much as it came is a quick one. */
const QUICK_BYTES = 128 * 1024;
const MAX_CHUNKS = 64;
const CHUNK_RECORD_BYTES = 200;

/** The codec's end of a body that is arriving. */
export interface BodySource {
  /** The reader waits for bytes. */
  demand(): void;
  /** The reader gave up before the end. */
  abandon(): void;
}

/** Turns a codec's pushes into a reader's pulls. It holds one read of the socket beyond its high-water mark. */
export class InboundBody implements BodyStream, Holding {
  readonly length: number | undefined;
  trailers: HeaderList | undefined = undefined;
  readonly #source: BodySource;
  readonly #memory: Memory;
  readonly #client: string | undefined;
  #queue: Buffer[] = [];
  #queued = 0;
  /** Bytes that have come since the last ones that had to wait for the reader. */
  #unqueued = 0;
  /** The last chunk that was handed over, which its reader usually keeps until it has the next. */
  #taken = 0;
  #ended = false;
  #error: Error | undefined;
  #resolve: ((chunk: Buffer | null) => void) | undefined;
  #reject: ((error: Error) => void) | undefined;
  #borrower: Borrower | undefined;

  constructor(length: number | undefined, source: BodySource, memory: Memory, client?: string) {
    this.#memory = memory;
    this.#client = client;
    this.length = length;
    this.#source = source;
  }

  /** False asks the source to pause until `demand`. Bytes that are `borrowed` are copied if they must be kept. */
  push(chunk: Buffer, borrowed: boolean): boolean {
    if (this.#error !== undefined || chunk.length === 0) return true;
    this.#unqueued += chunk.length;
    if (this.#borrower !== undefined) {
      if (!this.#borrower(chunk)) this.#wake(EMPTY);
      return true;
    }
    const kept = borrowed ? Buffer.from(chunk) : chunk;
    if (this.#resolve !== undefined) {
      this.#wake(kept);
      return true;
    }
    this.#unqueued = 0;
    this.#queued += kept.length;
    // Kept apart, one-byte chunks would cost a hundred times their size.
    if (this.#queue.push(kept) === MAX_CHUNKS) this.#queue = [Buffer.concat(this.#queue)];
    return !this.full;
  }

  /** Whether long reads would pay. Linux answers them with a buffer of megabytes, which a slow reader leaves full. */
  get isReadQuickly(): boolean {
    return this.#unqueued >= QUICK_BYTES;
  }

  get full(): boolean {
    return this.#queued >= (this.#memory.isShortFor(this.#client) ? SHORT_HIGH_WATER_BYTES : HIGH_WATER_BYTES);
  }

  tally(tally: Tally): void {
    tally.windows += this.#taken + this.#queued + this.#queue.length * CHUNK_RECORD_BYTES;
  }

  end(trailers: HeaderList | undefined): void {
    if (this.#error !== undefined) return;
    this.trailers = trailers;
    this.#ended = true;
    this.#wake(null);
  }

  /** The reader still gets what arrived before. A body that has ended stays whole. */
  fail(error: Error): void {
    if (this.#ended || this.#error !== undefined) return;
    this.#error = error;
    const reject = this.#reject;
    this.#resolve = this.#reject = this.#borrower = undefined;
    reject?.(error);
  }

  /** Before any read: the body as one buffer if all of it is here and it has no trailers, else this stream. */
  simplest(): Buffer | BodyStream {
    if (!this.#ended || this.trailers !== undefined || this.#queue.length > 1) return this;
    spent(this.#queued);
    // Left in the queue, it would have `cancel` make an error, whose stack trace costs a seventh of a POST.
    this.#queued = 0;
    return this.#queue.pop() ?? EMPTY;
  }

  read(borrower?: Borrower): Promise<Buffer | null> {
    const chunk = this.#queue.shift();
    if (chunk !== undefined) {
      this.#queued -= chunk.length;
      this.#taken = chunk.length;
      return Promise.resolve(chunk);
    }
    if (this.#error !== undefined) return Promise.reject(this.#error);
    if (this.#ended) return Promise.resolve(null);
    return new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      this.#borrower = borrower;
      this.#source.demand();
    });
  }

  cancel(): void {
    const arriving = !this.#ended && this.#error === undefined;
    if (!arriving && this.#queue.length === 0) return;
    this.#queue = [];
    this.#queued = 0;
    this.#ended = false;
    this.fail(new BodyCancelled());
    if (arriving) this.#source.abandon();
  }

  #wake(chunk: Buffer | null): void {
    const resolve = this.#resolve;
    this.#taken = chunk?.length ?? 0;
    this.#resolve = this.#reject = this.#borrower = undefined;
    resolve?.(chunk);
  }
}
