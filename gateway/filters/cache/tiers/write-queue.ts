import type { Block } from '../storage/block.ts';
import { type Deferred, deferred } from '../waiting.ts';

/** What any write counts as, for the objects that it holds and the work that it makes. */
const LEAST_BYTES = 32 * 1024;
const MOST_WAITING_BYTES = 32 << 20;
/** Renewals and copies from another tier wait for no room, so they have this bound. */
const MAX_WAITING = 8192;

export interface WriteQueueOptions {
  /** Bytes that may be on their way to the tier at once. */
  window: number;
  /** The memory's budget, on which waiting blocks stay. */
  budget: number;
  /** How long fetches wait for a tier that finishes no write. */
  patience: number;
}

/**
 * The writes to one tier. While too many wait, so do the fetches that would bring more, and nothing is lost to a tier
 * that is only slower than the origin. One that has stopped is given nothing more, and delays nobody, until it moves.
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
    }, this.#options.patience);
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
