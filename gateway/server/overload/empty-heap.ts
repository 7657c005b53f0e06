import { getHeapStatistics } from 'node:v8';

/** The part of the budget that V8 may keep in empty pages. */
const MOST_EMPTY = 1 / 12;
/** Traffic is steady once it has stayed within that part of the budget for that many of the manager's ticks. */
const Steady = { within: 1 / 32, ticks: 10 };

/** Says when V8 should give its empty pages back. While thousands of clients come or go, that would take a second. */
export class EmptyHeap {
  readonly #budget: number;
  /** Since it was last shrunk. */
  #largest = 0;
  #steady = { traffic: 0, since: 0 };

  constructor(budget: number) {
    this.#budget = budget;
  }

  /** Asked at each survey. After a yes, it takes the heap to have been shrunk. */
  isDue(traffic: number, tick: number, pages: number = getHeapStatistics().total_heap_size): boolean {
    if (Math.abs(traffic - this.#steady.traffic) > Steady.within * this.#budget)
      this.#steady = { traffic, since: tick };
    const isDue = this.#largest - pages > MOST_EMPTY * this.#budget && tick - this.#steady.since >= Steady.ticks;
    this.#largest = isDue ? 0 : Math.max(this.#largest, pages);
    return isDue;
  }
}
