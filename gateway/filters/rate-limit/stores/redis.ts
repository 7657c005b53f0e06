import { SILENCE_MS } from '../../../redis/silence.ts';
import { throttledWarning } from '../../../telemetry/log.ts';
import { type BucketStore, type Demand, refuses } from '../bucket.ts';
import { redisKey } from '../keys.ts';
import type { RateLimitMetrics } from '../metrics.ts';
import { Batch, headOf } from './batch.ts';
import { KnownBalances } from './known-balances.ts';
import { RedisLink, type Shard } from './link.ts';
import { Status } from './scripts.ts';
import { Settlements } from './settlements.ts';

/** Well before a silent connection is dropped, and with it the reply that would tell what to give back. */
const VOID_AFTER_MS = SILENCE_MS / 2;
const CLOSE_PATIENCE_MS = 3000;
/** Decisions gather for a call while each turn of the event loop brings more, up to these. */
const MAX_TURNS = 8;
const ENOUGH_DECISIONS = 64;

const warnOfFullRedis = throttledWarning('Redis is out of memory, so onStoreFailure applies to rate limits');

/**
 * Buckets in Redis. Decisions that arise together leave together. In a cluster, demands are all-or-none
 * only within a group, and it is for the caller to give back what another group's refusal has made needless.
 */
export class RedisStore implements BucketStore {
  readonly #link: RedisLink;
  readonly #known = new KnownBalances();
  readonly #settlements: Settlements;
  /** By group; only the last of each list has room. */
  #batches = new Map<string, Batch[]>();
  #flushIsDue = false;
  /** The decisions in them. */
  #gathered = 0;

  constructor(url: string, deadline: number, metrics: RateLimitMetrics) {
    this.#link = new RedisLink(url, deadline, metrics.redisCalls, () => this.#settlements.retry());
    this.#settlements = new Settlements(this.#link, this.#known, metrics.lostSettlements);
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

  adjust({ id, key, limit }: Demand, amount: number): void {
    if (amount === 0) return;
    const name = redisKey(id, key);
    this.#known.adjust(name, amount);
    this.#settlements.add(this.#link.groupOf(key), name, limit, amount);
    this.#flushSoon();
  }

  recallIfOver(demand: Demand): boolean {
    return this.#known.recallIfOver(demand);
  }

  ready(): Promise<void> {
    return this.#link.connected;
  }

  async close(): Promise<void> {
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
        reply = await this.#call(batch, shard);
        shard.clockOffset = headOf(reply).time - performance.now();
        // Void yet in time: it was our idea of Redis's clock that was wrong, and the reply has corrected it.
      } while (headOf(reply).status === Status.stale && !abandoned);
      if (abandoned) this.#giveBack(batch, reply);
      else this.#answer(batch, reply);
    } catch (error) {
      if (!abandoned) giveUp((error as Error).message);
    }
    deadlines.stop(watch);
  }

  #call(batch: Batch, { clockOffset }: Shard): Promise<Buffer> {
    const voidAfter = clockOffset === undefined ? 0 : Math.ceil(performance.now() + clockOffset + VOID_AFTER_MS);
    return this.#link.run('take', batch.keys, batch.input(voidAfter));
  }

  #answer(batch: Batch, reply: Buffer): void {
    if (headOf(reply).status === Status.full) warnOfFullRedis({});
    batch.answer(reply, (demands, stopped) => {
      if (!this.#link.isCluster) this.#known.learn(demands, stopped, false);
    });
    batch.finish();
  }

  /** These requests were decided by `onStoreFailure`, so they must not be charged here as well. */
  #giveBack(batch: Batch, reply: Buffer): void {
    if (headOf(reply).status !== Status.done) return;
    batch.answer(reply, (demands) => {
      for (const demand of demands) if (demand.taken) this.adjust(demand, -demand.cost);
    });
  }
}
