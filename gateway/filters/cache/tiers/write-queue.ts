import type { Block } from '../storage/block.ts';
import { type Deferred, deferred } from '../waiting.ts';

/** Every write counts as at least this, for the objects that it holds and the work that it makes. */
const LEAST_BYTES = 32 * 1024;
const MOST_WAITING_BYTES = 32 << 20;
/** Revalidations and copies from another tier do not wait for `room`, so writes beyond this many are dropped. */
const MAX_WAITING = 8192;

export interface WriteQueueOptions {
  /** Bytes that may be on their way to the tier at once. */
  window: number;
  /** The memory tier's budget, which queued blocks count against. */
  budget: number;
  /** A tier that finishes no write for this long counts as stopped. */
  stallTimeout: number;
}

/**
 * The writes to one tier. While the queue is long, fetches wait, so a tier that is only slower than the origin loses
 * nothing. A tier that has stopped gets no new writes, and delays no fetch, until it finishes a write.
 */
export class WriteQueue {
  readonly #options: WriteQueueOptions;
  readonly #limit: number;
  readonly #waiting: (() => void)[] = [];
  readonly #fetches: Deferred[] = [];
  #queued = 0;
  #running = 0;
  #hasStopped = false;
  #timer: NodeJS.Timeout | undefined;
  #emptied: Deferred | undefined;

  constructor(options: WriteQueueOptions) {
    this.#options = options;
    this.#limit = Math.min(MOST_WAITING_BYTES, options.budget / 8);
  }

  /** `write` must not reject. The block is held until it is done. */
  async add(block: Block | undefined, write: () => Promise<unknown>): Promise<void> {
    if (this.#hasStopped || this.#waiting.length >= MAX_WAITING) return;
    const bytes = Math.max(LEAST_BYTES, block?.size ?? 0);
    block?.retain();
    this.#queued += bytes;
    const turn = deferred();
    this.#waiting.push(() => {
      this.#running += bytes;
      turn.resolve();
    });
    this.#next();
    await turn.promise;
    await write();
    block?.release();
    this.#running -= bytes;
    this.#queued -= bytes;
    this.#hasStopped = false;
    this.#next();
    this.#timer?.refresh();
    if (this.#queued <= this.#limit) this.#release(this.#queued <= this.#limit / 2 ? this.#fetches.length : 1);
    if (this.#queued === 0) this.#emptied?.resolve();
  }

  room(): Promise<void> | undefined {
    if (this.#queued <= this.#limit || this.#hasStopped) return undefined;
    this.#timer ??= setTimeout(() => {
      this.#hasStopped = true;
      this.#release(this.#fetches.length);
    }, this.#options.stallTimeout);
    const fetch = deferred();
    this.#fetches.push(fetch);
    return fetch.promise;
  }

  async emptied(): Promise<void> {
    while (this.#queued > 0) {
      this.#emptied = deferred();
      await this.#emptied.promise;
    }
  }

  #next(): void {
    while (this.#running < this.#options.window && this.#waiting.length > 0) this.#waiting.shift()?.();
  }

  #release(count: number): void {
    for (const fetch of this.#fetches.splice(0, count)) fetch.resolve();
    if (this.#fetches.length > 0) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
