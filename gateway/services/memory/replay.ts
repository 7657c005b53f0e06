import { BodyCancelled, type BodyStream } from '../../engine/body.ts';
import type { Cancellation } from '../../engine/cancellation.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import type { ReplayBudget } from '../../engine/memory.ts';

const SMALLEST_BLOCK = 4096;
const LARGEST_BLOCK = 256 * 1024;

/**
 * A request body that streams through at once and can be replayed, even in mid-upload, while all that has been read
 * fits both `limit` and the budget. Past that it still streams through whole. `signal` frees it at the latest.
 */
export class ReplayableBody implements Holding {
  /** Why it cannot be sent again; undefined while it can. */
  lost: 'too_large' | 'no_memory' | 'cut_short' | 'released' | undefined = undefined;
  readonly #source: BodyStream;
  readonly #limit: number;
  readonly #budget: ReplayBudget;
  /** Copies, since a chunk of one byte may pin a whole read buffer. Every block but the last is full. */
  #blocks: Buffer[] = [];
  #capacity = 0;
  #kept = 0;
  #ended = false;
  #failure: { error: unknown } | undefined;
  #pulling: Promise<void> | undefined;
  /** The chunk after the kept bytes, where it could not be kept and nobody has read it yet. */
  #unkept: Buffer | undefined;
  /** Why that chunk was not kept. The body is lost only once a reader takes it. */
  #overflow: 'too_large' | 'no_memory' | undefined;
  #reader: Reader | undefined;

  constructor(source: BodyStream, limit: number, signal: Cancellation, budget: ReplayBudget) {
    this.#source = source;
    this.#limit = limit;
    this.#budget = budget;
    signal.on(() => this.cancel());
  }

  /** The bytes kept so far. */
  get size(): number {
    return this.#kept;
  }

  tally(tally: Tally): void {
    tally.replay += this.#capacity + (this.#unkept?.length ?? 0);
  }

  /**
   * The body from its first byte. It cancels the previous stream, and throws for a replay once `lost` is set. Before
   * the first byte that cannot be kept, it waits up to `pauseMs` for another `open` or a `release`.
   */
  open(pauseMs = 0): BodyStream {
    if (this.#reader !== undefined) {
      if (this.lost !== undefined) throw new Error(`The request body cannot be sent again: ${this.lost}`);
      this.#close(this.#reader);
    }
    const source = this.#source;
    const reader: Reader = { position: 0, closed: false, pauseMs, interrupt: undefined, resume: undefined };
    this.#reader = reader;
    return {
      length: source.length,
      get trailers() {
        return source.trailers;
      },
      read: () =>
        new Promise((resolve, reject) => {
          reader.interrupt = reject;
          this.#read(reader).then(resolve, reject);
        }),
      cancel: () => this.#close(reader),
    };
  }

  /** Says that no replay will follow. The open stream carries on, and the memory goes once it has been read. */
  release(): void {
    this.lost ??= 'released';
    this.#reader?.resume?.();
    this.#tidy();
  }

  /** Ends the open stream and the source. */
  cancel(): void {
    if (this.#reader !== undefined) this.#close(this.#reader);
    this.release();
  }

  async #read(reader: Reader): Promise<Buffer | null> {
    for (;;) {
      if (this.#ended && reader.position >= this.#kept) return null;
      if (reader.closed) throw new BodyCancelled();
      if (this.lost === undefined && this.#overflow !== undefined && reader.position >= this.#kept) {
        if (reader.pauseMs > 0) await pause(reader);
        if (reader.closed) throw new BodyCancelled();
        this.lost ??= this.#overflow;
        this.#tidy();
      }
      const chunk = this.#take(reader);
      if (chunk !== undefined) return chunk;
      if (this.#failure !== undefined) throw this.#failure.error;
      // A read that an earlier reader began still delivers here, so no chunk falls between two readers.
      this.#pulling ??= this.#pull();
      await this.#pulling;
    }
  }

  #take(reader: Reader): Buffer | undefined {
    if (reader.position >= this.#kept) {
      const chunk = this.#unkept;
      this.#unkept = undefined;
      return chunk;
    }
    let start = 0;
    for (const block of this.#blocks) {
      if (reader.position < start + block.length) {
        const chunk = block.subarray(reader.position - start, this.#kept - start);
        reader.position += chunk.length;
        this.#tidy();
        return chunk;
      }
      start += block.length;
    }
    throw new BodyCancelled();
  }

  #pull(): Promise<void> {
    return this.#source.read().then(
      (chunk) => {
        this.#pulling = undefined;
        if (chunk === null) this.#ended = true;
        else if (this.lost !== undefined || !this.#keep(chunk)) this.#unkept = chunk;
        this.#tidy();
      },
      (error) => {
        this.#failure = { error };
        this.lost ??= 'cut_short';
        this.#tidy();
      },
    );
  }

  #keep(chunk: Buffer): boolean {
    if (this.#kept + chunk.length > this.#limit) {
      this.#overflow = 'too_large';
      return false;
    }
    const room = this.#capacity - this.#kept;
    const last = this.#blocks.at(-1);
    const fitted = last === undefined ? 0 : chunk.copy(last, last.length - room);
    if (fitted < chunk.length) {
      // Memory grows with the bytes received, so a large Content-Length alone reserves nothing.
      const step = Math.min(Math.max(this.#capacity, SMALLEST_BLOCK), LARGEST_BLOCK);
      const most = Math.min(this.#source.length ?? this.#limit, this.#limit) - this.#capacity;
      const size = Math.max(chunk.length - fitted, Math.min(step, most));
      if (this.#budget.used + size > this.#budget.limit) {
        this.#overflow = 'no_memory';
        return false;
      }
      const block = Buffer.allocUnsafeSlow(size);
      chunk.copy(block, 0, fitted);
      this.#blocks.push(block);
      this.#capacity += size;
      this.#budget.used += size;
    }
    this.#kept += chunk.length;
    return true;
  }

  #close(reader: Reader): void {
    if (reader.closed) return;
    reader.closed = true;
    reader.interrupt?.(new BodyCancelled());
    reader.resume?.();
    this.#tidy();
  }

  /** Once no replay is possible, frees whatever the current reader no longer needs. */
  #tidy(): void {
    if (this.lost === undefined) return;
    const reader = this.#reader;
    if (reader === undefined || reader.closed) this.#source.cancel();
    else if (reader.position < this.#kept) return;
    this.#budget.used -= this.#capacity;
    this.#capacity = 0;
    this.#blocks = [];
  }
}

interface Reader {
  /** How many of the kept bytes it has had. */
  position: number;
  closed: boolean;
  readonly pauseMs: number;
  interrupt: ((error: Error) => void) | undefined;
  /** Ends its pause. */
  resume: (() => void) | undefined;
}

function pause(reader: Reader): Promise<void> {
  return new Promise((resolve) => {
    const resume = (): void => {
      clearTimeout(timer);
      resolve();
    };
    const timer = setTimeout(resume, reader.pauseMs);
    reader.resume = resume;
  });
}
