import { log, messageOf } from '../log.ts';
import { backoffMs } from './backoff.ts';

const LONGEST_BACKOFF_MS = 15_000;

/**
 * A FIFO queue of keys. A key is queued at most once, so the number of resources bounds the queue. No key is worked on
 * twice at a time, and one whose work throws is retried with backoff.
 */
export class WorkQueue {
  readonly #name: string;
  readonly #concurrency: number;
  readonly #work: (key: string) => Promise<void>;
  readonly #waiting = new Set<string>();
  readonly #running = new Set<string>();
  readonly #retries = new Map<string, { failures: number; timer: NodeJS.Timeout }>();

  constructor(name: string, concurrency: number, work: (key: string) => Promise<void>) {
    this.#name = name;
    this.#concurrency = concurrency;
    this.#work = work;
  }

  add(key: string): void {
    // Started later, so that the caller can finish recording what the work will read.
    if (this.#running.size < this.#concurrency) queueMicrotask(() => this.#start());
    this.#waiting.add(key);
  }

  #start(): void {
    for (const key of this.#waiting) {
      if (this.#running.size >= this.#concurrency) return;
      if (this.#running.has(key)) continue;
      this.#waiting.delete(key);
      void this.#run(key);
    }
  }

  async #run(key: string): Promise<void> {
    const retry = this.#retries.get(key);
    clearTimeout(retry?.timer);
    this.#retries.delete(key);
    this.#running.add(key);
    try {
      await this.#work(key);
    } catch (error) {
      const failures = (retry?.failures ?? 0) + 1;
      const timer = setTimeout(() => this.add(key), backoffMs(failures, LONGEST_BACKOFF_MS)).unref();
      this.#retries.set(key, { failures, timer });
      log.warn({ key, failures, error: messageOf(error) }, `${this.#name} failed and will be tried again`);
    }
    this.#running.delete(key);
    this.#start();
  }
}
