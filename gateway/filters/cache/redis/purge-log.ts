import { randomUUID } from 'node:crypto';
import { within } from '../deadline.ts';
import { EVERYTHING, type Purge } from '../purge.ts';
import type { RedisLink } from './link.ts';
import { INDEX_KEYS, LOG_KEY } from './scripts.ts';
import { sendHard, sendSoft } from './send-purge.ts';

export interface Notice {
  id: string;
  purge: Purge;
  /** Redis carries it out only for the first process that sends it. */
  once?: boolean;
}

/** The pod's disk, which outlives this process and so must be given the purges that came while it was away. */
export interface Bookmark {
  /** The last record that it has had. */
  readonly opened: Promise<string | undefined>;
  caughtUp: boolean;
  /** `anew`: the log is another than before. */
  advance(position: string, anew: boolean): void;
}

const POLL_MS = 200;
const MEASURE_MS = 5000;
/** A disk that takes longer to be read loses what it had. */
const OPEN_TIMEOUT_MS = 60_000;
const PAGE = 500;
const RENEW_MS = 3600_000;
/** Beyond this many purges that Redis has not taken, one purge of everything stands for the rest. */
export const MAX_UNCONFIRMED = 1000;

/**
 * The fleet's purges, as a Redis stream that each process reads from where it stopped. Unlike with publish and
 * subscribe, one that was cut off misses nothing, or else knows that it has and empties its memory.
 */
export class PurgeLog {
  readonly #redis: RedisLink;
  readonly #apply: (notice: Notice) => void;
  /** With whether a call is under way. */
  readonly #unconfirmed = new Map<Notice, boolean>();
  bookmark: Bookmark | undefined = undefined;
  #overflow: Notice | undefined;
  #measuredAt = Number.NEGATIVE_INFINITY;
  #position: string | undefined;
  #renewedAt = 0;
  #following: Promise<void> | undefined;
  #reading: Promise<unknown> = Promise.resolve();
  #nextRead: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(redis: RedisLink, apply: (notice: Notice) => void) {
    this.#redis = redis;
    this.#apply = apply;
  }

  /** Purges whose entries may still be in Redis. */
  get unconfirmed(): Purge[] {
    return [...this.#unconfirmed.keys()].map(({ purge }) => purge);
  }

  /** Undefined until `follow` has been called. */
  get following(): Promise<void> | undefined {
    return this.#following;
  }

  /** Settles after the first attempt to read the log. */
  follow(): Promise<void> {
    this.#following ??= this.#begin();
    return this.#following;
  }

  async #begin(): Promise<void> {
    const opened = this.bookmark && within(this.bookmark.opened, OPEN_TIMEOUT_MS).catch(() => undefined);
    [, this.#position] = await Promise.all([this.#redis.connect(), opened]);
    await this.#poll();
  }

  /** Resolves once every notice logged before this call has been applied. */
  catchUp(): Promise<void> {
    this.#nextRead ??= this.#reading.then(() => {
      this.#nextRead = undefined;
      return this.#read();
    });
    this.#reading = this.#nextRead.catch(() => {});
    return this.#nextRead;
  }

  /** The number of objects that Redis removed. After a rejection it is still sent, until Redis has taken it. */
  publish(notice: Notice, patience: number): Promise<number> {
    if (this.#unconfirmed.size >= MAX_UNCONFIRMED) {
      if (this.#overflow === undefined || this.#unconfirmed.get(this.#overflow) !== false) {
        this.#overflow = { id: randomUUID(), purge: EVERYTHING };
        this.#unconfirmed.set(this.#overflow, false);
      }
      return Promise.reject(new Error('Too many purges are waiting for Redis'));
    }
    // A copy, whose strings do not keep a whole request's head alive.
    const kept = structuredClone(notice);
    this.#unconfirmed.set(kept, true);
    return within(
      this.follow().then(() => this.#send(kept)),
      patience,
    );
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  async #send(notice: Notice): Promise<number> {
    this.#unconfirmed.set(notice, true);
    try {
      const count = await (notice.purge.soft ? sendSoft : sendHard)(this.#redis, notice);
      this.#unconfirmed.delete(notice);
      return count;
    } catch (error) {
      this.#unconfirmed.set(notice, false);
      this.#redis.report('purge', error);
      throw error;
    }
  }

  async #poll(): Promise<void> {
    if (this.#closed) return;
    try {
      await this.catchUp();
      if (performance.now() - this.#measuredAt > MEASURE_MS) {
        this.#measuredAt = performance.now();
        await this.#redis.measure();
      }
      if (this.bookmark !== undefined) this.bookmark.caughtUp = true;
      this.#redis.healthy = !this.#closed;
      for (const [notice, underWay] of this.#unconfirmed) if (!underWay) this.#send(notice).catch(() => {});
    } catch (error) {
      this.#redis.healthy = false;
      this.#redis.report('follow', error);
    }
    if (!this.#closed) this.#timer = setTimeout(() => this.#poll(), POLL_MS).unref();
  }

  async #read(): Promise<void> {
    while (this.#position !== undefined) {
      const [known, ...records] = await this.#redis.client.xrange(LOG_KEY, this.#position, '+', 'COUNT', PAGE);
      if (known?.[0] !== this.#position) break;
      for (const [id, [, json]] of records) {
        this.#apply(parseNotice(json));
        this.#position = id;
      }
      if (records.length > 0) this.bookmark?.advance(this.#position, false);
      if (records.length === PAGE - 1) continue;
      if (performance.now() - this.#renewedAt > RENEW_MS) await this.#findEnd();
      return;
    }
    // The last record that this process read is gone, or there was none, so anything may have been purged since.
    this.#position = await this.#findEnd();
    this.#apply({ id: randomUUID(), purge: EVERYTHING });
    this.bookmark?.advance(this.#position, true);
  }

  #findEnd(): Promise<string> {
    this.#renewedAt = performance.now();
    return this.#redis.run<string>('logEnd', INDEX_KEYS);
  }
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
