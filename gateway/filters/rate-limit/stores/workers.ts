import { throttledWarning } from '../../../services/log.ts';
import type { WorkerLink } from '../../../services/services.ts';
import type { BalanceStore } from '../balances.ts';
import {
  type Booking,
  type Bucket,
  bareBucket,
  bareCopy,
  type Demand,
  type Grant,
  type Spending,
  type TokenStore,
} from '../bucket.ts';
import { MemoryStore } from './memory.ts';
import type { SlotReport, SlotTable } from './slots.ts';

type Method = 'take' | 'charge' | 'release' | 'lease' | 'report' | 'spending' | 'reset';
type Operation = { [Name in Method]: [Name, ...Parameters<MemoryStore[Name]>] }[Method];
type Outcome = [key: string, spent: number | undefined, taken: boolean, booking: Booking | undefined];

const warn = throttledWarning('The primary process did not answer, so this worker counts by itself');

/** Each operation takes effect before the next begins. */
function run(store: MemoryStore, operations: readonly Operation[]): Promise<unknown[]> {
  const results = operations.map((operation) => {
    const [method, ...parameters] = operation;
    const result = Reflect.apply(store[method], store, parameters);
    return operation[0] === 'take'
      ? operation[1].map(({ key, spent, taken, booking }): Outcome => [key, spent, taken, booking])
      : result;
  });
  return Promise.all(results);
}

/** The pod's buckets, which the primary process keeps for all of its workers. */
export function bucketService(now: () => number = Date.now): (message: unknown) => unknown {
  const store = new MemoryStore(now);
  return (message) => run(store, message as Operation[]);
}

/** A worker's side of `bucketService`: one message for each turn of the event loop. */
export class WorkerStore implements TokenStore, SlotTable, BalanceStore {
  readonly #link: WorkerLink;
  readonly #standIn: MemoryStore;
  #batch: { operations: Operation[]; results: Promise<unknown[]> } | undefined;
  #latest: Promise<unknown> | undefined;

  constructor(link: WorkerLink, standIn: MemoryStore) {
    this.#link = link;
    this.#standIn = standIn;
  }

  async take(demands: readonly Demand[], dryRun: boolean): Promise<void> {
    const outcomes = await this.#call<Outcome[]>(['take', demands.map(bareCopy), dryRun]);
    for (const [i, [key, spent, taken, booking]] of outcomes.entries())
      Object.assign(demands[i] as Demand, { key, spent, taken, booking });
  }

  charge(bucket: Bucket, amount: number): Booking {
    const booking = { at: undefined };
    void this.#call<Booking>(['charge', bareBucket(bucket), amount]).then((made) => Object.assign(booking, made));
    return booking;
  }

  release(bucket: Bucket, booking: Booking | undefined, held: number, refund: number): void {
    if (refund > 0) void this.#call(['release', bareBucket(bucket), booking, held, refund]);
  }

  lease(bucket: Bucket, least: number, most: number): Promise<Grant> {
    return this.#call(['lease', bareBucket(bucket), least, most]);
  }

  report(report: SlotReport): Promise<number> {
    return this.#call(['report', report]);
  }

  spending(id: string, ofSlots: boolean, key?: string): Promise<Spending[]> {
    return this.#call(['spending', id, ofSlots, key]);
  }

  reset(id: string, key: string): Promise<void> {
    return this.#call(['reset', id, key]);
  }

  async close(): Promise<void> {
    await this.#latest;
    this.#standIn.close();
  }

  async #call<Result>(operation: Operation): Promise<Result> {
    if (this.#batch === undefined) {
      const operations: Operation[] = [];
      this.#batch = { operations, results: this.#sendSoon(operations) };
      this.#latest = this.#batch.results;
    }
    const position = this.#batch.operations.push(operation) - 1;
    return (await this.#batch.results)[position] as Result;
  }

  async #sendSoon(operations: readonly Operation[]): Promise<unknown[]> {
    await new Promise((resolve) => setImmediate(resolve));
    this.#batch = undefined;
    try {
      return (await this.#link.call('buckets', operations)) as unknown[];
    } catch (err) {
      warn({ err });
      return run(this.#standIn, operations);
    }
  }
}
