import { causes } from '../../engine/failure.ts';
import type { Memory, ReplayBudget } from '../../engine/memory.ts';
import { throttledWarning } from '../../services/log.ts';
import type { Cell, Metrics } from '../../services/telemetry/metrics.ts';
import { MemoryMonitor, type Monitored } from './monitor.ts';
import { Newcomers, RESERVED_BYTES } from './newcomers.ts';
import type { Admitter, Entrant, EntryVerdict } from './queue.ts';
import { ReadTurns } from './read-turns.ts';
import { largest, type Seen, Shares } from './shares.ts';
import { type Action, headroom, type Reading, TRIGGERS } from './triggers.ts';

/** Workers divide it among them. */
const POD_REPLAY_BYTES = 64 * 1024 * 1024;
const TICK_MS = 100;
/** While nothing grows, there is a survey only after this many ticks. */
const CALM_TICKS = 10;
/** Buffers that have shrunk stay so for this long, or a pile-up would have HTTP/2's windows flap. */
const LEAST_SHORT_TICKS = 50;
/** The part of the room by which traffic may grow between two surveys, however near a trigger it is. */
const LEAST_STEP = 1 / 32;
/** While there is room, a client may hold this many shares before its reads take turns, which makes long uploads 13% slower. */
const SHARES_WITHOUT_TURNS = 4;

const warnOfCuts = throttledWarning('Memory is short, so streams were cut');

export interface ManagerOptions {
  /** This process's, in bytes. Unset, nothing is refused or cut for memory. */
  budget: number | undefined;
  workers: number;
}

export interface Managed extends Monitored {
  /** `isShort` has changed. */
  onShortage(): void;
  /** Told at each survey which clients are over their share, while memory is short or their reads are behind. */
  keepApart(addresses: readonly string[]): void;
  /** Waiting requests may have a new verdict. */
  onRoom(): void;
}

/** Keeps one process within its memory: it reads the monitors, and takes the actions that they trigger. */
export class OverloadManager implements Memory, Admitter {
  isShort = false;
  isFull = false;
  readonly replay: ReplayBudget;
  /** As in `Load`. */
  fullness = 0;
  readonly #managed: Managed;
  readonly #monitor: MemoryMonitor | undefined;
  readonly #newcomers: Newcomers;
  readonly #readTurns = new ReadTurns();
  readonly #cuts: Cell;
  readonly #timer: NodeJS.Timeout;
  #shares = new Shares([], 0);
  /** The headroom of `refuse_over_share` and of `refuse_all` at the last survey. */
  #overShareRoom = Number.POSITIVE_INFINITY;
  #reserveRoom = Number.POSITIVE_INFINITY;
  /** How many more bytes may be taken on before the next survey. */
  #slack = Number.POSITIVE_INFINITY;
  /** What that was just after the last one. */
  #step = Number.POSITIVE_INFINITY;
  #ticks = 0;
  #surveyDue = 0;
  #shortUntil = 0;
  #cuttingUntil = 0;

  constructor({ budget, workers }: ManagerOptions, managed: Managed, metrics: Metrics) {
    this.replay = { limit: Math.floor(POD_REPLAY_BYTES / workers), used: 0 };
    metrics.gauge('hopgate_replay_bytes', 'Memory that holds request bodies for a replay', () => this.replay.used);
    this.#managed = managed;
    this.#monitor = budget === undefined ? undefined : new MemoryMonitor(budget, managed, metrics);
    this.#newcomers = new Newcomers(() => managed.onRoom());
    this.#cuts = metrics.counter('hopgate_memory_cuts_total', 'Streams and connections cut for memory.').series();
    metrics.gauge('hopgate_memory_pressure', '0: there is room. 1: buffers have shrunk. 2: new work is refused.', () =>
      this.#overShareRoom <= 0 ? 2 : Number(this.isShort),
    );
    this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
    this.#survey();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  grew(bytes: number): void {
    this.#slack -= bytes;
    if (this.#slack >= 0) return;
    this.#slack = Number.POSITIVE_INFINITY;
    // Not at once, as the caller is in the middle of a read or a write.
    process.nextTick(() => this.#survey());
  }

  isShortFor(address: string | undefined): boolean {
    return this.isShort && (address === undefined || this.#sharesOf(address) > 1);
  }

  turnOf(address: string, isCostly = false): Promise<void> | undefined {
    const takesTurns = isCostly || this.#sharesOf(address) > (this.isShort ? 1 : SHARES_WITHOUT_TURNS);
    return takesTurns ? this.#readTurns.ask(address) : undefined;
  }

  #sharesOf(address: string): number {
    return this.#shares.of(address).held / this.#shares.share;
  }

  /** Whether there is room for a newcomer of any client's. */
  get #hasRoom(): boolean {
    return this.#newcomers.bytes < this.#overShareRoom;
  }

  verdictFor(address: string | undefined): EntryVerdict {
    if (this.#hasRoom) return 'begin';
    const { held, largest } = this.#shares.of(address);
    // Its largest stream may have ended since the survey, and one transfer after another must never be refused.
    const room = held - largest > this.#shares.share ? this.#overShareRoom : this.#reserveRoom;
    return room <= 0 ? 'refuse' : this.#newcomers.bytes < room ? 'begin' : 'wait';
  }

  /** While memory is short, silent connections must fit too once they speak, as thousands can do so between two surveys. */
  refusesConnection(address: string | undefined): boolean {
    if (this.verdictFor(address) === 'refuse') return true;
    const shares = this.#shares;
    return this.isShort && shares.unheard >= this.#overShareRoom && shares.of(address).unheard > shares.share;
  }

  begin(entrant: Entrant): void {
    if (!this.#hasRoom) entrant.onEnd(this.#shares.reserve(entrant.clientAddress, RESERVED_BYTES));
    this.#newcomers.add(entrant);
  }

  #tick(): void {
    this.#ticks++;
    const isCrowded = this.#newcomers.bytes > this.#step;
    if (this.#ticks >= this.#surveyDue || isCrowded || this.#monitor?.hasSurged) this.#survey();
    this.#newcomers.age();
    this.#managed.onRoom();
  }

  #survey(): void {
    if (this.#monitor === undefined) return;
    const { reading, seen } = this.#monitor.survey(this.#ticks, this.#ticks < this.#cuttingUntil);
    const { room } = reading;
    const shared = TRIGGERS.refuse_over_share.traffic * room;
    this.#shares = new Shares(seen, shared);
    // First, as a connection that is cut while memory is short leaves nothing in the kernel.
    this.#shrinkBuffers(headroom('shrink_buffers', reading) <= this.#newcomers.bytes);
    const isFlooding = (address: string): boolean => this.isShort || this.#readTurns.isBehindWith(address);
    this.#managed.keepApart(this.#shares.heaviest(isFlooding));
    const after = this.#cut(reading, seen);
    const left = (action: Action): number => headroom(action, after);
    this.#overShareRoom = left('refuse_over_share');
    this.#reserveRoom = left('refuse_all');
    this.isFull = this.#reserveRoom <= 0;
    this.fullness = after.traffic / shared;
    this.#step = Math.max(LEAST_STEP * room, left(this.isShort ? 'refuse_over_share' : 'shrink_buffers') / 2);
    this.#slack = this.#step;
    this.#surveyDue = this.#ticks + (headroom('cut_over_share', reading) <= 0 ? 1 : CALM_TICKS);
  }

  #shrinkBuffers(isTriggered: boolean): void {
    if (isTriggered) this.#shortUntil = this.#ticks + LEAST_SHORT_TICKS;
    if (this.isShort === this.#ticks < this.#shortUntil) return;
    this.isShort = !this.isShort;
    this.#managed.onShortage();
  }

  /** Gives the reading without what it has cut. */
  #cut(reading: Reading, seen: Seen[]): Reading {
    let [left, rest] = [reading, seen];
    const cut = (action: Action, choose: (seen: Seen[], wanted: number) => Seen[]): void => {
      const excess = -headroom(action, left);
      if (excess < 0) return;
      // A little more than it must, so that the next bytes need not start it again.
      const victims = new Set(choose(rest, excess + LEAST_STEP * reading.room));
      left = this.#shed([...victims], left);
      rest = rest.filter((each) => !victims.has(each));
    };
    const shares = this.#shares;
    cut('cut_stalled', shares.stalled.bind(shares));
    cut('cut_over_share', shares.overShare.bind(shares));
    cut('cut_largest', largest);
    return left;
  }

  #shed(victims: readonly Seen[], reading: Reading): Reading {
    let bytes = 0;
    for (const victim of victims) {
      victim.holder.shed(victim.isStalled ? causes.stalled : causes.memoryFull);
      bytes += victim.bytes;
    }
    this.#cuts.value += victims.length;
    if (victims.length > 0) {
      this.#cuttingUntil = this.#ticks + CALM_TICKS;
      warnOfCuts({ streams: victims.length, bytes, client: victims[0]?.holder.address });
    }
    return { ...reading, traffic: reading.traffic - bytes, resident: reading.resident - bytes };
  }
}
