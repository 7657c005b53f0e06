import { randomUUID } from 'node:crypto';
import type { CachePolicy } from '../../../config.ts';
import type { BodyStream } from '../../../engine/body.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { within } from '../deadline.ts';
import type { Entry, StoredBody } from '../entry.ts';
import { MemoryBody } from '../memory/body.ts';
import { MAX_VARIANTS, type MemoryStore } from '../memory/store.ts';
import { covers } from '../purge.ts';
import type { Purges } from '../purges.ts';
import { select } from '../rules/vary.ts';
import { Pages, pageCount, SharedBody } from './body.ts';
import { headOf, headsKey, parseHead, retentionOf } from './head.ts';
import { labelsOf, STALE_MARK } from './labels.ts';
import type { RedisLink } from './link.ts';
import type { PurgeLog } from './purge-log.ts';
import { bodyKey, INDEX_KEYS, LABELS_KEY, READER_LEASE_MS } from './scripts.ts';

/** A body up to this size is brought into memory whole. A larger one is streamed from Redis to each client. */
export const MAX_COPIED_BYTES = 1 << 20;
/** Writes under way; further responses are kept in memory only. */
const MAX_WRITES = 1024;

export interface SharedStoreParts {
  redis: RedisLink;
  log: PurgeLog;
  purges: Purges;
  memory: MemoryStore;
  now: () => number;
  lookupTimeout: number;
}

/**
 * Redis behind the pod's memory. An object counts only while its head, all of its labels and all of its pages are
 * there, so Redis may evict any key at any time. No method rejects: trouble is a miss.
 */
export class SharedStore {
  readonly #parts: SharedStoreParts;
  readonly #redis: RedisLink;
  readonly #pages: Pages;
  readonly #writes = new Set<Promise<void>>();

  constructor(parts: SharedStoreParts) {
    this.#parts = parts;
    this.#redis = parts.redis;
    this.#pages = new Pages(parts.redis, (body) => this.remove(body));
  }

  get available(): boolean {
    return this.#redis.healthy;
  }

  /** The response that those headers select, if it is newer than `known`. Its head, and a small body, go into memory. */
  async find(key: string, headers: HeaderList, known: Entry | undefined): Promise<Entry | undefined> {
    const { purges, log, memory } = this.#parts;
    const { mark } = purges;
    const { unconfirmed } = log;
    const found = await this.#inTime(this.#load(key, headers, known));
    if (found === undefined) return undefined;
    const { entry, pages } = found;
    if (purges.since(mark, entry) || unconfirmed.some((purge) => covers(purge, entry))) return undefined;

    const copy = pages && MemoryBody.from(memory, pages);
    if (copy !== undefined) copy.sharedId = entry.body.sharedId;
    const isRenewal = known?.body.intact && known.body.sharedId === entry.body.sharedId;
    const body = copy ?? (isRenewal ? known.body : undefined);
    const kept = body === undefined ? entry : entry.withBody(body);
    const added = memory.add(kept);
    copy?.release();
    return added ? kept : entry;
  }

  /** Marks a body that is not resident as no longer intact, unless Redis says in time that it has it. */
  async confirm(body: StoredBody): Promise<void> {
    if (body instanceof SharedBody && !(this.available && (await this.#inTime(body.hold())))) body.intact = false;
  }

  /** Copies a new entry in the background, page by page as `open` gives them. */
  save(entry: Entry, policy: CachePolicy, mark: number, open: () => BodyStream): void {
    this.#write(async () => {
      const id = randomUUID();
      if (!(await this.#upload(id, open()))) return;
      if (await this.#list(entry, id, policy, mark, false)) (entry.body as MemoryBody).sharedId = id;
    });
  }

  /** Gives an object that is in Redis its renewed head, or copies it anew if Redis has lost it. */
  update(entry: Entry, policy: CachePolicy, mark: number): void {
    const { body } = entry;
    this.#write(async () => {
      if (body.sharedId !== undefined && (await this.#list(entry, body.sharedId, policy, mark, true))) return;
      const isWhole = body instanceof MemoryBody && body.intact && body.fill === undefined;
      if (isWhole && !this.#parts.purges.since(mark, entry)) this.save(entry, policy, mark, () => body.read());
    });
  }

  remove({ sharedId }: StoredBody): void {
    if (sharedId !== undefined) this.#unlist(sharedId).catch((error) => this.#redis.report('write', error));
  }

  /** Resolves when no write is under way. */
  async settled(): Promise<void> {
    while (this.#writes.size > 0) await Promise.all(this.#writes);
  }

  async #inTime<Result>(lookup: Promise<Result>): Promise<Result | undefined> {
    try {
      return await within(lookup, this.#parts.lookupTimeout);
    } catch (error) {
      this.#redis.healthy = false;
      this.#redis.report('lookup', error);
      return undefined;
    }
  }

  async #load(key: string, headers: HeaderList, known: Entry | undefined) {
    const { client } = this.#redis;
    const entries = (await client.hvals(headsKey(key))).flatMap((json) => parseHead(key, json, this.#pages) ?? []);
    entries.sort((a, b) => b.receivedAt - a.receivedAt);
    const entry = select(entries, headers);
    if (entry === undefined || entry.receivedAt <= (known?.receivedAt ?? 0)) return undefined;

    const body = entry.body as SharedBody;
    const copies = body.length <= MAX_COPIED_BYTES && known?.body.sharedId !== body.sharedId;
    const [listed, whole, pages] = await Promise.all([
      this.#isListed(entry, body.sharedId),
      body.hold(),
      copies ? this.#pages.readAll(body) : undefined,
    ]);
    return !listed || !whole || (copies && pages === undefined) ? undefined : { entry, pages };
  }

  /** It marks the entry stale where a soft purge has covered it. */
  async #isListed(entry: Entry, id: string): Promise<boolean> {
    const labels = labelsOf(entry, id);
    const scores = await this.#redis.client.zmscore(LABELS_KEY, [...labels, ...labelsOf(entry, id + STALE_MARK)]);
    if (!scores.slice(0, labels.length).includes(null)) return true;
    entry.markStale(this.#parts.now());
    return !scores.slice(labels.length).includes(null);
  }

  #write(work: () => Promise<void>): void {
    if (!this.available || this.#writes.size >= MAX_WRITES) return;
    const write = work()
      .catch((error) => this.#redis.report('write', error))
      .finally(() => this.#writes.delete(write));
    this.#writes.add(write);
  }

  /** False where the body itself was cut short or grew too large. */
  async #upload(id: string, source: BodyStream): Promise<boolean> {
    const key = bodyKey(id);
    let whole = false;
    try {
      for (let number = 0; ; number++) {
        const page = await source.read().catch(() => undefined);
        whole = page === null;
        if (!page) return whole;
        // As one transaction, so that a process that dies here leaves no key without an end.
        const replies = await this.#redis.client.multi().hset(key, number, page).pexpire(key, READER_LEASE_MS).exec();
        for (const [error] of replies ?? []) if (error) throw error;
      }
    } finally {
      source.cancel();
      if (!whole) this.#redis.client.unlink(key).catch(() => {});
    }
  }

  /**
   * Labels first, then the log, then the head. A purge that came before the labels is found in the log, and one that
   * comes after them removes them: either way an older fetch cannot bring an entry back.
   */
  async #list(entry: Entry, id: string, policy: CachePolicy, mark: number, renewal: boolean): Promise<boolean> {
    const { log, purges, now } = this.#parts;
    const length = entry.body.length as number;
    const retention = retentionOf(entry, policy, now());
    const labels = JSON.stringify(labelsOf(entry, id));
    const [listed, count] = await Promise.all([
      this.#redis.run('register', INDEX_KEYS, id, labels, retention, Number(renewal)),
      this.#redis.run('holdBody', [bodyKey(id)], retention),
    ]);
    await log.catchUp();
    if (listed !== 1 || count !== pageCount(length) || purges.since(mark, entry)) {
      await this.#unlist(id);
      return false;
    }
    const args = [entry.variant, headOf(entry, id), retention, MAX_VARIANTS];
    const displaced = await this.#redis.run<string | null>('putHead', [headsKey(entry.key)], ...args);
    const old = displaced === null ? undefined : parseHead(entry.key, displaced, this.#pages);
    if (old !== undefined && old.body.sharedId !== id) this.remove(old.body);
    return true;
  }

  /** The body lingers for those who are reading it. */
  async #unlist(id: string): Promise<void> {
    await this.#redis.run('unregister', INDEX_KEYS, id);
    await this.#redis.client.pexpire(bodyKey(id), READER_LEASE_MS);
  }
}
