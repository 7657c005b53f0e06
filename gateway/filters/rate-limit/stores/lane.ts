import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { log, throttledWarning } from '../../../services/log.ts';
import { luaScript } from '../../../services/redis/script.ts';
import type { Booking, Bucket, Demand } from '../bucket.ts';
import type { RateLimitMetrics } from '../metrics.ts';
import { MAX_ITEMS, ScriptCall, type SlotRequest } from './call.ts';
import { type LeaseRequest, PendingChange } from './change.ts';
import type { Deadlines } from './deadlines.ts';
import type { LimiterRedis } from './link.ts';
import { METER, RECEIPT_MS } from './script.ts';

/** A receipt is relied on only until shortly before it expires in Redis. */
const RECEIPT_TRUSTED_MS = RECEIPT_MS - 60_000;
const FIRST_RETRY_MS = 25;
const LONGEST_RETRY_MS = 400;
/** A Cluster's shard has thousands of lanes, which together retry no more than 2,000 times a second. */
const RETRY_MS_PER_LANE = 0.5;
/** Decisions are batched while each turn of the event loop brings more, up to these limits. */
const MAX_TURNS = 8;
const ENOUGH_DECISIONS = 64;
const MAX_LOSSES = 8;
/** An error in the script itself, which a repeat would meet again. */
const SCRIPT_FAULT = /(?:^ERR |: )user_script:\d+: /;

const meter = luaScript(METER);
const warnOfOutage = throttledWarning('Redis is not answering rate limit calls, so onStoreFailure applies');
const warnOfLoss = throttledWarning('Rate limit charges could not be delivered to Redis');

/** What a store's lanes share. */
export interface LaneHost {
  readonly link: LimiterRedis;
  readonly deadlines: Deadlines;
  readonly metrics: RateLimitMetrics;
  /** Buckets with a change that Redis has not confirmed. */
  waiting: number;
  lanesDown: number;
  /** The change is about to be sent, after an outage. */
  refill(change: PendingChange): void;
  answered(call: ScriptCall, lane: Lane): void;
  /** The call's decisions have to be made without Redis. */
  abandoned(call: ScriptCall, lane: Lane): void;
}

/**
 * A process's queue of numbered script calls to one Redis hash slot, sent one at a time. A call is retried until it is
 * answered, and its receipt makes it idempotent, so each charge is applied exactly once. A missed deadline marks the
 * lane down: requests stop waiting for it until a call is answered in time.
 */
export class Lane {
  /** On the clock of `performance.now`. */
  downSince: number | undefined;
  readonly changes = new Map<string, PendingChange>();
  readonly #host: LaneHost;
  readonly #receipt: string;
  readonly #calls: ScriptCall[] = [];
  readonly #slots: SlotRequest[] = [];
  /** The intervals, by Redis's clock, whose calls Redis has lost, as in a failover. */
  readonly #losses: { after: number; until: number }[] = [];
  #number = 0;
  #answered = { number: 0, at: 0 };
  #isRunning = false;

  constructor(host: LaneHost, receipt: string) {
    this.#host = host;
    this.#receipt = receipt;
  }

  get isUp(): boolean {
    if (this.downSince === undefined && !this.#host.link.isConnected) this.#fail('it is not connected');
    return this.downSince === undefined;
  }

  /** Call it only while the lane is up. The same holds for `report` and `lease`. */
  decide(demands: readonly Demand[], dryRun: boolean): Promise<void> {
    let call = this.#calls.at(-1);
    if (!call?.decide(demands, dryRun)) {
      call = new ScriptCall();
      call.decide(demands, dryRun);
      this.#calls.push(call);
      this.#start();
    }
    return call.finished;
  }

  report(request: SlotRequest): void {
    this.#slots.push(request);
    this.#start();
  }

  /** A process has one taker of leases for a bucket, so an earlier request that still waits is told to ask again. */
  lease(bucket: Bucket, name: string, request: LeaseRequest): void {
    const change = this.changeOf(bucket, name);
    change.lease?.answer(undefined);
    change.lease = request;
  }

  changeOf(bucket: Bucket, name: string): PendingChange {
    let change = this.changes.get(name);
    if (change === undefined) {
      change = new PendingChange(name, bucket);
      this.changes.set(name, change);
      this.#host.waiting++;
      this.#start();
    } else change.bucket.limit = bucket.limit;
    return change;
  }

  #start(): void {
    if (!this.#isRunning && !this.#host.link.isClosed) void this.#run();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    do {
      await this.#gather();
      const call = this.#nextCall();
      await this.#deliver(call);
      this.#host.waiting -= call.changes.length;
    } while (
      !this.#host.link.isClosed &&
      (this.downSince || this.#calls.length || this.changes.size || this.#slots.length)
    );
    this.#isRunning = false;
  }

  /** Under load this more than halves the calls that Redis must run. In an idle process, a further turn takes microseconds. */
  async #gather(): Promise<void> {
    for (let turns = 0, before = 0; turns < MAX_TURNS; turns++) {
      await turn();
      const gathered = this.#calls[0]?.decisions.length ?? 0;
      if (gathered <= before || gathered >= ENOUGH_DECISIONS) return;
      before = gathered;
    }
  }

  /**
   * Pending changes to the call's own buckets go first, so that a client's next request sees the cost of its last one.
   */
  #nextCall(): ScriptCall {
    const call = this.#calls.shift() ?? new ScriptCall();
    call.slots.push(...this.#slots.splice(0, MAX_ITEMS));
    if (this.changes.size === 0) return call;
    for (const name of call.members.keys()) {
      const change = this.changes.get(name);
      if (change !== undefined) this.#attach(call, change);
    }
    let room = MAX_ITEMS - call.slots.length / 2;
    for (const change of this.changes.values()) {
      if (room <= 0) break;
      if (!call.members.has(change.name)) room -= 1 + this.#attach(call, change);
    }
    return call;
  }

  /** Returns how many releases were attached. Those that do not fit wait for the next call. */
  #attach(call: ScriptCall, change: PendingChange): number {
    this.changes.delete(change.name);
    this.#host.refill(change);
    const releases: number[] = [];
    for (const [booking, { held, refund }] of change.releases) {
      if (releases.length >= 3 * MAX_ITEMS) this.changeOf(change.bucket, change.name).release(booking, held, refund);
      else if (booking === undefined || this.#isKept(booking)) releases.push(held, refund, booking?.at ?? 0);
    }
    call.change(change, releases);
    return releases.length / 3;
  }

  #isKept({ at }: Booking): boolean {
    return at !== undefined && !this.#losses.some(({ after, until }) => at > after && at < until);
  }

  async #deliver(call: ScriptCall): Promise<void> {
    const { link, deadlines, metrics } = this.#host;
    const number = ++this.#number;
    const previous = performance.now() - this.#answered.at < RECEIPT_TRUSTED_MS ? this.#answered.number : 0;
    const { keys, input } = call.encode(this.#receipt, number, previous);
    let inDoubtSince = Number.POSITIVE_INFINITY;
    for (
      let wait = FIRST_RETRY_MS;
      !link.isClosed;
      wait = Math.min(2 * wait, LONGEST_RETRY_MS + this.#host.lanesDown * RETRY_MS_PER_LANE)
    ) {
      const sentAt = performance.now();
      if (sentAt - inDoubtSince > RECEIPT_TRUSTED_MS) return this.#lose(call, 'its fate is unknown');
      const wasSent = link.isConnected;
      const watch = deadlines.start(() => this.#fail('the deadline passed', call));
      let reply: Buffer;
      try {
        if (wasSent && call.members.size > 0) metrics.redisCalls.value++;
        reply = (await meter(link.client, keys, input)) as Buffer;
      } catch (error) {
        const { name, message } = error as Error;
        deadlines.stop(watch);
        this.#fail(message, call);
        if (SCRIPT_FAULT.test(message)) return this.#lose(call, message);
        if (wasSent && name !== 'ReplyError') inDoubtSince = Math.min(inDoubtSince, sentAt);
        await sleep(wait, undefined, { ref: false });
        continue;
      }
      this.#answered = { number, at: sentAt };
      return this.#answer(call, reply, deadlines.stop(watch));
    }
    this.#fail('the connection was closed', call);
  }

  #answer(call: ScriptCall, reply: Buffer, isInTime: boolean): void {
    const { time, lostAfter, others } = call.decode(reply);
    if (lostAfter >= 0) {
      // Zero: Redis has no trace of any call.
      const since = lostAfter > 0 ? new Date(lostAfter).toISOString() : undefined;
      log.error({ since }, 'Redis has lost rate limit charges that it had confirmed');
      this.#host.metrics.lostSettlements.value++;
      if (this.#losses.push({ after: lostAfter, until: time }) > MAX_LOSSES) this.#losses.shift();
    }
    if (isInTime && this.downSince !== undefined) {
      this.downSince = undefined;
      if (--this.#host.lanesDown === 0) log.info('Redis is answering rate limit calls again');
    }
    this.#host.answered(call, this);
    for (const [i, { answer }] of call.slots.entries()) answer(others[i]);
  }

  #fail(reason: string, sent?: ScriptCall): void {
    const wasUp = this.downSince === undefined;
    if (wasUp && !this.#host.link.isClosed) warnOfOutage({ reason });
    if (wasUp) this.#host.lanesDown++;
    this.downSince ??= performance.now();
    for (const call of [...(sent && !sent.isAbandoned ? [sent] : []), ...this.#calls.splice(0)]) {
      call.isAbandoned = true;
      this.#host.abandoned(call, this);
      for (const { lease } of call.changes) lease?.answer(undefined);
      for (const { answer } of call.slots) answer(undefined);
    }
    for (const { answer } of this.#slots.splice(0)) answer(undefined);
    for (const change of wasUp ? this.changes.values() : []) {
      change.lease?.answer(undefined);
      change.lease = undefined;
    }
    this.#start();
  }

  #lose({ changes }: ScriptCall, reason: string): void {
    this.#host.metrics.lostSettlements.value += changes.length;
    warnOfLoss({ buckets: changes.length, reason });
  }
}
