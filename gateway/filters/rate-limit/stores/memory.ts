import { type BalanceStore, TopSpenders } from '../balances.ts';
import {
  type Balance,
  type Booking,
  type Bucket,
  type Demand,
  decide,
  type Grant,
  leased,
  rateOf,
  type Spending,
  spentAfter,
  spentAt,
  type TokenStore,
} from '../bucket.ts';
import { periodAt } from '../calendar.ts';
import { overflowKey } from '../keys.ts';
import { type Lows, noteLow, takeRefund } from '../refunds.ts';
import { MemorySlots } from './memory-slots.ts';
import type { SlotReport, SlotTable } from './slots.ts';

export const MAX_BUCKETS_PER_DESCRIPTOR = 100_000;
/** Past this many in all, a descriptor may still grow to `ASSURED_BUCKETS`, so that no tenant crowds the others out. */
export const MAX_BUCKETS = 300_000;
const ASSURED_BUCKETS = 100;

const SWEEP_INTERVAL_MS = 1000;
const SWEPT_PER_INTERVAL = 10_000;
const SWEPT_PER_NEW_KEY = 2;
/** While there are few buckets, a full one stays this long after its use, or a steady client's is made anew each time. */
const LINGER_MS = 30_000;
const FEW_BUCKETS = MAX_BUCKETS / 10;
const INTERVALS_WHILE_FEW = 10;

interface Stored extends Balance {
  lows: Lows | undefined;
  /** As `Booking.balance`. */
  number: number;
}

/** One descriptor's buckets that are not full. */
class Table {
  readonly buckets = new Map<string, Stored>();
  #cursor: Iterator<[string, Balance], undefined> | undefined;

  /** Checks the next `count` buckets, round-robin, and drops the full ones. Returns how many it dropped. */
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
export class MemoryStore implements TokenStore, SlotTable, BalanceStore {
  readonly #slots = new MemorySlots();
  readonly #now: () => number;
  readonly #maxPerDescriptor: number;
  readonly #tables = new Map<string, Table>();
  readonly #sweeper: NodeJS.Timeout;
  #size = 0;
  #balances = 0;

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
      demand.spent = spentUnder(demand, balance, now);
      return balance;
    });
    decide(demands, dryRun);
    for (let i = 0; i < demands.length; i++) {
      const demand = demands[i] as Demand;
      const balance = this.#write(demand, balances[i], demand.spent as number, spentAfter(demand), now);
      if (demand.provisional) demand.booking = { at: now, balance };
    }
  }

  charge(bucket: Bucket, amount: number): Booking {
    const now = this.#now();
    const balance = this.#find(bucket, now);
    const spent = spentUnder(bucket, balance, now);
    return { at: now, balance: this.#write(bucket, balance, spent, spent + amount, now) };
  }

  release(bucket: Bucket, booking: Booking | undefined, _held: number, amount: number): void {
    // Not `#find`: a refund to a bucket that has been swept must not go to the overflow bucket.
    const balance = amount > 0 ? this.#tables.get(bucket.id)?.buckets.get(bucket.key) : undefined;
    if (balance === undefined || (booking?.at !== undefined && booking.balance !== balance.number)) return;
    const now = this.#now();
    const [spent, since] = [spentUnder(bucket, balance, now), booking?.at ?? now];
    const refund = takeRefund(balance.lows, spent, amount, since, Math.max(0, now - since) * rateOf(bucket.limit));
    this.#write(bucket, balance, spent, spent - refund, now);
  }

  async lease(bucket: Bucket, least: number, most: number): Promise<Grant> {
    const now = this.#now();
    const balance = this.#find(bucket, now);
    const spent = spentUnder(bucket, balance, now);
    const amount = leased(spent, bucket.limit, least, most);
    const booking = { at: now, balance: this.#write(bucket, balance, spent, spent + amount, now) };
    return { amount, spent: spent + amount, booking };
  }

  async report(report: SlotReport): Promise<number> {
    return this.#slots.report(report, this.#now());
  }

  async spending(id: string, ofSlots: boolean, key?: string): Promise<Spending[]> {
    const now = this.#now();
    const top = new TopSpenders();
    if (ofSlots) for (const held of this.#slots.held(id, now)) if (held.key === (key ?? held.key)) top.add(held);
    const buckets = ofSlots ? undefined : this.#tables.get(id)?.buckets;
    for (const each of key === undefined ? (buckets?.keys() ?? []) : [key]) {
      const balance = buckets?.get(each);
      if (balance !== undefined) top.add({ key: each, spent: spentAt(balance, now), rate: balance.rate });
    }
    return top.list();
  }

  async reset(id: string, key: string): Promise<void> {
    if (this.#tables.get(id)?.buckets.delete(key)) this.#size--;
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
  #find(demand: Bucket, now: number): Stored | undefined {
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

  /** Returns the balance's serial number. */
  #write(bucket: Bucket, found: Stored | undefined, before: number, spent: number, at: number): number | undefined {
    if (found === undefined && spent === 0) return undefined;
    const { limit } = bucket;
    const balance = found ?? this.#add(bucket);
    if (before === 0) balance.number = ++this.#balances;
    balance.spent = spent;
    balance.at = at;
    balance.rate = rateOf(limit);
    balance.until = limit.resets === undefined ? undefined : periodAt(limit.resets, at).end;
    if (!bucket.provisional || spent <= before || limit.resets !== undefined) return balance.number;
    balance.lows ??= [];
    noteLow(balance.lows, at, before);
    return balance.number;
  }

  #add({ id, key }: Bucket): Stored {
    const table = this.#tables.get(id) ?? new Table();
    const balance = { spent: 0, at: 0, rate: 0, until: undefined, lows: undefined, number: 0 };
    // A copy: a key cut from a request's head would keep the whole head alive.
    table.buckets.set(Buffer.from(key).toString(), balance);
    this.#tables.set(id, table);
    this.#size++;
    return balance;
  }
}

/** The limit may have been edited since the balance was written. */
function spentUnder({ limit }: Bucket, balance: Balance | undefined, now: number): number {
  const isOver = balance !== undefined && limit.resets !== undefined && balance.at < periodAt(limit.resets, now).start;
  return isOver ? 0 : spentAt(balance, now);
}
