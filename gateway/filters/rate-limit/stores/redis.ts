import { setTimeout as sleep } from 'node:timers/promises';
import { throttledWarning } from '../../../services/log.ts';
import type { BalanceStore } from '../balances.ts';
import {
  type Booking,
  type Bucket,
  bareCopy,
  type Demand,
  decide,
  fits,
  type Grant,
  leased,
  required,
  type Spending,
  spentAfter,
  type TokenStore,
} from '../bucket.ts';
import { redisKey } from '../keys.ts';
import type { RateLimitMetrics } from '../metrics.ts';
import { balancesIn } from '../records/balances.ts';
import type { Member, ScriptCall } from './call.ts';
import { Deadlines } from './deadlines.ts';
import { KnownBalances } from './known-balances.ts';
import { Lane, type LaneHost } from './lane.ts';
import { LimiterRedis } from './link.ts';
import type { SlotReport, SlotTable } from './slots.ts';

/**
 * The most buckets whose charges may wait for Redis. Beyond it a quota refuses requests to further buckets, and a rate
 * drops their charges.
 */
export const MAX_WAITING = 50_000;
const CLOSE_PATIENCE_MS = 3000;
/** A stream can wait longer than a request, and to go on without Redis would loosen its cap. */
const LEASE_PATIENCE_MS = 1000;
const LEASE_RETRY_MS = 50;

const warnOfLoss = throttledWarning('Rate limit charges were not delivered to Redis before shutdown');

export interface RedisStoreOptions {
  /** How long a decision waits for Redis. */
  deadline: number;
  metrics: RateLimitMetrics;
  now: () => number;
  /** How many processes draw on that descriptor's buckets. */
  processes: (id: string) => number;
}

function isQuota({ limit, ledger }: Bucket): boolean {
  return limit.resets !== undefined || ledger !== undefined;
}

/**
 * Buckets in Redis. In a Cluster, demands are atomic only within a hash slot, so the caller must refund them if another
 * slot refuses. During an outage each process goes on from the last balance it saw, and assumes that every other
 * process spends as much as it does, so that they share what was left. What they admit is charged when Redis is back.
 */
export class RedisStore implements TokenStore, SlotTable, BalanceStore {
  readonly link: LimiterRedis;
  readonly #options: RedisStoreOptions;
  readonly #known: KnownBalances;
  readonly #host: LaneHost;
  /** By slot, so there are at most 16,384. */
  readonly #lanes = new Map<number, Lane>();

  constructor(url: string, options: RedisStoreOptions) {
    this.link = new LimiterRedis(url, options.deadline);
    this.#options = options;
    this.#known = new KnownBalances(options.now);
    this.#host = {
      link: this.link,
      deadlines: new Deadlines(options.deadline),
      metrics: options.metrics,
      waiting: 0,
      lanesDown: 0,
      refill: (change) => change.refill(options.now(), options.processes(change.bucket.id)),
      answered: (call, lane) => this.#answer(call, lane),
      abandoned: (call, lane) => this.#abandon(call, lane),
    };
  }

  take(demands: readonly Demand[], dryRun: boolean): Promise<void> | undefined {
    if (this.#known.recall(demands, dryRun)) return undefined;
    if (!this.link.isCluster) return this.#take(this.#laneOf(''), demands, dryRun);
    const groups = new Map<Lane, Demand[]>();
    for (const demand of demands) {
      const lane = this.#laneOf(demand.key);
      groups.set(lane, [...(groups.get(lane) ?? []), demand]);
    }
    return Promise.all([...groups].map(([lane, group]) => this.#take(lane, group, dryRun))).then(() => {});
  }

  charge(bucket: Bucket, amount: number, isHeld: boolean): Booking {
    const [lane, name] = [this.#laneOf(bucket.key), redisKey(bucket.id, bucket.key)];
    if (lane.downSince === undefined) {
      this.#known.adjust(name, amount);
      return lane.changeOf(bucket, name).charge(amount, isHeld);
    }
    const { limit, onStoreFailure } = bucket;
    const processes = this.#options.processes(bucket.id);
    this.#known.adjust(name, amount * processes, limit);
    if (amount === 0 || (!isQuota(bucket) && !this.#hasRoom(lane, name))) return { at: undefined };
    const change = lane.changeOf(bucket, name);
    change.refill(this.#options.now(), processes);
    const booking = change.charge(amount, isHeld);
    // Traffic that passed while the rate was not enforced must not lock its clients out afterwards.
    if (onStoreFailure === 'Allow' && limit.resets === undefined)
      change.owed = Math.min(change.owed, limit.burst / processes);
    return booking;
  }

  release(bucket: Bucket, booking: Booking | undefined, held: number, refund: number): void {
    if (refund === 0 && (held === 0 || bucket.ledger?.events === undefined)) return;
    const [lane, name] = [this.#laneOf(bucket.key), redisKey(bucket.id, bucket.key)];
    const wasAlone = lane.downSince !== undefined && booking?.at === undefined;
    this.#known.adjust(name, -refund * (wasAlone ? this.#options.processes(bucket.id) : 1));
    if (isQuota(bucket) || this.#hasRoom(lane, name)) lane.changeOf(bucket, name).release(booking, held, refund);
  }

  async lease(bucket: Bucket, least: number, most: number): Promise<Grant | undefined> {
    const [lane, name] = [this.#laneOf(bucket.key), redisKey(bucket.id, bucket.key)];
    while (!this.link.isClosed && (lane.isUp || performance.now() - (lane.downSince ?? 0) < LEASE_PATIENCE_MS)) {
      const grant = lane.isUp
        ? await new Promise<Grant | undefined>((answer) => lane.lease(bucket, name, { least, most, answer }))
        : undefined;
      if (grant !== undefined) return grant;
      await sleep(LEASE_RETRY_MS);
    }
    if (bucket.onStoreFailure === 'Deny') return undefined;
    if (bucket.onStoreFailure === 'Allow') return { amount: most, spent: 0, booking: this.charge(bucket, most, true) };
    const share =
      leased(this.#known.spent(name) ?? 0, bucket.limit, 0, Number.POSITIVE_INFINITY) /
      this.#options.processes(bucket.id);
    const amount = Math.max(least, Math.min(most, Math.floor(share)));
    const booking = this.charge(bucket, amount, true);
    return { amount, booking, spent: this.#known.spent(name) ?? 0 };
  }

  async report(report: SlotReport): Promise<number | undefined> {
    const lane = this.#laneOf(report.key);
    return lane.isUp ? new Promise((answer) => lane.report({ report, answer })) : undefined;
  }

  async spending(id: string, ofSlots: boolean, key?: string): Promise<Spending[]> {
    return balancesIn(this.link.client).spending(id, ofSlots, key);
  }

  async reset(id: string, key: string): Promise<void> {
    await balancesIn(this.link.client).reset(id, key);
    this.#known.forget(redisKey(id, key));
  }

  /** Waits a little for the charges that are left, and counts the rest as lost. */
  async close(): Promise<void> {
    const deadline = performance.now() + CLOSE_PATIENCE_MS;
    while (this.#host.waiting > 0 && performance.now() < deadline) await sleep(5);
    const buckets = this.#host.waiting;
    this.link.close();
    this.#options.metrics.lostSettlements.value += buckets;
    if (buckets > 0) warnOfLoss({ buckets });
  }

  #laneOf(key: string): Lane {
    const slot = this.link.slotOf(key);
    let lane = this.#lanes.get(slot);
    if (lane === undefined) {
      lane = new Lane(this.#host, this.link.receiptBeside(key));
      this.#lanes.set(slot, lane);
    }
    return lane;
  }

  #hasRoom(lane: Lane, name: string): boolean {
    return this.#host.waiting < MAX_WAITING || lane.changes.has(name);
  }

  #take(lane: Lane, demands: readonly Demand[], dryRun: boolean): Promise<void> | undefined {
    if (lane.isUp) return lane.decide(demands, dryRun);
    this.#decideAlone(lane, demands, dryRun);
    return undefined;
  }

  #decideAlone(lane: Lane, demands: readonly Demand[], dryRun: boolean): void {
    for (const demand of demands) {
      const { id, key, cost, limit, overdraft, onStoreFailure, shadow } = demand;
      const name = redisKey(id, key);
      const spent = this.#known.spent(name, required(demand) * (this.#options.processes(id) - 1));
      const isEmpty = spent !== undefined && !fits(spent, cost, limit, overdraft);
      // A bucket with no allowance may have credit that only Redis knows of.
      const isUnknown =
        onStoreFailure === 'Deny' || (onStoreFailure === 'Local' && spent === undefined && limit.burst === 0);
      const isClosed = isUnknown || (isQuota(demand) && !this.#hasRoom(lane, name));
      demand.storeFailed = true;
      demand.spent = onStoreFailure === 'Allow' || (isClosed && !isEmpty) ? undefined : (spent ?? 0);
      demand.failsClosed = isClosed && demand.spent === undefined && !shadow;
    }
    decide(demands, dryRun || demands.some(({ failsClosed }) => failsClosed));
    for (const demand of demands) if (demand.taken) demand.booking = this.charge(demand, demand.cost, true);
  }

  /** Should the call run after all, its reply is worked out on copies of the demands. */
  #abandon(call: ScriptCall, lane: Lane): void {
    const { decisions } = call;
    call.decisions = decisions.map(({ demands, dryRun }) => ({ demands: demands.map(bareCopy), dryRun }));
    for (const { demands, dryRun } of decisions) this.#decideAlone(lane, demands, dryRun);
    call.finish();
  }

  /** Replays the script's decisions, in order, from the balances that it returned. */
  #answer(call: ScriptCall, lane: Lane): void {
    const { booking, met, isAbandoned } = call;
    for (const member of call.members.values()) {
      const { bucket, lease, leased: amount, spent } = member;
      if (!isAbandoned) lease?.answer({ amount, spent, booking });
      else if (amount > 0) this.release(bucket, booking, amount, amount);
    }
    const refused: Member[] = [];
    let first = 0;
    for (const { demands, dryRun } of call.decisions) {
      for (let i = 0; i < demands.length; i++) (demands[i] as Demand).spent = (met[first + i] as Member).spent;
      const isAdmitted = decide(demands, dryRun);
      for (const demand of demands) {
        const member = met[first++] as Member;
        member.spent = spentAfter(demand);
        demand.booking = booking;
        if (isAbandoned && demand.taken) this.release(demand, booking, demand.cost, demand.cost);
        else if (!isAbandoned && !isAdmitted) refused.push(member);
      }
    }
    for (const { name, bucket, spent, credit } of call.members.values()) {
      const change = lane.changes.size === 0 ? undefined : lane.changes.get(name);
      const others = change && lane.downSince ? change.owed * (this.#options.processes(bucket.id) - 1) : 0;
      this.#known.learn(name, bucket.limit, spent + (change?.net ?? 0) + others, credit);
    }
    for (const { name, bucket, spent } of refused)
      this.#known.trust(name, bucket.limit, spent, bucket.provisional || this.link.isCluster);
    call.finish();
  }
}
