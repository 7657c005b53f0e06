import type { Entrant } from '../services/memory/pressure.ts';
import type { Cell, Metrics } from '../services/telemetry/metrics.ts';
import { Precedence, placesFor } from './precedence.ts';

/** How long a turn of the event loop should take at most. Probes, timers and every response in flight wait for it. */
const TURN_MS = 25;
const [LEAST_QUOTA, FIRST_QUOTA, MOST_QUOTA] = [32, 256, 1024];
/** The wait that is kept to, where requests can be refused cheaply. */
const TARGET_WAIT_MS = 400;
/** A request that has waited longer than this is overtaken by newer ones, whose clients are more likely to be there. */
const OVERDUE_MS = 600;
/** A queue that lasts less long than this is a burst, and nothing is refused for it. */
const STANDING_MS = 500;
const MAX_WAIT_MS = 10_000;
const MAX_WAITING = 20_000;

interface Waiter {
  readonly since: number;
  readonly answer: (admitted: boolean) => void;
}

/** The requests of one rank, each set in order of arrival. */
class Line {
  readonly timely = new Set<Waiter>();
  readonly overdue = new Set<Waiter>();
}

/**
 * Lets only so many requests begin in each turn of the event loop. A process that began all that arrives would, past its
 * capacity, finish each too late to be of use. To refuse one costs a third of serving it, so the rest are left waiting.
 */
export class RequestQueue {
  readonly #refused: Cell;
  readonly #onOverload: () => void;
  readonly #precedence = new Precedence();
  readonly #lines = [new Line(), new Line(), new Line()] as const;
  #quota = FIRST_QUOTA;
  /** In this turn; or, while turns are not being watched, since they last were. */
  #begun = 0;
  #turnStartedAt: number | undefined;
  #emptyAt = 0;
  #isStanding = false;
  /** The usual length of a turn. */
  #turnMs = TURN_MS;

  /** `onOverload` is called in each turn in which a connection's only request has become overdue. */
  constructor(metrics: Metrics, onOverload: () => void) {
    this.#onOverload = onOverload;
    this.#refused = metrics.counter('hopgate_overload_refusals_total', 'Requests refused for want of CPU.').series();
    metrics.gauge('hopgate_overload_waiting_requests', 'Requests that wait for CPU.', () => this.#waiting);
  }

  /** Whether requests have for some time been arriving faster than they can be served, and enough of them wait. */
  get isOverloaded(): boolean {
    return this.#isStanding && this.#timely > this.#quota * Math.max(1, TARGET_WAIT_MS / this.#turnMs);
  }

  get refused(): number {
    return this.#refused.value;
  }

  get #timely(): number {
    return this.#lines.reduce((sum, { timely }) => sum + timely.size, 0);
  }

  get #waiting(): number {
    return this.#lines.reduce((sum, { overdue }) => sum + overdue.size, this.#timely);
  }

  /** Whether the request may begin. */
  enter(entrant: Entrant): boolean | Promise<boolean> {
    if (this.#begun < this.#quota && (this.#turnStartedAt === undefined || this.#timely === 0)) {
      this.#begun++;
      return true;
    }
    if (this.#turnStartedAt === undefined) {
      // Watching each turn would cost a quiet process, so one in some hundreds of requests starts a watch.
      this.#emptyAt = performance.now();
      this.#watchTurn(this.#emptyAt);
      return true;
    }
    const rank = this.#precedence.rank(entrant);
    if (this.#waiting >= placesFor(rank, MAX_WAITING)) return this.refuse();
    const { timely, overdue } = this.#lines[rank];
    return new Promise((answer) => {
      const waiter = { since: performance.now(), answer };
      timely.add(waiter);
      entrant.onEnd(() => (timely.delete(waiter) || overdue.delete(waiter)) && answer(false));
    });
  }

  /** Counts a refusal. */
  refuse(): false {
    this.#refused.value++;
    return false;
  }

  #watchTurn(now: number): void {
    this.#turnStartedAt = now;
    this.#begun = 0;
    setImmediate(() => this.#endTurn(now));
  }

  #endTurn(startedAt: number): void {
    const now = performance.now();
    const took = now - startedAt;
    if (this.#begun >= this.#quota) {
      const change = Math.min(Math.max(TURN_MS / took, 0.75), 1.25);
      this.#quota = Math.min(Math.max(Math.round(this.#quota * change), LEAST_QUOTA), MOST_QUOTA);
    }
    if (this.#waiting === 0) {
      this.#turnStartedAt = undefined;
      this.#begun = 0;
      this.#isStanding = false;
      this.#turnMs = TURN_MS;
      return;
    }
    const spare = this.#quota - this.#begun;
    if (this.#timely === 0) this.#emptyAt = now;
    this.#turnMs += (took - this.#turnMs) / 4;
    this.#isStanding = now - this.#emptyAt > STANDING_MS;
    this.#watchTurn(now);
    for (const line of this.#lines) {
      // A line that this turn can take whole has only sat through a long turn.
      if (this.#isStanding && line.timely.size > this.#quota - this.#begun) this.#setAside(line, now);
      this.#admit(line.timely, this.#quota);
      // While a lower rank waits, no newcomer begins at once, and so none needs the rest of the turn kept for it.
      this.#admit(line.overdue, this.#timely > 0 ? this.#quota : Math.min(this.#quota, this.#begun + spare));
    }
    for (const { overdue } of this.#lines) {
      for (const waiter of overdue) {
        if (now - waiter.since < MAX_WAIT_MS) break;
        overdue.delete(waiter);
        waiter.answer(this.refuse());
      }
    }
  }

  #setAside(line: Line, now: number): void {
    const { timely, overdue } = line;
    const before = overdue.size;
    for (const waiter of timely) {
      if (now - waiter.since < OVERDUE_MS) break;
      timely.delete(waiter);
      overdue.add(waiter);
    }
    if (overdue.size > before && line !== this.#lines[2]) this.#onOverload();
  }

  #admit(line: Set<Waiter>, upTo: number): void {
    for (const waiter of line) {
      if (this.#begun >= upTo) return;
      this.#begun++;
      line.delete(waiter);
      waiter.answer(true);
    }
  }
}
