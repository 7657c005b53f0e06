import { type Balance, type BucketStore, type Demand, decide, rateOf, spentAfter, spentAt } from '../bucket.ts';
import { overflowKey } from '../keys.ts';

export const MAX_BUCKETS_PER_DESCRIPTOR = 100_000;
/** Past this many in all, a descriptor may still grow to `ASSURED_BUCKETS`, so no tenant crowds the others out. */
export const MAX_BUCKETS = 300_000;
const ASSURED_BUCKETS = 100;

const SWEEP_INTERVAL_MS = 1000;
const SWEPT_PER_INTERVAL = 10_000;
const SWEPT_PER_NEW_KEY = 2;
/** While there are few buckets, a full one stays this long after its use, or a steady client's is made anew each time. */
const LINGER_MS = 30_000;
const FEW_BUCKETS = MAX_BUCKETS / 10;
const INTERVALS_WHILE_FEW = 10;

/** One descriptor's buckets that are not full. */
class Table {
  readonly buckets = new Map<string, Balance>();
  #cursor: Iterator<[string, Balance], undefined> | undefined;

  /** Looks at the next `count` buckets, round and round, and drops the full ones. Gives how many went. */
  sweep(count: number, now: number, linger = 0): number {
    const before = this.buckets.size;
    for (let i = Math.min(count, before); i > 0; i--) {
      let entry = this.#cursor?.next().value;
      if (entry === undefined) {
        this.#cursor = this.buckets.entries();
        entry = this.#cursor.next().value as [string, Balance];
      }
      const [key, balance] = entry;
      if (spentAt(balance, now) === 0 && Math.abs(now - balance.at) >= linger) this.buckets.delete(key);
    }
    return before - this.buckets.size;
  }
}

/** Buckets in this process. Only a full bucket is ever forgotten: evicting any other would refill it. */
export class MemoryStore implements BucketStore {
  readonly #now: () => number;
  readonly #maxPerDescriptor: number;
  readonly #tables = new Map<string, Table>();
  readonly #sweeper: NodeJS.Timeout;
  #size = 0;

  constructor(now: () => number, maxPerDescriptor: number = MAX_BUCKETS_PER_DESCRIPTOR) {
    this.#now = now;
    this.#maxPerDescriptor = maxPerDescriptor;
    let intervals = 0;
    this.#sweeper = setInterval(() => {
      if (this.#size >= FEW_BUCKETS || ++intervals % INTERVALS_WHILE_FEW === 0) this.sweep();
    }, SWEEP_INTERVAL_MS).unref();
  }

  get size(): number {
    return this.#size;
  }

  take(demands: readonly Demand[], dryRun: boolean): undefined {
    const now = this.#now();
    const balances = demands.map((demand) => {
      const balance = this.#find(demand, now);
      demand.spent = spentAt(balance, now);
      return balance;
    });
    decide(demands, dryRun);
    for (let i = 0; i < demands.length; i++) {
      const demand = demands[i] as Demand;
      this.#write(demand, balances[i], spentAfter(demand), now);
    }
  }

  adjust(demand: Demand, amount: number): void {
    const now = this.#now();
    // A refund to a bucket that has filled up and gone is not the overflow bucket's.
    const balance = amount > 0 ? this.#find(demand, now) : this.#tables.get(demand.id)?.buckets.get(demand.key);
    this.#write(demand, balance, Math.max(0, spentAt(balance, now) + amount), now);
  }

  /** Frees the buckets of descriptors that get no new keys. */
  sweep(): void {
    const now = this.#now();
    const portion = Math.ceil(SWEPT_PER_INTERVAL / this.#tables.size);
    const linger = this.#size < FEW_BUCKETS ? LINGER_MS : 0;
    for (const [id, table] of this.#tables) {
      this.#size -= table.sweep(portion, now, linger);
      if (table.buckets.size === 0) this.#tables.delete(id);
    }
  }

  close(): void {
    clearInterval(this.#sweeper);
  }

  /** Points a demand whose key is new, and finds no room, at the overflow bucket. */
  #find(demand: Demand, now: number): Balance | undefined {
    const table = this.#tables.get(demand.id);
    const balance = table?.buckets.get(demand.key);
    if (table === undefined || balance !== undefined) return balance;
    const room = this.#size < MAX_BUCKETS ? this.#maxPerDescriptor : Math.min(ASSURED_BUCKETS, this.#maxPerDescriptor);
    // Only when room is short: the buckets of a generous limit are full again at once, and would be made anew each time.
    if (table.buckets.size > room / 2) this.#size -= table.sweep(SWEPT_PER_NEW_KEY, now);
    if (table.buckets.size < room) return undefined;
    demand.key = overflowKey(demand.tier);
    return table.buckets.get(demand.key);
  }

  #write(demand: Demand, balance: Balance | undefined, spent: number, at: number): void {
    const rate = rateOf(demand.limit);
    if (balance !== undefined) {
      balance.spent = spent;
      balance.at = at;
      balance.rate = rate;
    } else if (spent > 0) {
      const table = this.#tables.get(demand.id) ?? new Table();
      // A copy: a key cut from a request's head would keep the whole head alive.
      table.buckets.set(Buffer.from(demand.key).toString(), { spent, at, rate });
      this.#tables.set(demand.id, table);
      this.#size++;
    }
  }
}
