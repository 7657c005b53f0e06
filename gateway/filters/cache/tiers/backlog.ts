import { BLOCK_BYTES } from '../blocks/block.ts';
import type { MemoryBody } from '../memory/body.ts';

/** Blocks that wait to be written. They stay evictable meanwhile, and one that memory has let go is not written. */
const MAX_WAITING = 4096;
const MAX_EARNED_MS = 250;
const RECHECK_MS = 20;

export interface BacklogOptions {
  parallel: number;
  /** Fetches go on unhindered while no more blocks than this wait. */
  slack: number;
  /** How long each written block allows clients to be held up. So a tier that is slow or stuck holds up nobody for long. */
  earnsMs: number;
}

/** Few enough that memory still has them when their turn comes. */
export function slackFor(memoryCapacity: number): number {
  return Math.min(32, Math.floor(memoryCapacity / 8 / BLOCK_BYTES));
}

/** The writes of blocks to one tier, which follow the download that brings them. */
export class Backlog {
  readonly #options: BacklogOptions;
  readonly #waiting: (() => Promise<void>)[] = [];
  #running = 0;
  #earnedMs = 0;
  #progress: { promise: Promise<void>; resolve: () => void } | undefined;

  constructor(options: BacklogOptions) {
    this.#options = options;
  }

  async emptied(): Promise<void> {
    while (this.#running > 0) await this.#nextWrite(RECHECK_MS);
  }

  /** `write` says whether it wrote a block of a download, and must not reject. */
  add(data: MemoryBody, write: () => Promise<boolean>): Promise<void> {
    if (this.#waiting.length >= MAX_WAITING) return Promise.resolve();
    return new Promise((resolve) => {
      this.#waiting.push(async () => {
        if (data.intact) {
          data.retain();
          if (await write()) this.#earnedMs = Math.min(MAX_EARNED_MS, this.#earnedMs + this.#options.earnsMs);
          data.release();
        }
        resolve();
      });
      if (this.#running < this.#options.parallel) this.#work();
    });
  }

  /** Resolves when the backlog is short, or when a client is waiting and the time that was earned has been spent. */
  async catchUp(isAwaited: () => boolean): Promise<void> {
    while (this.#waiting.length > this.#options.slack) {
      const costs = isAwaited();
      if (costs && this.#earnedMs < 1) return;
      const began = performance.now();
      await this.#nextWrite(costs ? Math.min(this.#earnedMs, RECHECK_MS) : RECHECK_MS);
      if (costs) this.#earnedMs = Math.max(0, this.#earnedMs - (performance.now() - began));
    }
  }

  /** Resolves when the next write ends, or after that long. */
  async #nextWrite(milliseconds: number): Promise<void> {
    if (this.#progress === undefined) {
      let resolve = (): void => {};
      const promise = new Promise<void>((settle) => {
        resolve = settle;
      });
      this.#progress = { promise, resolve };
    }
    const { promise, resolve } = this.#progress;
    const timer = setTimeout(resolve, milliseconds);
    await promise;
    clearTimeout(timer);
    if (this.#progress?.promise === promise) this.#progress = undefined;
  }

  async #work(): Promise<void> {
    this.#running++;
    for (let job = this.#waiting.shift(); job !== undefined; job = this.#waiting.shift()) {
      await job();
      this.#progress?.resolve();
    }
    this.#running--;
  }
}
