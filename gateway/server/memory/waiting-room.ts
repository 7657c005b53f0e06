import { countIn, type Entrant, pressure } from '../../services/memory/pressure.ts';

/** A client with more requests than this under way lets others go first. */
const MODEST = 16;
const MAX_WAITING = 20_000;
const MAX_WAITING_WHEN_FULL = 100;
const MAX_WAIT_MS = 10_000;

interface Waiter {
  readonly entrant: Entrant;
  readonly since: number;
  readonly answer: (admitted: boolean) => void;
}

function change<Key>(counts: Map<Key, number>, key: Key, by: number): number {
  const count = (counts.get(key) ?? 0) + by;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
  return count;
}

/**
 * While memory is tight, requests begin only as fast as there is room for what they may come to hold. Nobody can tell
 * that a request will stall before it has begun, and a burst would otherwise fill the memory before any could be cut.
 */
export class WaitingRoom {
  /** For modest clients, for a connection's only request, and for the rest. */
  readonly #lines = [new Set<Waiter>(), new Set<Waiter>(), new Set<Waiter>()] as const;
  readonly #byAddress = new Map<string, number>();
  readonly #byConnection = new Map<object, number>();

  get waiting(): number {
    return this.#lines[0].size + this.#lines[1].size + this.#lines[2].size;
  }

  /** Whether the request may begin. */
  enter(entrant: Entrant): boolean | Promise<boolean> {
    const { clientAddress, connection } = entrant;
    const [ofAddress, ofConnection] = [
      change(this.#byAddress, clientAddress, 1),
      change(this.#byConnection, connection, 1),
    ];
    entrant.onEnd(() => {
      change(this.#byAddress, clientAddress, -1);
      change(this.#byConnection, connection, -1);
      this.#letIn();
    });
    if (pressure.newcomers < pressure.places && this.waiting === 0) {
      countIn(entrant);
      return true;
    }
    if (this.waiting >= (pressure.full ? MAX_WAITING_WHEN_FULL : MAX_WAITING)) return false;
    const line = this.#lines[ofAddress <= MODEST ? 0 : ofConnection === 1 ? 1 : 2];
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
