import { countIn, type Entrant, pressure } from '../../services/memory/pressure.ts';
import { Precedence, placesFor } from '../precedence.ts';

const MAX_WAITING = 20_000;
const MAX_WAITING_WHEN_FULL = 100;
const MAX_WAIT_MS = 10_000;

interface Waiter {
  readonly entrant: Entrant;
  readonly since: number;
  readonly answer: (admitted: boolean) => void;
}

/**
 * While memory is tight, requests begin only as fast as there is room for what they may come to hold. Nobody can tell
 * that a request will stall before it has begun, and a burst would otherwise fill the memory before any could be cut.
 */
export class WaitingRoom {
  /** By rank. */
  readonly #lines = [new Set<Waiter>(), new Set<Waiter>(), new Set<Waiter>()] as const;
  readonly #precedence = new Precedence();

  get waiting(): number {
    return this.#lines[0].size + this.#lines[1].size + this.#lines[2].size;
  }

  /** Whether the request may begin. */
  enter(entrant: Entrant): boolean | Promise<boolean> {
    const rank = this.#precedence.rank(entrant);
    entrant.onEnd(() => this.#letIn());
    if (pressure.newcomers < pressure.places && this.waiting === 0) {
      countIn(entrant);
      return true;
    }
    if (this.waiting >= placesFor(rank, pressure.full ? MAX_WAITING_WHEN_FULL : MAX_WAITING)) return false;
    const line = this.#lines[rank];
    return new Promise((answer) => {
      const waiter = { entrant, since: performance.now(), answer };
      line.add(waiter);
      entrant.onEnd(() => line.delete(waiter) && answer(false));
    });
  }

  /** Lets in as many as there are places for, and refuses those that have waited too long. */
  update(): void {
    this.#letIn();
    const overdue = performance.now() - MAX_WAIT_MS;
    for (const line of this.#lines) {
      for (const waiter of line) {
        if (waiter.since > overdue) break;
        line.delete(waiter);
        waiter.answer(false);
      }
    }
  }

  #letIn(): void {
    for (const line of this.#lines) {
      for (const waiter of line) {
        if (pressure.tight && pressure.newcomers >= pressure.places) return;
        line.delete(waiter);
        countIn(waiter.entrant);
        waiter.answer(true);
      }
    }
  }
}
