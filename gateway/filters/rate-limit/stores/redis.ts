import { SILENCE_MS } from '../../../services/redis/silence.ts';
import { throttledWarning } from '../../../services/telemetry/log.ts';
import { type Bucket, type Demand, type Grant, refuses, type Spending, type TokenStore } from '../bucket.ts';
import { lowsKey, redisKey } from '../keys.ts';
import type { RateLimitMetrics } from '../metrics.ts';
import { balancesIn } from '../records/balances.ts';
import type { Balances } from './balances.ts';
import { Batch, headOf } from './batch.ts';
import { CallRecords } from './call-records.ts';
import { Deadlines } from './deadlines.ts';
import { KnownBalances } from './known-balances.ts';
import { RedisLink, type Shard } from './link.ts';
import { RedisSlots } from './redis-slots.ts';
import { Status } from './scripts.ts';
import { Settlements, type Target } from './settlements.ts';
import type { SlotReport, SlotTable } from './slots.ts';

/** Well before a silent connection is dropped, and with it the reply that would tell what to give back. */
const VOID_AFTER_MS = SILENCE_MS / 2;
const CLOSE_PATIENCE_MS = 3000;
/** A stream can wait longer than a request, and to go on without Redis would loosen its cap. */
const LEASE_DEADLINE_MS = 1000;
/** Decisions gather for a call while each turn of the event loop brings more, up to these. */
const MAX_TURNS = 8;
const ENOUGH_DECISIONS = 64;

const warnOfFullRedis = throttledWarning('Redis is out of memory, so onStoreFailure applies to rate limits');

/**
 * Buckets in Redis. Decisions that arise together leave together. In a cluster, demands are all-or-none
 * only within a group, and it is for the caller to give back what another group's refusal has made needless.
 */
export class RedisStore implements TokenStore, SlotTable, Balances {
  readonly #link: RedisLink;
  readonly #known = new KnownBalances();
  readonly #settlements: Settlements;
  readonly #records: CallRecords;
  readonly #slots: RedisSlots;
  readonly #leaseDeadlines: Deadlines;
  readonly #now: () => number;
  /** By group; only the last of each list has room. */
  #batches = new Map<string, Batch[]>();
  #flushIsDue = false;
  /** The decisions in them. */
  #gathered = 0;

  constructor(url: string, deadline: number, metrics: RateLimitMetrics, now: () => number = Date.now) {
    this.#link = new RedisLink(url, deadline, metrics.redisCalls, () => this.#settlements.retry());
    this.#settlements = new Settlements(this.#link, this.#known, metrics.lostSettlements, now);
    this.#records = new CallRecords(this.#link, metrics.lostSettlements);
    this.#slots = new RedisSlots(this.#link);
    this.#leaseDeadlines = new Deadlines(Math.max(deadline, LEASE_DEADLINE_MS));
    this.#now = now;
  }

  take(demands: readonly Demand[], dryRun: boolean): Promise<void> | undefined {
    if (!this.#link.isConnected || this.#known.recall(demands, dryRun)) return undefined;
    if (!this.#link.isCluster) return this.#enqueue(demands, dryRun);

    const groups = new Map<string, Demand[]>();
    for (const demand of demands) groups.set(demand.key, [...(groups.get(demand.key) ?? []), demand]);
    return Promise.all([...groups.values()].map((group) => this.#enqueue(group, dryRun))).then(() => {
      this.#known.learn(demands, dryRun || demands.some(refuses), groups.size > 1);
    });
  }

  adjust(bucket: Bucket, amount: number, since?: number): void {
    if (amount === 0) return;
    const target = this.#targetOf(bucket);
    this.#known.adjust(target.key, amount);
    this.#settlements.add(target, amount, since ?? this.#now());
    this.#flushSoon();
  }

  async lease(bucket: Bucket, least: number, most: number): Promise<Grant | undefined> {
    const target = this.#targetOf(bucket);
    const shard = this.#link.shardOf(target.group);
    if (!this.#link.isConnected || !shard.up) return undefined;
    return new Promise((resolve) => {
      const watch = this.#leaseDeadlines.start(() => {
        this.#link.fail(shard, target.group, 'the deadline passed');
        resolve(undefined);
      });
      const answer = (grant: Grant | undefined): void => {
        if (this.#leaseDeadlines.stop(watch)) resolve(grant);
        else this.adjust(bucket, -(grant?.amount ?? 0));
      };
      this.#settlements.lease(target, { least, most, answer });
      this.#flushSoon();
    });
  }

  report(report: SlotReport): Promise<number | undefined> {
    return this.#slots.report(report);
  }

  async spending(id: string, ofSlots: boolean, key?: string): Promise<Spending[]> {
    return balancesIn(this.#link.client).spending(id, ofSlots, key);
  }

  async reset(id: string, key: string): Promise<void> {
    const name = redisKey(id, key);
    await this.#link.client.del(name, lowsKey(name));
    this.#known.forget(name);
  }

  #targetOf({ id, key, limit, provisional }: Bucket): Target {
    return { group: this.#link.groupOf(key), key: redisKey(id, key), limit, provisional };
  }

  recallIfOver(demand: Demand): boolean {
    return this.#known.recallIfOver(demand);
  }

  ready(): Promise<void> {
    return this.#link.connected;
  }

  async close(): Promise<void> {
    this.#records.close();
    await this.#settlements.close(CLOSE_PATIENCE_MS);
    this.#link.close();
  }

  #enqueue(demands: readonly Demand[], dryRun: boolean): Promise<void> | undefined {
    const group = this.#link.groupOf((demands[0] as Demand).key);
    let batches = this.#batches.get(group);
    if (batches === undefined) {
      if (!this.#link.shardOf(group).up) return undefined;
      batches = [new Batch()];
      this.#batches.set(group, batches);
      this.#flushSoon();
    } else if (batches.at(-1)?.isFull) batches.push(new Batch());
    const batch = batches.at(-1) as Batch;
    batch.add(demands, dryRun);
    this.#gathered++;
    return batch.finished;
  }

  #flushSoon(): void {
    if (this.#flushIsDue) return;
    this.#flushIsDue = true;
    setImmediate(() => this.#flushOrGather(1, 0));
  }

  /** A call costs this process as much as twenty decisions in it. When it is idle, a further turn takes microseconds. */
  #flushOrGather(turn: number, before: number): void {
    const gathered = this.#gathered;
    if (gathered > before && gathered < ENOUGH_DECISIONS && turn < MAX_TURNS)
      setImmediate(() => this.#flushOrGather(turn + 1, gathered));
    else this.#link.together(() => this.#flush());
  }

  #flush(): void {
    const due = this.#batches;
    this.#batches = new Map();
    this.#flushIsDue = false;
    this.#gathered = 0;
    // First, so that a client's next request meets the cost of its last one.
    this.#settlements.flush();
    for (const [group, batches] of due) {
      const shard = this.#link.shardOf(group);
      for (const batch of batches) void this.#send(batch, shard, group);
    }
  }

  async #send(batch: Batch, shard: Shard, group: string): Promise<void> {
    const { deadlines } = this.#link;
    const record = this.#records.open(group);
    const sentAt = this.#now();
    let abandoned = false;
    const giveUp = (reason: string): void => {
      abandoned = true;
      batch.abandon();
      this.#link.fail(shard, group, reason);
    };
    const watch = deadlines.start(() => giveUp('the deadline passed'));
    try {
      let reply: Buffer;
      do {
        reply = await this.#link.decide(batch.keys(record.key), batch.input(voidAfter(shard), record.number));
        shard.clockOffset = headOf(reply).time - performance.now();
        // Void yet in time: it was our idea of Redis's clock that was wrong, and the reply has corrected it.
      } while (headOf(reply).status === Status.stale && !abandoned);
      this.#records.release(record);
      if (abandoned) this.#giveBack(batch, reply, sentAt);
      else this.#answer(batch, reply);
    } catch (error) {
      if (!abandoned) giveUp((error as Error).message);
      void this.#records.recover(record, VOID_AFTER_MS).then((reply) => reply && this.#giveBack(batch, reply, sentAt));
    }
    deadlines.stop(watch);
  }

  #answer(batch: Batch, reply: Buffer): void {
    if (headOf(reply).status === Status.full) warnOfFullRedis({});
    batch.answer(reply, (demands, stopped) => {
      if (!this.#link.isCluster) this.#known.learn(demands, stopped, false);
    });
    batch.finish();
  }

  /** These requests were decided by `onStoreFailure`, so they must not be charged here as well. */
  #giveBack(batch: Batch, reply: Buffer, since: number): void {
    if (headOf(reply).status !== Status.done) return;
    batch.answer(reply, (demands) => {
      for (const demand of demands) if (demand.taken) this.adjust(demand, -demand.cost, since);
    });
  }
}

function voidAfter({ clockOffset }: Shard): number {
  return clockOffset === undefined ? 0 : Math.ceil(performance.now() + clockOffset + VOID_AFTER_MS);
}
