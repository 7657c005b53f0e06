import { getHeapStatistics } from 'node:v8';
import { type Holder, Tally } from '../../engine/holding.ts';
import { Wire } from '../../protocols/wire/wire.ts';
import { WORKER_BASE_BYTES } from '../../services/memory/budget.ts';
import { collectAll } from '../../services/memory/garbage.ts';
import { pressure } from '../../services/memory/pressure.ts';
import { throttledWarning } from '../../services/telemetry/log.ts';
import type { Cell, Metrics } from '../../services/telemetry/metrics.ts';
import { enlargeSomeWires, SocketWatch, tallyWires } from './sockets.ts';
import { type Candidate, chooseVictims, observe, Patience, stalledAmong, surplusHeads } from './victims.ts';
import { WaitingRoom } from './waiting-room.ts';

/**
 * The steps, as parts of the room that is left for traffic. Beyond `open` no request begins, and the rest is for garbage,
 * for the allocator's waste, and for what arrives between two surveys.
 */
const Level = { calm: 0.2, tight: 0.3, cutTo: 0.45, cut: 0.5, open: 0.7, full: 0.85 };
/** What a request is expected to hold while memory is tight, mostly in the kernel's smallest buffers. */
const NEWCOMER_BYTES = 256 * 1024;
/** The part of the newcomers that still count as such after a tick. What the others hold shows in the survey. */
const STILL_NEW = 0.9;

/** The part of the room above which one connection is hoarding it. */
const HOARD = 0.01;
/** The part for half-sent heads. Honest clients have few, and the allocator may never give back what they have taken. */
const HALF_SENT = 0.15;

const TICK_MS = 100;
const CALM_INTERVAL_MS = 1000;
/** Windows that have shrunk stay so for this long, or a pile-up would have them flap. */
const LEAST_TIGHT_MS = 5000;
/** Node's own code and data, and the young generation at its largest. */
const OUTSIDE_OLD_HEAP_BYTES = 80 * 1024 * 1024;
/** Less garbage than this part of the budget is not worth a collection. */
const LEAST_GARBAGE = 0.05;
/** How many times as long as a collection took the next one waits, and the same once the process takes too much. */
const Rest = { usual: 10, overdrawn: 3 };

/**
 * The allocator keeps what one kind of traffic has freed, and cannot always give it to the next, so the counts can fall
 * short of what the kernel sees. For each byte that the process really takes beyond this part of the budget, the room
 * shrinks by `OVERDRAFT_WEIGHT` bytes. All garbage is collected when, with it, this much is in use.
 */
const REALLY_USED_AT_MOST = 0.75;
const OVERDRAFT_WEIGHT = 4;

const warnOfCuts = throttledWarning('Memory is short, so stalled streams were cut');

export interface Governed {
  readonly metrics: Metrics;
  holders(visit: (holder: Holder) => void): void;
  cacheBytes(): number;
  /** Tells connections that `pressure.tight` has changed. */
  onPressure(): void;
}

/**
 * Keeps one process within its memory. It surveys all that clients and backends have made it hold, and as that grows it
 * shrinks buffers, then cuts stalled streams, and last has new work wait or be refused.
 */
export class Governor {
  readonly #budget: number;
  readonly #governed: Governed;
  readonly #sockets = new SocketWatch();
  readonly #waitingRoom = new WaitingRoom();
  readonly #cuts: Cell;
  readonly #timer: NodeJS.Timeout;
  #tally = new Tally();
  /** What is neither traffic nor cache: code, config, buckets, users' filters. */
  #base = WORKER_BASE_BYTES;
  #room = 0;
  #ticks = 0;
  #hadRoomAt = 0;
  #surveyedAt = 0;
  #tightAt = 0;
  #collectedAt = 0;
  #collectionMs = 0;

  constructor(budget: number, governed: Governed) {
    const { metrics } = governed;
    this.#budget = budget;
    this.#governed = governed;
    this.#cuts = metrics
      .counter('hopgate_memory_cuts_total', 'Stalled streams and connections that were cut for memory.')
      .series();
    metrics.gauge('hopgate_memory_budget_bytes', 'Memory that the worker may use.', () => budget);
    metrics.gauge('hopgate_memory_pressure', '0: there is room. 1: buffers have shrunk. 2: new work is refused.', () =>
      pressure.full ? 2 : Number(pressure.tight),
    );
    metrics.gauge('hopgate_memory_waiting_requests', 'Requests that wait for memory.', () => this.#waitingRoom.waiting);
    metrics.labelledGauge('hopgate_memory_bytes', 'Memory, by what holds it.', 'holder', () => ({
      ...this.#tally,
      cache: governed.cacheBytes(),
      base: this.#base,
    }));
    pressure.onGrown = this.#survey.bind(this);
    pressure.onCrowded = this.#onCrowded.bind(this);
    pressure.enter = this.#waitingRoom.enter.bind(this.#waitingRoom);
    this.#timer = setInterval(() => {
      this.#ticks++;
      pressure.newcomers = Math.floor(pressure.newcomers * STILL_NEW);
      const isDue = pressure.tight || performance.now() - this.#surveyedAt >= CALM_INTERVAL_MS;
      if (isDue || this.#sockets.hasSurged(this.#room)) this.#survey();
    }, TICK_MS).unref();
    this.#survey();
  }

  get fullness(): number {
    return this.#tally.total / (Level.open * this.#room);
  }

  close(): void {
    clearInterval(this.#timer);
    pressure.slack = pressure.places = Number.POSITIVE_INFINITY;
    pressure.full = false;
    this.#setTight(false);
  }

  #survey(): void {
    const now = performance.now();
    const cache = this.#governed.cacheBytes();
    this.#surveyedAt = now;
    this.#sockets.update(now, Level.tight * this.#room - (this.#tally.total - this.#tally.sockets), this.#room);
    const wires = tallyWires();
    const reallyUsed = process.memoryUsage.rss() + wires.sockets;
    const overdraft = Math.max(0, reallyUsed - REALLY_USED_AT_MOST * this.#budget);
    // Never nothing, or a large config would have every request refused.
    const room = Math.max(this.#budget - this.#base - cache - OVERDRAFT_WEIGHT * overdraft, this.#budget / 8);
    this.#room = room;
    const candidates: Candidate[] | undefined =
      pressure.tight || this.#tally.total > Level.calm * room ? [] : undefined;
    const tally = this.#count(wires, candidates);
    let held = tally.total;
    const surplus = candidates === undefined ? [] : surplusHeads(candidates, HALF_SENT * room);
    if (held > Level.tight * room || this.#waitingRoom.waiting > 0 || surplus.length > 0) this.#onCrowded();
    else if (held <= Level.calm * room && now - this.#tightAt >= LEAST_TIGHT_MS) {
      this.#setTight(false);
      enlargeSomeWires();
    }

    held -= this.#cut(surplus);
    if (candidates !== undefined && held > Level.cut * room) {
      const isUrgent = this.#waitingRoom.waiting > 0 || held > Level.open * room;
      const patience = isUrgent ? Patience.short : Patience.usual;
      const hoard = held > Level.open * room ? room * HOARD : undefined;
      const gone = new Set(surplus);
      const stalled = stalledAmong(candidates, patience, hoard).filter((candidate) => !gone.has(candidate));
      held -= this.#cut(chooseVictims(stalled, held - Level.cutTo * room));
    }
    pressure.places = Math.ceil((Level.open * room - held) / NEWCOMER_BYTES);
    this.#waitingRoom.update();
    // Cuts get their chance first, as no request begins meanwhile.
    if (held <= Level.full * room) this.#hadRoomAt = this.#ticks;
    pressure.full = this.#ticks - this.#hadRoomAt > Patience.short + 1;
    this.#collect(tally, cache, overdraft, held === tally.total);
    pressure.slack = Math.max(room / 16, (Level.tight * room - held) / 2);
  }

  /** It fills `candidates` if given. */
  #count(wires: Tally, candidates: Candidate[] | undefined): Tally {
    const tally = new Tally();
    let [before, bodiesBefore] = [0, 0];
    this.#governed.holders((holder) => {
      holder.tally(tally);
      if (candidates === undefined) return;
      const { total, bodies } = tally;
      candidates.push(observe(holder, total - before, bodies - bodiesBefore, this.#ticks));
      before = total;
      bodiesBefore = bodies;
    });
    tally.connections = Math.max(tally.connections, wires.connections);
    tally.writes = Math.max(tally.writes, wires.writes);
    // Outside a pod these may be other programs', so they can shrink buffers and do no more.
    tally.sockets = wires.sockets + Math.min(this.#sockets.orphaned, Level.tight * this.#room);
    this.#tally = tally;
    return tally;
  }

  #onCrowded(): void {
    this.#tightAt = performance.now();
    this.#setTight(true);
  }

  #setTight(tight: boolean): void {
    if (tight === pressure.tight) return;
    pressure.tight = tight;
    if (tight) for (const wire of Wire.all) wire.shrinkIfHeavy();
    this.#governed.onPressure();
  }

  #cut(victims: readonly Candidate[]): number {
    const { newcomers } = pressure;
    let freed = 0;
    for (const { holder, held } of victims) {
      holder.shed();
      freed += held;
    }
    // Any request that ends is taken for a newcomer, and a wave of cuts would wipe out the count of the real ones.
    pressure.newcomers = newcomers;
    this.#cuts.value += victims.length;
    if (victims.length > 0) warnOfCuts({ streams: victims.length, bytes: freed, client: victims[0]?.holder.address });
    return freed;
  }

  /** V8 knows nothing of the budget, and would keep what has been let go of until its own heap had grown. */
  #collect(tally: Tally, cache: number, overdraft: number, isCurrent: boolean): void {
    const inV8 = (): number => {
      const { used_heap_size: heap, external_memory: buffers } = getHeapStatistics();
      return OUTSIDE_OLD_HEAP_BYTES + heap + buffers;
    };
    const outsideV8 = tally.sockets + tally.connections + tally.decoders;
    const base = (): number => Math.max(WORKER_BASE_BYTES, inV8() - cache - (tally.total - outsideV8));
    // With garbage in it, this can only be too high.
    this.#base = Math.min(this.#base, base());
    const started = performance.now();
    if (started - this.#collectedAt < this.#collectionMs * (overdraft > 0 ? Rest.overdrawn : Rest.usual)) return;
    if (base() - this.#base < LEAST_GARBAGE * this.#budget) return;
    if (inV8() + outsideV8 < REALLY_USED_AT_MOST * this.#budget - OVERDRAFT_WEIGHT * overdraft || !collectAll()) return;
    const finished = performance.now();
    this.#collectedAt = finished;
    this.#collectionMs = finished - started;
    // Buffers are freed in the background, and what has just been cut is still in hand.
    if (isCurrent) this.#base = base();
  }
}
