/** Each tick wakes the process, so there are no more of them than a deadline needs. */
const TICKS_PER_DEADLINE = 5;
const LONGEST_TICK_MS = 10;
/** A tick that is later than this means that this process was busy or not running. */
const MAX_COUNTED_DELAY_MS = 2;

/** Under load, most ticks fall between two calls, and the timer would be made anew for each. */
const MAX_IDLE_TICKS = 3;

export interface Watch {
  waited: number;
  countedUntil: number;
  readonly onMissed: () => void;
}

/**
 * Deadlines that leave out the time in which the event loop was blocked. A plain timer would blame Redis for the
 * gateway's own stalls, which come just when limits matter most.
 */
export class Deadlines {
  readonly #limit: number;
  readonly #interval: number;
  /** Not a Set, whose discarded tables would keep each call's requests alive until a full collection. */
  readonly #watches: Watch[] = [];
  #timer: NodeJS.Timeout | undefined;
  #idleTicks = 0;

  constructor(limit: number) {
    this.#limit = limit;
    this.#interval = Math.min(Math.ceil(limit / TICKS_PER_DEADLINE), LONGEST_TICK_MS);
  }

  start(onMissed: () => void): Watch {
    const watch = { waited: 0, countedUntil: performance.now(), onMissed };
    this.#watches.push(watch);
    this.#idleTicks = 0;
    this.#timer ??= setInterval(() => this.#tick(), this.#interval).unref();
    return watch;
  }

  /** Returns whether the deadline was met. */
  stop(watch: Watch): boolean {
    const at = this.#watches.indexOf(watch);
    if (at !== -1) this.#watches.splice(at, 1);
    return at !== -1;
  }

  #tick(): void {
    this.#idleTicks = this.#watches.length === 0 ? this.#idleTicks + 1 : 0;
    if (this.#idleTicks >= MAX_IDLE_TICKS) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
    const now = performance.now();
    for (const watch of this.#watches) {
      watch.waited += Math.min(now - watch.countedUntil, this.#interval + MAX_COUNTED_DELAY_MS);
      watch.countedUntil = now;
      // Timers run before sockets are read, so an answer that is already here gets its turn first.
      if (watch.waited >= this.#limit) setImmediate(() => this.stop(watch) && watch.onMissed());
    }
  }
}
