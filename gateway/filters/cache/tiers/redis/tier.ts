import type { CachePolicy } from '../../../../config.ts';
import type { HeaderList } from '../../../../engine/headers.ts';
import type { Services } from '../../../../services/services.ts';
import { markNow, type Notice } from '../../purge.ts';
import type { Purges } from '../../purges.ts';
import { DROPPED_CONNECTION_GRACE_MS, freshUntil, staleWindow } from '../../rules/freshness.ts';
import { hasValidator } from '../../rules/storable.ts';
import { BLOCK_BYTES, type Block, blockLength, type Part } from '../../storage/block.ts';
import { type StoredBody, serialOf } from '../../storage/body.ts';
import { Entry, MAX_VARIANTS, selectAmong } from '../../storage/entry.ts';
import type { LockState, SharedLocks, Tier } from '../../storage/tier.ts';
import type { Bookmark } from '../bookmark.ts';
import { WriteQueue } from '../write-queue.ts';
import { labelsOf, STALE_MARK } from './labels.ts';
import { CacheRedis } from './link.ts';
import { PurgeLog } from './purge-log.ts';
import { blockKeys, expireBlocks, unlist } from './purging.ts';
import { blockKey, headsKey, INDEX_KEYS, LABELS_KEY, lockKey, MAX_RETENTION_MS } from './scripts.ts';

/** With its header, a string of this length just fits an allocation of 64 KiB. One of 1 MiB would take 1.25. */
const PIECE_BYTES = 65_536 - 32;
/** More would keep lookups, which share the connection, waiting behind them. */
const WRITE_WINDOW_BYTES = 4 << 20;
/** How long a stale response is kept for the sake of its validator. */
const VALIDATOR_RETENTION_MS = 3600_000;

interface Settings {
  budget: number;
  timeout: number;
  purges: Purges;
  bookmark: Bookmark | undefined;
  /** With the rate limits. */
  isShared: boolean;
}

/** The fleet's tier, which also carries its purges. */
export class RedisTier implements Tier, SharedLocks {
  readonly name = 'redis';
  readonly scope = 'fleet';
  readonly purgeFailure = 'Purged on this pod only: Redis is not answering. The others follow once it is back';
  readonly locks: SharedLocks = this;
  readonly #redis: CacheRedis;
  readonly #log: PurgeLog;
  readonly #writes: WriteQueue;
  readonly #purges: Purges;
  readonly #now: () => number;
  readonly #isShared: boolean;

  constructor(url: string, { metrics, now }: Services, { budget, timeout, purges, bookmark, isShared }: Settings) {
    const errors = metrics.counter('hopgate_cache_redis_errors_total', 'Failed calls to Redis', ['operation']);
    this.#redis = new CacheRedis(url, errors, timeout);
    this.#log = new PurgeLog(this.#redis, (notice) => purges.receive(notice), bookmark);
    this.#writes = new WriteQueue({ window: WRITE_WINDOW_BYTES, budget, stallTimeout: 2 * timeout });
    this.#purges = purges;
    this.#now = now;
    this.#isShared = isShared;
  }

  open(): Promise<void> {
    return this.#log.follow();
  }

  takes(length: number): boolean {
    const { healthy, maxObjectBytes, slowUntil } = this.#redis;
    return healthy && length <= maxObjectBytes && (length <= BLOCK_BYTES || performance.now() >= slowUntil);
  }

  find(key: string, headers: HeaderList): Promise<Entry | undefined> {
    const mark = markNow();
    return this.#redis.inTime(async () => {
      const { client } = this.#redis;
      const heads = (await client.hvals(headsKey(key))).map((json) => Entry.parse(key, json, mark));
      const entry = selectAmong(heads, headers);
      if (entry === undefined || this.#log.willPurge(entry)) return undefined;
      const [fresh, stale] = [labelsOf(entry, entry.body.id), labelsOf(entry, entry.body.id + STALE_MARK)];
      const scores = await client.zmscore(LABELS_KEY, [...fresh, ...stale]);
      if (!scores.slice(0, fresh.length).includes(null)) return entry;
      entry.markStale(this.#now());
      return scores.slice(fresh.length).includes(null) ? undefined : entry;
    });
  }

  async held({ id, length = 0 }: StoredBody, from: number, to: number): Promise<number[]> {
    const keys = this.takes(length) ? blockKeys(id, from, to) : [];
    const found = keys.length > 0 ? await this.#redis.inTime(() => this.#redis.run<number[]>('held', keys)) : [];
    return (found ?? []).map((index) => from + index);
  }

  async read({ id, length = 0 }: StoredBody, number: number): Promise<Part | undefined> {
    const size = blockLength(length, number);
    if (!this.takes(length) || size <= 0) return undefined;
    const fields = Array.from({ length: Math.ceil(size / PIECE_BYTES) }, (_, piece) => String(piece));
    const read = (): Promise<(Buffer | null)[]> => this.#redis.client.hmgetBuffer(blockKey(id, number), ...fields);
    const pieces = await this.#redis.inTime(read, 'block');
    const isSound = pieces?.every((bytes, at) => bytes?.length === Math.min(PIECE_BYTES, size - at * PIECE_BYTES));
    return isSound ? { number, start: 0, bytes: Buffer.concat(pieces as Buffer[]) } : undefined;
  }

  /**
   * Labels first, then the log, then the head. A purge that came before the labels is found in the log, and one that
   * comes after them removes them: either way an older fetch cannot bring an entry back.
   */
  put(entry: Entry, policy: CachePolicy): Promise<void> {
    const redis = this.#redis;
    const { id } = entry.body;
    return this.#write(undefined, async () => {
      if (this.#isShared) await redis.requireRoom();
      const retention = this.#retentionOf(entry, policy);
      await Promise.all([
        redis.run('register', INDEX_KEYS, id, JSON.stringify(labelsOf(entry, id)), retention),
        expireBlocks(redis, id, 'least', retention),
      ]);
      await this.#log.catchUp();
      if (entry.body.dropped || this.#purges.since(entry.mark, entry)) return unlist(redis, id);
      const head = [entry.variant, JSON.stringify(entry.toRecord()), retention, MAX_VARIANTS];
      const displaced = await redis.run<string | null>('putHead', [headsKey(entry.key)], ...head);
      const old = displaced === null ? undefined : Entry.parse(entry.key, displaced, 0)?.body.id;
      if (old !== undefined && old !== id) await unlist(redis, old);
    });
  }

  write(entry: Entry, block: Block, policy: CachePolicy): Promise<void> {
    return this.#write(block, async () => {
      if (this.#isShared) await this.#redis.requireRoom();
      if (entry.body.dropped) return;
      const [key, { bytes }] = [blockKey(entry.body.id, block.number), block];
      const fields: (number | Buffer)[] = [];
      for (let at = 0; at < bytes.length; at += PIECE_BYTES)
        fields.push(at / PIECE_BYTES, bytes.subarray(at, at + PIECE_BYTES));
      // As one transaction, so that a process that dies here leaves no key without an end.
      const transaction = this.#redis.client.multi().hset(key, ...fields);
      const replies = await transaction.pexpire(key, this.#retentionOf(entry, policy)).exec();
      for (const [error] of replies ?? []) if (error) throw error;
    });
  }

  remove({ body }: Entry): void {
    this.#write(undefined, () => unlist(this.#redis, body.id));
  }

  room(): Promise<void> | undefined {
    return this.#writes.room();
  }

  async purge(notice: Notice): Promise<number[]> {
    return (await this.#log.publish(notice)).map(serialOf);
  }

  async lock(name: string, token: string): Promise<LockState> {
    // A Redis that is out of memory refuses a lock, and can still be read.
    const unlessFull = (error: Error): Promise<undefined> | undefined =>
      /OOM command/.test(error.message) ? undefined : Promise.reject(error);
    const take = (): Promise<LockState | undefined> =>
      this.#redis.run<LockState>('lock', [lockKey(name)], token).catch(unlessFull);
    return (await this.#redis.inTime(take)) ?? 'held';
  }

  unlock(name: string, token: string): void {
    this.#redis.run('unlock', [lockKey(name)], token).catch(() => {});
  }

  async flush(): Promise<void> {
    if (!this.#redis.healthy) return;
    await Promise.allSettled([this.#writes.emptied(), this.#log.catchUp()]);
    await this.#log.sendAll().catch(() => {});
  }

  close(): void {
    this.#log.close();
    this.#redis.close();
  }

  #write(block: Block | undefined, work: () => Promise<unknown>): Promise<void> {
    return this.#writes.add(block, async () => {
      if (this.#redis.healthy) await work().catch((error) => this.#redis.report('write', error));
    });
  }

  /** For its lifetime, and then for as long as it could be served stale or validated. */
  #retentionOf(entry: Entry, policy: CachePolicy): number {
    const { freshness } = entry;
    const whileStale = Math.max(
      staleWindow('staleWhileRevalidate', freshness, policy),
      staleWindow('staleIfError', freshness, policy),
      hasValidator(entry.headers) ? VALIDATOR_RETENTION_MS : DROPPED_CONNECTION_GRACE_MS,
    );
    const whileFresh = Math.max(0, freshUntil(freshness, policy) - entry.age(this.#now()));
    return Math.ceil(Math.min(whileFresh + whileStale, MAX_RETENTION_MS));
  }
}
