import { bareCopy, type Demand, decide, refuses, spentAfter, spentAt } from '../bucket.ts';
import { lowsKey, redisKeyFrom, redisKeyStart } from '../keys.ts';
import { MAX_ITEMS_PER_CALL, periodOf, Status, VALUE_BYTES } from './scripts.ts';

interface Decision {
  demands: readonly Demand[];
  readonly dryRun: boolean;
}

/** The buckets of one descriptor in a call. Many descriptors have one, or the same for a run of requests. */
interface Buckets {
  readonly keyStart: string;
  lastKey: string;
  lastPosition: number;
  /** By key, once there are two. */
  positions: Map<string, number> | undefined;
}

const HEAD_BYTES = 16;

export function headOf(reply: Buffer): { status: number; time: number } {
  return { status: reply.readDoubleLE(0), time: reply.readDoubleLE(8) };
}

/** Of each key in the call, at the reply's time. */
function spendingIn(reply: Buffer, time: number): number[] {
  const spending: number[] = [];
  for (let start = HEAD_BYTES; start < reply.length; start += VALUE_BYTES) {
    const [spent, at] = [reply.readDoubleLE(start), reply.readDoubleLE(start + 8)];
    spending.push(spentAt({ spent, at, rate: reply.readDoubleLE(start + 16) }, time));
  }
  return spending;
}

/** The decisions of one script call. A bucket that several of them meet is read and written once. */
export class Batch {
  /** Settles when the demands have their answers, or will get none. */
  readonly finished: Promise<void>;
  finish: () => void = () => {};
  /** By descriptor, then by key: joining the two for each lookup would copy and hash a new string. */
  readonly #buckets = new Map<string, Buckets>();
  readonly #decisions: Decision[] = [];
  /** Of each demand's key in the call, through all decisions. */
  readonly #positions: number[] = [];
  readonly #keys: string[] = [];
  /** Of the keys whose refunds are bounded by their lows. */
  readonly #withLows: number[] = [];
  readonly #rates: number[] = [];
  readonly #charges: number[] = [];

  constructor() {
    this.finished = new Promise((resolve) => {
      this.finish = resolve;
    });
  }

  get isFull(): boolean {
    return this.#positions.length >= MAX_ITEMS_PER_CALL;
  }

  add(demands: readonly Demand[], dryRun: boolean): void {
    if (!dryRun) this.#charges.push(demands.length);
    for (const demand of demands) {
      const position = this.#positionOf(demand);
      this.#positions.push(position);
      const room = demand.limit.burst + (demand.overdraft ?? 0);
      if (!dryRun) this.#charges.push(demand.shadow ? -1 - position : 1 + position, demand.cost, room);
    }
    this.#decisions.push({ demands, dryRun });
  }

  /** As JSON. The time is set apart, as a number that large would make V8 print all the others as fractions, slowly. */
  input(voidAfter: number, call: number): string {
    const numbers = [call, this.#keys.length, ...this.#rates, ...this.#withLows, ...this.#charges];
    return `[${voidAfter},${JSON.stringify(numbers).slice(1)}`;
  }

  keys(record: string): string[] {
    const keys = this.#keys;
    return [...keys, ...this.#withLows.map((number) => lowsKey(keys[number - 1] as string)), record];
  }

  /** Answers the demands, by making in order the decisions that the script made, and shows each to `visit`. */
  answer(reply: Buffer, visit: (demands: readonly Demand[], stopped: boolean) => void): void {
    const { status, time } = headOf(reply);
    const spent = spendingIn(reply, time);
    const positions = this.#positions;
    let next = 0;
    for (const { demands, dryRun } of this.#decisions) {
      const first = next;
      for (const demand of demands) demand.spent = spent[positions[next++] as number];
      if (status === Status.full && !dryRun && !demands.some(refuses)) {
        // A full Redis can still refuse, but it could not record an admission.
        for (const demand of demands) demand.spent = undefined;
        continue;
      }
      const admitted = decide(demands, dryRun);
      for (let i = 0; i < demands.length; i++) spent[positions[first + i] as number] = spentAfter(demands[i] as Demand);
      visit(demands, !admitted);
    }
  }

  /** Lets the requests go on unanswered. A late reply is then worked out on copies, as they were sent. */
  abandon(): void {
    for (const decision of this.#decisions) decision.demands = decision.demands.map(bareCopy);
    this.finish();
  }

  #positionOf(demand: Demand): number {
    const { id, key } = demand;
    const buckets = this.#buckets.get(id);
    if (buckets === undefined) {
      const keyStart = redisKeyStart(id);
      const lastPosition = this.#addKey(keyStart, demand);
      this.#buckets.set(id, { keyStart, lastKey: key, lastPosition, positions: undefined });
      return lastPosition;
    }
    if (key === buckets.lastKey) return buckets.lastPosition;
    buckets.positions ??= new Map<string, number>().set(buckets.lastKey, buckets.lastPosition);
    let position = buckets.positions.get(key);
    if (position === undefined) {
      position = this.#addKey(buckets.keyStart, demand);
      buckets.positions.set(key, position);
    }
    buckets.lastKey = key;
    buckets.lastPosition = position;
    return position;
  }

  #addKey(keyStart: string, { key, limit, provisional }: Demand): number {
    this.#rates.push(limit.tokens, periodOf(limit));
    const count = this.#keys.push(redisKeyFrom(keyStart, key));
    if (provisional && limit.resets === undefined) this.#withLows.push(count);
    return count - 1;
  }
}
