import { causes } from '../../engine/failure.ts';
import type { Cause } from '../../engine/response.ts';

/** How long a turn of the event loop should take at most. Probes, new connections and every response in flight wait for it. */
const TURN_MS = 10;
const [LEAST_QUOTA, FIRST_QUOTA, MOST_QUOTA] = [16, 128, 1024];
/** A queue that has lasted for less than this is a burst, and nothing is refused for it. */
const STANDING_MS = 500;
/** The wait that is kept to, where newcomers can be refused cheaply. */
const TARGET_WAIT_MS = 400;
/** A request that has waited this long is overtaken by its client's newer ones, which are likelier to be wanted still. */
const OVERDUE_MS = 600;
/** Long enough to refuse all that a full queue in the kernel holds. */
const FLUSH_MS = 200;
const MAX_WAIT_MS = 10_000;
/** In requests that could have been served instead. */
const REFUSAL_COST = 1 / 3;
/** Past this many, a client that has its share of them loses its oldest for each new one. */
const MAX_WAITING = 20_000;

/**
 * So few handshakes keep the turns short. A turn accepts only so many connections, and the kernel's queue of them knows
 * no clients, so a flood of handshakes has to be brought in here quickly.
 */
const HANDSHAKES_IN_A_TURN = 4;

/** A request, a relayed connection or a TLS handshake that is about to begin. */
export interface Entrant {
  readonly clientAddress: string;
  readonly isHandshake?: boolean;
  onEnd(listener: () => void): void;
}

export type EntryVerdict = 'begin' | 'wait' | 'refuse';

/** The memory's say in who begins. */
export interface Admitter {
  verdictFor(address: string): EntryVerdict;
  begin(entrant: Entrant): void;
}

/** Nothing for one that may begin, or else why not. */
export type Refusal = Cause | undefined;

interface Waiter {
  readonly entrant: Entrant;
  readonly since: number;
  readonly answer: (refusal: Refusal) => void;
}

/** One client's waiting requests, each set in order of arrival. */
class Line {
  readonly timely = new Set<Waiter>();
  /** With its handshakes, which would only bring more requests. */
  readonly overdue = new Set<Waiter>();

  get size(): number {
    return this.timely.size + this.overdue.size;
  }

  /** Of a line that is not empty. */
  get oldest(): Waiter {
    const [waiter] = this.overdue.size > 0 ? this.overdue : this.timely;
    return waiter as Waiter;
  }

  age(now: number): void {
    for (const waiter of this.timely) {
      if (now - waiter.since < OVERDUE_MS) break;
      this.timely.delete(waiter);
      this.overdue.add(waiter);
    }
  }
}

/**
 * Where requests wait for CPU or for memory, and clients take turns. Only so many begin in each turn of the event loop:
 * a process that began all that arrives would, past its capacity, finish each too late to be of use. To refuse one is
 * not free either, so the rest are left waiting.
 */
export class Queue {
  waiting = 0;
  readonly #admitter: Admitter;
  /** By client address, with the one whose turn is next first. */
  readonly #lines = new Map<string, Line>();
  #quota = FIRST_QUOTA;
  /** In this turn; or, while turns are not being watched, since they last were. */
  #begun = 0;
  #isWatching = false;
  /** Since when every turn has used its whole quota, and whether that is too long for a burst. */
  #busySince = 0;
  #isStanding = false;
  /** The waiters that have left in this turn, and the client whose connections are being flushed, until when. */
  #left = 0;
  #flushed = { address: '', until: 0 };

  constructor(admitter: Admitter) {
    this.#admitter = admitter;
  }

  enter(entrant: Entrant): Refusal | Promise<Refusal> {
    const address = entrant.clientAddress;
    const verdict = this.#admitter.verdictFor(address);
    if (verdict === 'refuse') return causes.memoryFull;
    // Watching each turn would cost a quiet process, so one in some hundreds of requests starts a watch.
    if (this.#begun >= this.#quota) this.#watch();
    if (verdict === 'begin' && this.waiting === 0 && this.#begun < this.#quota) return this.#begin(entrant);
    const line = this.#lines.get(address) ?? new Line();
    if (this.waiting >= MAX_WAITING && this.#hasItsShare(line)) this.#answer(line, line.oldest, causes.overloaded);
    this.#lines.set(address, line);
    this.waiting++;
    this.#watch();
    return new Promise((answer) => {
      const waiter = { entrant, since: performance.now(), answer };
      (entrant.isHandshake ? line.overdue : line.timely).add(waiter);
      entrant.onEnd(() => this.#leave(line, waiter));
    });
  }

  /** Whether the CPU is so far behind with this client, or with any if none is named, that it should be given no more. */
  isBehindWith(address: string | undefined): boolean {
    const flushed = this.#flushed;
    if (flushed.until > 0 && performance.now() > flushed.until) flushed.until = 0;
    if (flushed.until > 0 && (address ?? flushed.address) === flushed.address) return true;
    if (!this.#isStanding) return false;
    const line = address === undefined ? this.#lines.values().next().value : this.#lines.get(address);
    if (line === undefined || !this.#hasItsShare(line)) return false;
    const [oldest] = line.timely;
    return oldest !== undefined && performance.now() - oldest.since > TARGET_WAIT_MS;
  }

  /** Verdicts may have changed. */
  wake(): void {
    if (this.waiting > 0) this.#watch();
  }

  #hasItsShare(line: Line): boolean {
    return line.size > 0 && line.size * this.#lines.size >= this.waiting;
  }

  #begin(entrant: Entrant): undefined {
    this.#begun += entrant.isHandshake ? this.#quota / HANDSHAKES_IN_A_TURN : 1;
    this.#admitter.begin(entrant);
  }

  /**
   * Where more leave before they are overdue than are served, their connections have waited in the kernel until their
   * clients gave up. No wait here shows that, and it lasts until the kernel's queue has been emptied.
   */
  #leave(line: Line, waiter: Waiter): void {
    if (this.#isStanding && line.timely.has(waiter) && this.#hasItsShare(line) && ++this.#left > this.#quota)
      this.#flushed = { address: waiter.entrant.clientAddress, until: performance.now() + FLUSH_MS };
    this.#answer(line, waiter, causes.cancelled);
  }

  #answer(line: Line, waiter: Waiter, refusal: Refusal): void {
    if (!line.timely.delete(waiter) && !line.overdue.delete(waiter)) return;
    this.waiting--;
    if (line.size === 0) this.#lines.delete(waiter.entrant.clientAddress);
    waiter.answer(refusal);
  }

  #watch(): void {
    if (this.#isWatching) return;
    const now = performance.now();
    this.#busySince = now;
    this.#isWatching = true;
    this.#begun = 0;
    setImmediate(() => this.#endTurn(now));
  }

  #endTurn(startedAt: number): void {
    const now = performance.now();
    const change = Math.min(Math.max(TURN_MS / (now - startedAt), 0.75), 1.25);
    // Also below the quota. New connections come too few in a turn to reach it, and would queue in the kernel instead.
    const isLong = change < 1 && this.#begun > LEAST_QUOTA;
    if (isLong || this.#begun >= this.#quota) {
      const quota = Math.round(Math.min(this.#quota, this.#begun) * change);
      this.#quota = Math.min(Math.max(quota, LEAST_QUOTA), MOST_QUOTA);
    }
    this.#begun = this.#left = 0;
    this.#takeTurns(now);
    // Otherwise any that are left wait for memory, and `wake` follows.
    const isBusy = this.#begun >= this.#quota;
    if (!isBusy) this.#busySince = now;
    this.#isStanding = now - this.#busySince > STANDING_MS;
    this.#isWatching = isBusy || isLong;
    if (this.#isWatching) setImmediate(() => this.#endTurn(now));
  }

  /** Answers one request of each client in turn, until the quota is used or all wait for memory. */
  #takeTurns(now: number): void {
    // A line that is set again goes to the end, where this loop meets it once more.
    for (const [address, line] of this.#lines) {
      if (this.#begun >= this.#quota) return;
      const verdict = this.#admitter.verdictFor(address);
      line.age(now);
      const { oldest } = line;
      if (verdict === 'refuse' || now - oldest.since >= MAX_WAIT_MS) {
        // Thousands at once would make one turn last half a second.
        this.#begun += REFUSAL_COST;
        this.#answer(line, oldest, verdict === 'begin' ? causes.overloaded : causes.memoryFull);
      } else if (verdict === 'begin') {
        const [next = oldest] = line.timely;
        this.#answer(line, next, this.#begin(next.entrant));
      } else continue;
      if (this.#lines.delete(address)) this.#lines.set(address, line);
    }
  }
}
