import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Limit } from '../../../config.ts';
import { throttledWarning } from '../../../telemetry/log.ts';
import type { Cell } from '../../../telemetry/metrics.ts';
import { KEY_PREFIX } from '../keys.ts';
import type { KnownBalances } from './known-balances.ts';
import type { RedisLink } from './link.ts';
import { MAX_ITEMS_PER_CALL, RECEIPT_MS } from './scripts.ts';

/** Buckets with an adjustment waiting. Those of one bucket add up, and count once. */
export const MAX_WAITING = 20_000;
const RETRY_MS = 500;
/** A call is repeated only while its receipt is sure to be there. */
const GIVE_UP_MS = RECEIPT_MS - 60_000;

const warnOfLoss = throttledWarning('Late rate limit costs could not be delivered to Redis');

interface Adjustment {
  readonly key: string;
  readonly limit: Limit;
  amount: number;
}

/** One group's adjustments. It has one numbered call at a time, so that a single receipt covers them all. */
interface Lane {
  readonly group: string;
  readonly waiting: Map<string, Adjustment>;
  call: { number: number; firstSentAt: number; adjustments: Adjustment[] } | undefined;
  inFlight: boolean;
}

/** Delivers late costs and refunds to Redis once each: it keeps them through an outage, and repeats calls in doubt. */
export class Settlements {
  readonly #link: RedisLink;
  readonly #known: KnownBalances;
  readonly #lost: Cell;
  readonly #sender = randomUUID();
  readonly #lanes = new Map<string, Lane>();
  readonly #changed = new Set<Lane>();
  #waiting = 0;
  #lastNumber = 0;
  #retryTimer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(link: RedisLink, known: KnownBalances, lost: Cell) {
    this.#link = link;
    this.#known = known;
    this.#lost = lost;
  }

  add(group: string, key: string, limit: Limit, amount: number): void {
    const lane = this.#lanes.get(group) ?? { group, waiting: new Map(), call: undefined, inFlight: false };
    const earlier = lane.waiting.get(key);
    if (earlier !== undefined) earlier.amount += amount;
    else if (this.#waiting >= MAX_WAITING || this.#closed) this.#lose(1);
    else {
      lane.waiting.set(key, { key, limit, amount });
      this.#waiting++;
      this.#lanes.set(group, lane);
      this.#changed.add(lane);
    }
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
      this.#endCall(lane);
    }
    if (lane.call === undefined && lane.waiting.size === 0) this.#lanes.delete(lane.group);
    else if (this.#link.isConnected && this.#link.shardOf(lane.group).up) void this.#deliver(lane);
    else this.#retryLater();
  }

  async #deliver(lane: Lane): Promise<void> {
    lane.call ??= { number: ++this.#lastNumber, firstSentAt: performance.now(), adjustments: takeSome(lane.waiting) };
    const { number, adjustments } = lane.call;
    const keys = [`${KEY_PREFIX}receipt:${this.#sender}:{${lane.group}}`];
    const input = [number];
    for (const { key, limit, amount } of adjustments) {
      keys.push(key);
      input.push(limit.tokens, limit.per, amount);
    }

    lane.inFlight = true;
    const reply = await this.#link.run('settle', keys, JSON.stringify(input)).catch(() => undefined);
    lane.inFlight = false;
    if (reply === undefined) return this.#retryLater();
    for (const [i, { key, limit }] of adjustments.entries()) {
      this.#known.confirm(key, reply.readDoubleLE(8 * i) + (lane.waiting.get(key)?.amount ?? 0), limit);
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
