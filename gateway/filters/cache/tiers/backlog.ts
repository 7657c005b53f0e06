import { BLOCK_BYTES } from '../blocks/block.ts';
import type { MemoryBody } from '../memory/body.ts';

/** Blocks that wait to be written. They stay evictable meanwhile, and one that memory has let go is not written. */
const MAX_WAITING = 4096;
const RECHECK_MS = 20;

export interface BacklogOptions {
  parallel: number;
  memoryCapacity: number;
  /** Whether the tier writes fast enough that a client may be kept waiting for it. */
  isFast(): boolean;
}

/** The writes of blocks to one tier, which follow the download that brings them. */
export class Backlog {
  readonly #options: BacklogOptions;
  /** Fetches go on unhindered while no more than this wait: few enough that memory still has them at their turn. */
  readonly #slack: number;
  readonly #waiting: (() => Promise<void>)[] = [];
  #running = 0;
  #watchers: (() => void)[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(options: BacklogOptions) {
    this.#options = options;
    this.#slack = Math.min(32, Math.floor(options.memoryCapacity / 8 / BLOCK_BYTES));
  }

  /** `write` must not reject. */
  add(data: MemoryBody, write: () => Promise<unknown>): Promise<void> {
    if (this.#waiting.length >= MAX_WAITING) return Promise.resolve();
    return new Promise((resolve) => {
      this.#waiting.push(async () => {
        if (data.intact) {
          data.retain();
          await write();
          data.release();
        }
        resolve();
      });
      if (this.#running < this.#options.parallel) this.#work();
    });
  }

  /** Resolves when the backlog is short, or when a client is waiting and the tier is slow. */
  async catchUp(isAwaited: () => boolean): Promise<void> {
    while (this.#waiting.length > this.#slack && (!isAwaited() || this.#options.isFast())) await this.#nextWrite();
  }

  async emptied(): Promise<void> {
    while (this.#running > 0) await this.#nextWrite();
  }

  /** Resolves in its turn, as each write that ends lets one fetch go on, or else after a moment. */
  #nextWrite(): Promise<void> {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      for (const wake of this.#watchers.splice(0)) wake();
    }, RECHECK_MS);
    return new Promise((resolve) => this.#watchers.push(resolve));
  }

  async #work(): Promise<void> {
    this.#running++;
    for (let job = this.#waiting.shift(); job !== undefined; job = this.#waiting.shift()) {
      if (this.#waiting.length <= this.#slack) this.#watchers.shift()?.();
      await job();
    }
    this.#running--;
    this.#watchers.shift()?.();
  }
}
