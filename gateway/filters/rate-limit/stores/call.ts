import type { LedgerConfig, Limit } from '../../../config.ts';
import type { Booking, Bucket, Demand } from '../bucket.ts';
import { redisKey, slotsKey } from '../keys.ts';
import { storedKeyOf } from '../records/layout.ts';
import type { LeaseRequest, PendingChange } from './change.ts';
import { periodOf } from './script.ts';
import type { SlotReport } from './slots.ts';

/** The most demands in one call, and separately the most other items. Redis serves nobody else during a script. */
export const MAX_ITEMS = 512;

const NUMBER_BYTES = 8;

export interface Decision {
  readonly demands: readonly Demand[];
  readonly dryRun: boolean;
}

export interface SlotRequest {
  readonly report: SlotReport;
  answer(others: number | undefined): void;
}

/** A bucket in a call. It is read and written once, however many decisions meet it. */
export interface Member {
  /** The key of its balance. */
  readonly name: string;
  readonly bucket: Bucket;
  /** From 1. */
  readonly position: number;
  lease: LeaseRequest | undefined;
  /** These are set from the reply. `spent` is as the decisions find it. */
  spent: number;
  credit: number;
  leased: number;
}

function isSameLimit(a: Limit, b: Limit): boolean {
  return a === b || (a.burst === b.burst && a.tokens === b.tokens && a.per === b.per && a.resets === b.resets);
}

/** One run of the Lua script: its input, and its decoded reply. */
export class ScriptCall {
  /** Settles when the demands have their answers. */
  readonly finished: Promise<void>;
  finish: () => void = () => {};
  readonly booking: Booking = { at: undefined };
  readonly members = new Map<string, Member>();
  decisions: Decision[] = [];
  /** The bucket of each demand, in the order of the decisions. */
  readonly met: Member[] = [];
  readonly changes: PendingChange[] = [];
  readonly slots: SlotRequest[] = [];
  /** Whether its callers have stopped waiting. What it takes for them is then given back. */
  isAbandoned = false;
  readonly #demands: number[] = [];
  readonly #changes: number[][] = [];

  constructor() {
    this.finished = new Promise((resolve) => {
      this.finish = resolve;
    });
  }

  /** False where the call is full, or has one of the buckets under another limit. */
  decide(demands: readonly Demand[], dryRun: boolean): boolean {
    if (this.met.length >= MAX_ITEMS) return false;
    const members = demands.map((demand) => this.memberFor(demand, redisKey(demand.id, demand.key)));
    if (members.some(({ bucket }, i) => !isSameLimit(bucket.limit, (demands[i] as Demand).limit))) return false;
    if (!dryRun) this.#demands.push(demands.length);
    for (let i = 0; i < demands.length; i++) {
      const [{ shadow, cost, overdraft = 0 }, member] = [demands[i] as Demand, members[i] as Member];
      this.met.push(member);
      if (!dryRun) this.#demands.push(shadow ? -member.position : member.position, cost, overdraft);
    }
    this.decisions.push({ demands, dryRun });
    return true;
  }

  memberFor(bucket: Bucket, name: string): Member {
    let member = this.members.get(name);
    if (member === undefined) {
      member = { name, bucket, position: this.members.size + 1, lease: undefined, spent: 0, credit: 0, leased: 0 };
      this.members.set(name, member);
    }
    return member;
  }

  /** `releases` has three numbers for each: what was held, what comes back, and when it was booked. */
  change(change: PendingChange, releases: readonly number[]): void {
    const member = this.memberFor(change.bucket, change.name);
    const { least = 0, most = 0 } = change.lease ?? {};
    member.lease = change.lease;
    this.changes.push(change);
    this.#changes.push([member.position, change.amount, change.owed, change.held, least, most, ...releases]);
  }

  /** `previous` is the number of the last call that Redis answered, or 0. */
  encode(receipt: string, number: number, previous: number): { keys: string[]; input: string } {
    const keys = [receipt];
    const terms: number[] = [];
    const ledgers: LedgerConfig[] = [];
    for (const { name, bucket } of this.members.values()) {
      const { id, key, limit, provisional, ledger } = bucket;
      const kind = provisional ? 2 : limit.resets !== undefined || ledger !== undefined ? 1 : 0;
      keys.push(name);
      if (kind > 0) keys.push(storedKeyOf('record', id, key));
      if (ledger?.events !== undefined) keys.push(storedKeyOf('outbox', id, key));
      const position = ledger === undefined ? 0 : ledgers.indexOf(ledger) + 1 || ledgers.push(ledger);
      terms.push(limit.tokens, periodOf(limit), limit.burst, kind, position);
    }
    const slots = this.slots.flatMap(({ report: { id, key, holder, held, wanted, limit } }) => {
      keys.push(slotsKey(id, key));
      return [holder, held, wanted, limit];
    });
    const kept = ledgers.map(({ keepDays, alertAt, events }) => (events ? [keepDays, alertAt] : [keepDays]));
    return { keys, input: JSON.stringify([number, previous, terms, kept, this.#changes, this.#demands, slots]) };
  }

  /** Fills in the members and the bookings. `lostAfter` is negative unless Redis has lost earlier calls. */
  decode(reply: Buffer): { time: number; lostAfter: number; others: number[] } {
    let at = 0;
    const next = (): number => reply.readDoubleLE(NUMBER_BYTES * ++at);
    const [time, lostAfter] = [next(), next()];
    this.booking.at = time;
    for (const { booking } of this.changes) booking.at = time;
    for (const member of this.members.values()) {
      member.spent = next();
      member.credit = next();
      member.leased = next();
    }
    return { time, lostAfter, others: this.slots.map(next) };
  }
}
