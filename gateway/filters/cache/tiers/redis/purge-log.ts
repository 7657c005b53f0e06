import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { throttledWarning } from '../../../../services/log.ts';
import { covers, EVERYTHING, MAX_RECENT_PURGES, type Notice, type Purgeable } from '../../purge.ts';
import { serially, within } from '../../waiting.ts';
import type { Bookmark } from '../bookmark.ts';
import type { CacheRedis } from './link.ts';
import { carryOut, logAgain } from './purging.ts';
import { INDEX_KEYS, LOG_KEY } from './scripts.ts';

const POLL_MS = 200;
const MEASURE_MS = 5000;
const RENEW_MS = 3600_000;
/** A disk that takes longer than this to give its bookmark is emptied. */
const OPEN_TIMEOUT_MS = 60_000;
const PAGE = 500;
/** When the log is lost, each process logs again the purges that it sent within this time. */
const RESENT_MS = 15_000;
/** A process that has read the log within this time misses no purge when the log is lost. */
const IN_TOUCH_MS = 5000;
/** The bound on purges that Redis has not confirmed: some 40,000 URLs. */
const MAX_UNSENT_BYTES = 16 << 20;
const UNSENT_OVERHEAD_BYTES = 200;

const warnOfLoss = throttledWarning('The cache is emptied, as Redis no longer has the purges that it may have missed');
const warnOfWidening = throttledWarning('Too many purges wait for Redis, so a whole namespace will be purged instead');

interface Unsent {
  notice: Notice;
  send: typeof carryOut;
}

/**
 * The fleet's purges, as a Redis stream that each process reads from where it stopped. Unlike with publish and
 * subscribe, one that was cut off misses nothing, or else knows that it has and empties its tiers.
 *
 * Redis may evict the stream like any key. Each process then logs its own recent purges again, so those that are in
 * touch read the new stream from its start and keep what they have.
 */
export class PurgeLog {
  readonly #redis: CacheRedis;
  readonly #receive: (notice: Notice) => void;
  readonly #bookmark: Bookmark | undefined;
  /** Keyed by what they purge, so that many writes to one URL make one purge. */
  readonly #unsent = new Map<string, Unsent>();
  #unsentBytes = 0;
  readonly #sent = new LRUCache<string, Notice>({ max: MAX_RECENT_PURGES, ttl: RESENT_MS });
  #position: string | undefined;
  #readAt = Number.NEGATIVE_INFINITY;
  #measuredAt = Number.NEGATIVE_INFINITY;
  #renewedAt = 0;
  #following: Promise<void> | undefined;
  #closed = false;

  /** Resolves once every notice that was logged before this call has been received. */
  readonly catchUp = serially(() => this.#read());
  /** Resolves once Redis has taken every purge so far, with what each covered. */
  readonly sendAll = serially(() => this.#send());

  constructor(redis: CacheRedis, receive: (notice: Notice) => void, bookmark: Bookmark | undefined) {
    this.#redis = redis;
    this.#receive = receive;
    this.#bookmark = bookmark;
  }

  /** Settles after the first attempt to read the log. */
  follow(): Promise<void> {
    this.#following ??= this.#begin();
    return this.#following;
  }

  /** Whether a purge that Redis has not taken yet covers it. */
  willPurge(entry: Purgeable): boolean {
    for (const { notice, send } of this.#unsent.values())
      if (send === carryOut && covers(notice.purge, entry)) return true;
    return false;
  }

  /** The ids of the bodies that it covered. After a rejection it is still sent, until Redis has taken it. */
  async publish(notice: Notice): Promise<string[]> {
    // A copy, whose strings do not keep a whole request's head alive.
    let kept = structuredClone(notice);
    if (this.#unsentBytes > MAX_UNSENT_BYTES && !this.#unsent.has(nameOf(kept))) {
      const { namespace } = kept.purge;
      warnOfWidening({ namespace });
      kept = { id: randomUUID(), purge: { ...EVERYTHING, namespace } };
    }
    this.#enqueue(nameOf(kept), { notice: kept, send: carryOut });
    if (!this.#redis.isConnected) await this.follow();
    return (await this.sendAll()).get(nameOf(kept)) ?? [];
  }

  close(): void {
    this.#closed = true;
  }

  #enqueue(name: string, unsent: Unsent): void {
    if (!this.#unsent.has(name)) this.#unsentBytes += weightOf(name);
    this.#unsent.set(name, unsent);
  }

  async #send(): Promise<Map<string, string[]>> {
    const covered = new Map<string, string[]>();
    if (this.#unsent.size === 0) return covered;
    try {
      if (!this.#redis.isConnected) throw new Error('Redis is not connected');
      for (const all = [...this.#unsent]; all.length > 0; ) {
        const page = all.splice(0, PAGE).map(async ([name, unsent]) => {
          if (unsent.send === carryOut) this.#sent.set(unsent.notice.id, unsent.notice);
          covered.set(name, await unsent.send(this.#redis, unsent.notice));
          if (this.#unsent.get(name) === unsent && this.#unsent.delete(name)) this.#unsentBytes -= weightOf(name);
        });
        await Promise.all(page);
      }
      return covered;
    } catch (error) {
      this.#redis.report('purge', error);
      throw error;
    }
  }

  async #begin(): Promise<void> {
    const stored = this.#bookmark && within(this.#bookmark.stored(), OPEN_TIMEOUT_MS).catch(() => undefined);
    [, this.#position] = await Promise.all([this.#redis.connect(), stored]);
    this.#redis.client.on('close', () => this.#loseTouch());
    await this.#poll();
    this.#keepPolling();
  }

  #loseTouch(): void {
    this.#readAt = Number.NEGATIVE_INFINITY;
  }

  async #keepPolling(): Promise<void> {
    while (!this.#closed) await sleep(POLL_MS, 0, { ref: false }).then(() => this.#poll());
  }

  async #poll(): Promise<void> {
    try {
      await this.catchUp();
      if (performance.now() - this.#measuredAt > MEASURE_MS) {
        this.#measuredAt = performance.now();
        await this.#redis.measure();
      }
      this.#redis.healthy = !this.#closed;
      this.sendAll().catch(() => {});
    } catch (error) {
      this.#loseTouch();
      this.#redis.healthy = false;
      this.#redis.report('follow', error);
    }
  }

  async #read(): Promise<void> {
    for (let count = PAGE; count === PAGE; ) {
      const from = this.#position;
      const records = from === undefined ? [] : await this.#redis.client.xrange(LOG_KEY, from, '+', 'COUNT', PAGE);
      if (from === undefined || records[0]?.[0] !== from) {
        await this.#startAnew();
        continue;
      }
      for (const [id, [, json]] of records.slice(1)) {
        this.#receive(parseNotice(json));
        this.#position = id;
      }
      count = records.length;
    }
    this.#readAt = performance.now();
    if (this.#bookmark !== undefined) this.#bookmark.position = this.#position;
    if (this.#readAt - this.#renewedAt > RENEW_MS) await this.#findEnds();
  }

  /** The last record that this process read is gone, or there was none. */
  async #startAnew(): Promise<void> {
    const [last, first] = await this.#findEnds();
    for (const [id, notice] of this.#sent.entries()) this.#enqueue(id, { notice, send: logAgain });
    this.sendAll().catch(() => {});
    const missesNone = first !== undefined && performance.now() - this.#readAt < IN_TOUCH_MS;
    if (!missesNone && this.#position !== undefined) warnOfLoss({});
    // The workers of a pod give it the same name, so that their disk is emptied once.
    if (!missesNone) this.#receive({ id: `lost before ${last}`, purge: EVERYTHING });
    this.#position = missesNone ? first : last;
  }

  #findEnds(): Promise<[last: string, first?: string]> {
    this.#renewedAt = performance.now();
    return this.#redis.run('logEnds', INDEX_KEYS);
  }
}

function nameOf({ id, purge, once }: Notice): string {
  return once ? id : JSON.stringify(purge);
}

function weightOf(name: string): number {
  return 2 * name.length + UNSENT_OVERHEAD_BYTES;
}

/** A record that cannot be read purges everything: that is never wrong. */
function parseNotice(json: string | undefined): Notice {
  try {
    const { id, purge, once } = JSON.parse(json ?? '') as Notice;
    const texts = purge.kind === 'tag' ? [purge.tag] : [purge.path, purge.query];
    if ([id, ...texts].every((text) => typeof text === 'string')) return { id, purge, once };
  } catch {}
  return { id: randomUUID(), purge: EVERYTHING };
}
