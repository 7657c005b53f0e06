import { setTimeout as sleep } from 'node:timers/promises';
import type { Limit } from '../../../config.ts';
import { throttledWarning } from '../../../services/telemetry/log.ts';
import type { Cell } from '../../../services/telemetry/metrics.ts';
import type { Grant } from '../bucket.ts';
import { KEY_PREFIX, lowsKey } from '../keys.ts';
import type { KnownBalances } from './known-balances.ts';
import type { RedisLink } from './link.ts';
import { MAX_ITEMS_PER_CALL, periodOf, RECEIPT_MS } from './scripts.ts';

/** Buckets with an adjustment waiting. Those of one bucket add up, and count once. */
export const MAX_WAITING = 20_000;
const RETRY_MS = 500;
/** A call is repeated only while its receipt is sure to be there. */
export const GIVE_UP_MS = RECEIPT_MS - 60_000;
/** Further refunds to one bucket join the last, and count as taken at the earlier of their times. */
const MAX_REFUNDS = 16;
/** Taken off a refund's age, so that the clock's rounding cannot put it before its own charge. */
const CLOCK_STEP_MS = 2;

const warnOfLoss = throttledWarning('Late rate limit costs could not be delivered to Redis');

/** A bucket by its key in Redis. */
export interface Target {
  readonly group: string;
  readonly key: string;
  readonly limit: Limit;
  readonly provisional: boolean;
}

export interface LeaseRequest {
  readonly least: number;
  readonly most: number;
  answer(grant: Grant | undefined): void;
}

/** All that waits for one bucket. */
interface Adjustment {
  readonly target: Target;
  charge: number;
  readonly refunds: { amount: number; since: number }[];
  lease: LeaseRequest | undefined;
}

function netOf(adjustment: Adjustment | undefined): number {
  return adjustment?.refunds.reduce((net, { amount }) => net - amount, adjustment.charge) ?? 0;
}

/** One group's adjustments. It has one numbered call at a time, so that a single receipt covers them all. */
interface Lane {
  readonly group: string;
  readonly waiting: Map<string, Adjustment>;
  call: { number: number; firstSentAt: number; adjustments: Adjustment[] } | undefined;
  inFlight: boolean;
}

/** Delivers late costs, refunds and leases to Redis once each: it keeps them through an outage, and repeats calls in doubt. */
export class Settlements {
  readonly #link: RedisLink;
  readonly #known: KnownBalances;
  readonly #lost: Cell;
  readonly #now: () => number;
  readonly #lanes = new Map<string, Lane>();
  readonly #changed = new Set<Lane>();
  #waiting = 0;
  #lastNumber = 0;
  #retryTimer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(link: RedisLink, known: KnownBalances, lost: Cell, now: () => number) {
    this.#now = now;
    this.#link = link;
    this.#known = known;
    this.#lost = lost;
  }

  /** A negative amount gives back what was taken at `since`. */
  add(target: Target, amount: number, since: number): void {
    const adjustment = this.#adjustmentOf(target);
    const last = adjustment?.refunds.at(-1);
    if (adjustment === undefined) this.#lose(1);
    else if (amount > 0) adjustment.charge += amount;
    else if (last === undefined || adjustment.refunds.length < MAX_REFUNDS)
      adjustment.refunds.push({ amount: -amount, since });
    else Object.assign(last, { amount: last.amount - amount, since: Math.min(last.since, since) });
  }

  /** A process has one taker of leases for a bucket, so an earlier request that still waits has been given up. */
  lease(target: Target, request: LeaseRequest): void {
    const adjustment = this.#adjustmentOf(target);
    (adjustment === undefined ? request : adjustment.lease)?.answer(undefined);
    if (adjustment !== undefined) adjustment.lease = request;
  }

  /** Undefined where there is no room for another. */
  #adjustmentOf(target: Target): Adjustment | undefined {
    const { group, key } = target;
    const lane = this.#lanes.get(group) ?? { group, waiting: new Map(), call: undefined, inFlight: false };
    const earlier = lane.waiting.get(key);
    if (earlier !== undefined || this.#waiting >= MAX_WAITING || this.#closed) return earlier;
    const adjustment = { target, charge: 0, refunds: [], lease: undefined };
    lane.waiting.set(key, adjustment);
    this.#waiting++;
    this.#lanes.set(group, lane);
    this.#changed.add(lane);
    return adjustment;
  }

  flush(): void {
    for (const lane of this.#changed) this.#send(lane);
    this.#changed.clear();
  }

  retry(): void {
    for (const lane of this.#lanes.values()) this.#send(lane);
  }

  /** Waits up to `patience` ms for what is left, and counts the rest as lost. */
  async close(patience: number): Promise<void> {
    const deadline = performance.now() + patience;
    this.retry();
    while (this.#lanes.size > 0 && this.#link.isConnected && performance.now() < deadline) await sleep(5);
    this.#closed = true;
    clearTimeout(this.#retryTimer);
    if (this.#waiting > 0) this.#lose(this.#waiting);
  }

  #send(lane: Lane): void {
    // A lane that ended before its flush may have a successor in its group.
    if (lane.inFlight || this.#closed || this.#lanes.get(lane.group) !== lane) return;
    if (lane.call !== undefined && performance.now() - lane.call.firstSentAt > GIVE_UP_MS) {
      this.#lose(lane.call.adjustments.length);
      for (const { lease } of lane.call.adjustments) lease?.answer(undefined);
      this.#endCall(lane);
    }
    if (lane.call === undefined && lane.waiting.size === 0) this.#lanes.delete(lane.group);
    else if (this.#link.isConnected && this.#link.shardOf(lane.group).up) void this.#deliver(lane);
    else this.#retryLater();
  }

  async #deliver(lane: Lane): Promise<void> {
    lane.call ??= { number: ++this.#lastNumber, firstSentAt: performance.now(), adjustments: takeSome(lane.waiting) };
    const { number, adjustments } = lane.call;
    const keys = [
      `${KEY_PREFIX}receipt:${this.#link.sender}:{${lane.group}}`,
      ...adjustments.map(({ target }) => target.key),
    ];
    const input = [number, adjustments.length];
    const now = this.#now();
    for (const { target, charge, refunds, lease } of adjustments) {
      const { key, limit, provisional } = target;
      const lows = provisional && limit.resets === undefined ? keys.push(lowsKey(key)) : 0;
      input.push(
        limit.tokens,
        periodOf(limit),
        limit.burst,
        lows,
        charge,
        lease?.least ?? 0,
        lease?.most ?? 0,
        refunds.length,
      );
      for (const { amount, since } of refunds) input.push(amount, Math.max(0, now - since - CLOCK_STEP_MS));
    }

    lane.inFlight = true;
    const reply = await this.#link.run('settle', keys, JSON.stringify(input)).catch(() => undefined);
    lane.inFlight = false;
    if (reply === undefined) return this.#retryLater();
    for (const [i, { target, lease }] of adjustments.entries()) {
      const [spent, amount] = [reply.readDoubleLE(16 * i), reply.readDoubleLE(16 * i + 8)];
      this.#known.confirm(target.key, spent + netOf(lane.waiting.get(target.key)), target.limit);
      lease?.answer({ amount, spent });
    }
    this.#endCall(lane);
    this.#send(lane);
  }

  #endCall(lane: Lane): void {
    this.#waiting -= lane.call?.adjustments.length ?? 0;
    lane.call = undefined;
  }

  #retryLater(): void {
    if (this.#closed) return;
    this.#retryTimer ??= setTimeout(() => {
      this.#retryTimer = undefined;
      this.retry();
    }, RETRY_MS).unref();
  }

  #lose(buckets: number): void {
    this.#lost.value += buckets;
    warnOfLoss({ buckets });
  }
}

function takeSome(waiting: Map<string, Adjustment>): Adjustment[] {
  const taken: Adjustment[] = [];
  for (const [key, adjustment] of waiting) {
    waiting.delete(key);
    if (taken.push(adjustment) === MAX_ITEMS_PER_CALL) break;
  }
  return taken;
}
