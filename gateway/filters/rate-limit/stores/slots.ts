import { randomInt } from 'node:crypto';
import { type Booking, type Bucket, type BucketStore, bareBucket, bucketName, type Demand, fits } from '../bucket.ts';

/** A process that has not reported for this long holds nothing. */
export const SLOT_LIFE_MS = 15_000;
const HEARTBEAT_MS = SLOT_LIFE_MS / 3;
/** Each step renews its part of the slots, as all at once would keep requests waiting past their deadline. */
const STEP_MS = 100;
const RETRY_MS = 500;
/** The most buckets whose failed report is retried. The slots of any others expire after `SLOT_LIFE_MS`. */
const MAX_DOUBTFUL = 1000;

/**
 * How many of a bucket's slots one process holds. Each report replaces the last, so a lost call or a Redis restart
 * heals itself.
 */
export interface SlotReport {
  readonly id: string;
  readonly key: string;
  readonly holder: number;
  readonly held: number;
  /** How many more it takes, as far as `limit` allows. */
  readonly wanted: number;
  readonly limit: number;
}

export interface SlotTable {
  /** Gives how many slots the other processes hold, or undefined where the store failed. */
  report(report: SlotReport): Promise<number | undefined>;
}

interface Holding {
  readonly name: string;
  readonly bucket: Bucket;
  held: number;
  /** The count that the table has for this process; undefined where that is unknown. */
  recorded: number | undefined;
  waiting: { demand: Demand; dryRun: boolean; done: () => void }[];
  reporting: Promise<void> | undefined;
}

/** The slots that this process's requests hold in one table. There is an entry for each bucket with a request in flight. */
export class HeldSlots implements BucketStore {
  readonly #table: SlotTable;
  readonly #holder = randomInt(2 ** 47);
  readonly #holdings = new Map<string, Holding>();
  readonly #doubtful = new Map<string, Bucket>();
  #heartbeat: NodeJS.Timeout | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(table: SlotTable) {
    this.#table = table;
  }

  /** Each demand is decided by itself. The caller must release the others if one is refused. */
  async take(demands: readonly Demand[], dryRun: boolean): Promise<void> {
    const asked = demands.map((demand) => {
      const holding = this.#holdingOf(demand);
      this.#reportSoon(holding);
      return new Promise<void>((done) => holding.waiting.push({ demand, dryRun, done }));
    });
    await Promise.all(asked);
  }

  charge(bucket: Bucket, amount: number): Booking {
    const holding = this.#holdingOf(bucket);
    holding.held += amount;
    this.#reportSoon(holding);
    return { at: undefined };
  }

  release(bucket: Bucket, _booking: Booking | undefined, _held: number, refund: number): void {
    this.charge(bucket, -refund);
  }

  /**
   * Reports this process's count of something, such as streams on a paced bucket, and returns the other processes'
   * total.
   */
  census({ id, key }: Pick<Bucket, 'id' | 'key'>, streams: number): Promise<number | undefined> {
    return this.#table.report({ id, key, holder: this.#holder, held: streams, wanted: 0, limit: 0 });
  }

  async close(): Promise<void> {
    clearTimeout(this.#heartbeat);
    await Promise.all([...this.#holdings.values()].map(({ reporting }) => reporting));
    clearTimeout(this.#retry);
  }

  #holdingOf(bucket: Bucket): Holding {
    const name = bucketName(bucket);
    let holding = this.#holdings.get(name);
    if (holding === undefined) {
      holding = { name, bucket: bareBucket(bucket), held: 0, recorded: 0, waiting: [], reporting: undefined };
      this.#holdings.set(name, holding);
      this.#heartbeat ??= setTimeout(() => this.#renewAll(), HEARTBEAT_MS / 2).unref();
    }
    return holding;
  }

  /** Spreads the renewals over half a heartbeat, so that no slot goes more than one and a half without one. */
  #renewAll(due: Holding[] = [...this.#holdings.values()], steps: number = HEARTBEAT_MS / 2 / STEP_MS): void {
    for (const holding of due.splice(0, Math.ceil(due.length / steps))) if (holding.held > 0) this.#renew(holding);
    const next = (): void => (steps > 1 ? this.#renewAll(due, steps - 1) : this.#renewAll());
    const wait = steps > 1 ? STEP_MS : HEARTBEAT_MS / 2;
    this.#heartbeat = this.#holdings.size === 0 ? undefined : setTimeout(next, wait).unref();
  }

  #renew(holding: Holding): void {
    holding.recorded = undefined;
    this.#reportSoon(holding);
  }

  #reportSoon(holding: Holding): void {
    holding.reporting ??= this.#keepReporting(holding);
  }

  async #keepReporting(holding: Holding): Promise<void> {
    // The requests that end and those that begin in this turn make one report.
    await new Promise(setImmediate);
    let answered = true;
    while (holding.waiting.length > 0 || (answered && holding.recorded !== holding.held)) {
      answered = await this.#report(holding);
    }
    holding.reporting = undefined;
    if (holding.held === 0) this.#holdings.delete(holding.name);
    if (!answered) this.#correctLater(holding.bucket);
  }

  /** A call that was not answered in time may still take slots. */
  #correctLater(bucket: Bucket): void {
    if (this.#doubtful.size >= MAX_DOUBTFUL) return;
    this.#doubtful.set(bucketName(bucket), bucket);
    this.#retry ??= setTimeout(() => {
      const buckets = [...this.#doubtful.values()];
      this.#doubtful.clear();
      this.#retry = undefined;
      for (const each of buckets) this.#renew(this.#holdingOf(each));
    }, RETRY_MS).unref();
  }

  async #report(holding: Holding): Promise<boolean> {
    const { bucket, held, waiting } = holding;
    holding.waiting = [];
    const wanted = waiting.filter(({ dryRun }) => !dryRun).length;
    const limit = waiting.at(-1)?.demand.limit ?? bucket.limit;
    const { id, key } = bucket;
    const others = await this.#table.report({ id, key, holder: this.#holder, held, wanted, limit: limit.burst });
    holding.recorded = others === undefined ? undefined : slotsAfter(held, wanted, limit.burst - others);
    for (const { demand, dryRun, done } of waiting) {
      if (others !== undefined) {
        demand.spent = others + holding.held;
        demand.taken = !dryRun && fits(demand.spent, 1, limit);
        if (demand.taken) holding.held++;
      }
      done();
    }
    return others !== undefined;
  }
}

/** How many slots a process holds after its report, where the others leave `room`. */
export function slotsAfter(held: number, wanted: number, room: number): number {
  return Math.max(held, Math.min(held + wanted, room));
}
