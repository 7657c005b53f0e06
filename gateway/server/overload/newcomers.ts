import type { Entrant } from './queue.ts';

/** What a request may soon hold, mostly in the kernel's smallest buffers. */
export const RESERVED_BYTES = 256 * 1024;
/** After this many ticks, what it holds shows in a survey. */
const NEW_FOR_TICKS = 5;

/** The requests that began in one tick and have not ended. They share one listener, which spares each a closure. */
interface Cohort {
  count: number;
  readonly onEnd: () => void;
}

/**
 * Reserves memory for the requests that have just begun. Each holds little at first, and without that a burst would be
 * let in whole, only to be cut a moment later.
 */
export class Newcomers {
  bytes = 0;
  readonly #onFreed: () => void;
  /** The newest first. */
  readonly #cohorts: Cohort[];

  constructor(onFreed: () => void) {
    this.#onFreed = onFreed;
    this.#cohorts = Array.from({ length: NEW_FOR_TICKS }, () => this.#newCohort());
  }

  add(entrant: Entrant): void {
    const cohort = this.#cohorts[0] as Cohort;
    cohort.count++;
    this.bytes += RESERVED_BYTES;
    entrant.onEnd(cohort.onEnd);
  }

  /** A tick has passed. */
  age(): void {
    const oldest = this.#cohorts.pop() as Cohort;
    this.bytes -= oldest.count * RESERVED_BYTES;
    oldest.count = 0;
    this.#cohorts.unshift(this.#newCohort());
  }

  #newCohort(): Cohort {
    const cohort = {
      count: 0,
      onEnd: (): void => {
        if (cohort.count === 0) return;
        cohort.count--;
        this.bytes -= RESERVED_BYTES;
        this.#onFreed();
      },
    };
    return cohort;
  }
}
