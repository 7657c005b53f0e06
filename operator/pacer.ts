import { log, messageOf } from './log.ts';

const RETRY_MS = 1000;
const LONGEST_PAUSE_MS = 1000;

/**
 * Debounces a task: it runs once for any number of requests, and at once if it has been idle. After each run it pauses
 * for as long as the run took, which leaves half of the process's time for other work during a flood of changes.
 */
export class Pacer {
  readonly #task: () => void;
  #due = false;
  #pausedUntil = 0;

  constructor(task: () => void) {
    this.#task = task;
  }

  request(): void {
    if (this.#due) return;
    this.#due = true;
    const rest = this.#pausedUntil - performance.now();
    if (rest > 0) setTimeout(() => this.#runDue(), rest).unref();
    else setImmediate(() => this.#runDue());
  }

  #runDue(): void {
    this.#due = false;
    this.runNow();
  }

  /** A task that throws is logged, and run again later. */
  runNow(): void {
    const started = performance.now();
    try {
      this.#task();
    } catch (error) {
      log.error({ err: error }, `A pass failed, and the last config stays in force: ${messageOf(error)}`);
      setTimeout(() => this.request(), RETRY_MS).unref();
    }
    const ended = performance.now();
    this.#pausedUntil = ended + Math.min(ended - started, LONGEST_PAUSE_MS);
  }
}
