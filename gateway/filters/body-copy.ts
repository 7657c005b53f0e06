import { BodyCancelled, type BodyStream } from '../engine/body.ts';
import type { HeaderList } from '../engine/headers.ts';

/** How far one copy, and all of a process's copies together, may lag behind their originals. */
export const MAX_BACKLOG = 1024 * 1024;
const MAX_TOTAL_BACKLOG = 32 * 1024 * 1024;
/** What a queued chunk costs beside its bytes. */
const CHUNK_OVERHEAD = 256;

let totalBacklog = 0;

/** A tee of a body stream. It never slows the first reader: if the copy lags too far behind, it fails. */
export class BodyCopy implements BodyStream {
  readonly length: number | undefined;
  trailers: HeaderList | undefined = undefined;
  /** To be read in place of the source. What is read from it is queued for the copy. */
  readonly original: BodyStream;
  readonly #onBroken: () => void;
  readonly #queue: Buffer[] = [];
  #backlog = 0;
  #received = 0;
  #state: 'open' | 'ended' | 'cancelled' = 'open';
  #wake: (() => void) | undefined;

  /** `onBroken` is called when the copy can no longer be complete. */
  constructor(source: BodyStream, onBroken: () => void) {
    this.length = source.length;
    this.#onBroken = onBroken;
    this.original = {
      length: source.length,
      get trailers() {
        return source.trailers;
      },
      read: () => this.#pull(source),
      cancel: () => {
        this.close();
        source.cancel();
      },
    };
  }

  async read(): Promise<Buffer | null> {
    while (this.#queue.length === 0 && this.#state === 'open') {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#state === 'cancelled') throw new BodyCancelled();
    const chunk = this.#queue.shift();
    if (chunk !== undefined) this.#charge(-chunk.length - CHUNK_OVERHEAD);
    return chunk ?? null;
  }

  cancel(): void {
    if (this.#state === 'ended' && this.#queue.length === 0) return;
    this.#state = 'cancelled';
    this.#queue.length = 0;
    this.#charge(-this.#backlog);
    this.#wake?.();
  }

  /** Says that no more will be read from the original. A reader may stop at the announced length. */
  close(): void {
    if (this.#state === 'open' && this.#received === this.length) this.#state = 'ended';
    else this.#break();
    this.#wake?.();
  }

  async #pull(source: BodyStream): Promise<Buffer | null> {
    try {
      const chunk = await source.read();
      if (this.#state === 'open') this.#accept(chunk, source);
      return chunk;
    } catch (error) {
      this.#break();
      throw error;
    }
  }

  #accept(chunk: Buffer | null, source: BodyStream): void {
    if (chunk === null) {
      this.#state = 'ended';
      this.trailers = source.trailers?.clone();
    } else if (this.#backlog > MAX_BACKLOG || totalBacklog > MAX_TOTAL_BACKLOG) {
      this.#break();
    } else {
      // Copied, as the chunk may be a small slice that keeps a large read buffer alive.
      this.#queue.push(Buffer.from(chunk));
      this.#received += chunk.length;
      this.#charge(chunk.length + CHUNK_OVERHEAD);
    }
    this.#wake?.();
  }

  #break(): void {
    if (this.#state !== 'open') return;
    this.cancel();
    this.#onBroken();
  }

  #charge(bytes: number): void {
    this.#backlog += bytes;
    totalBacklog += bytes;
  }
}
