import { randomUUID } from 'node:crypto';
import type { BodyStream } from '../../../engine/body.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { BlockBody } from '../blocks/body.ts';
import type { Entry, StoredBody } from '../entry.ts';
import { MemoryBody } from '../memory/body.ts';
import { MAX_VARIANTS, type MemoryStore } from '../memory/store.ts';
import { covers } from '../purge.ts';
import type { Purges } from '../purges.ts';
import { select } from '../rules/vary.ts';
import type { LeaseCall, LeaseReply } from '../tiers/lease-table.ts';
import type { Saving, Tier } from '../tiers/tier.ts';
import { expireBlocks, RedisBlocks } from './blocks.ts';
import { Pages, pageCount, SharedBody } from './body.ts';
import { headOf, headsKey, type Listing, parseHead, retentionOf } from './head.ts';
import { labelsOf, STALE_MARK } from './labels.ts';
import { leaseArguments } from './lease-script.ts';
import type { RedisLink } from './link.ts';
import type { PurgeLog } from './purge-log.ts';
import { bodyKey, INDEX_KEYS, LABELS_KEY, leaseKey, READER_LEASE_MS } from './scripts.ts';
import { letExpire } from './send-purge.ts';

/** A whole body up to this size is brought into memory. A larger one is streamed from Redis to each client. */
export const MAX_COPIED_BYTES = 1 << 20;
/** Writes under way; further responses are kept in memory only. */
const MAX_WRITES = 1024;

export interface SharedStoreParts {
  redis: RedisLink;
  log: PurgeLog;
  purges: Purges;
  memory: MemoryStore;
  now: () => number;
}

/**
 * Redis behind the pod's memory. An object counts only while its head and all of its labels are there, and a whole body
 * only with all of its pages, so Redis may evict any key at any time.
 */
export class SharedStore implements Tier {
  readonly blocks: RedisBlocks;
  readonly #parts: SharedStoreParts;
  readonly #redis: RedisLink;
  readonly #pages: Pages;
  readonly #writes = new Map<Entry, Promise<void>>();

  constructor(parts: SharedStoreParts) {
    const { redis, memory, now } = parts;
    this.#parts = parts;
    this.#redis = redis;
    this.#pages = new Pages(redis, (body) => this.remove(body));
    this.blocks = new RedisBlocks(redis, memory.capacity, now);
  }

  async leases(call: LeaseCall): Promise<LeaseReply | undefined> {
    const reply = this.#redis.run<LeaseReply>('lease', [leaseKey(call.name)], ...leaseArguments(call));
    if (call.verb !== 'claim') return reply.catch(() => undefined);
    // A Redis that is out of memory refuses a lease, and can still be read.
    return this.#redis.inTime(
      reply.catch((error) => (/OOM command/.test(error.message) ? undefined : Promise.reject(error))),
    );
  }

  get available(): boolean {
    return this.#redis.healthy;
  }

  takes(length: number): boolean {
    const { healthy, share, restsUntil } = this.#redis;
    return healthy && length <= share && (length <= MAX_COPIED_BYTES || performance.now() >= restsUntil);
  }

  async find(key: string, headers: HeaderList, known: Entry | undefined): Promise<Entry | undefined> {
    const { purges, log, memory } = this.#parts;
    const { mark } = purges;
    const { unconfirmed } = log;
    const found = await this.#redis.inTime(this.#load(key, headers, known));
    if (found === undefined) return undefined;
    const { entry, id, length, version, pages } = found;
    if (purges.since(mark, entry) || unconfirmed.some((purge) => covers(purge, entry))) return undefined;

    const copy =
      version === undefined
        ? pages && MemoryBody.from(memory, pages)
        : BlockBody.of(memory, key, { id, length, version });
    const isRenewal = known?.body.intact && known.body.sharedId === id;
    const body = copy ?? (isRenewal ? known.body : new SharedBody(this.#pages, id, length));
    body.sharedId = id;
    const kept = entry.withBody(body);
    const added = body.intact && memory.add(kept);
    copy?.release();
    if (added) return kept;
    return version === undefined ? entry.withBody(new SharedBody(this.#pages, id, length)) : undefined;
  }

  /** Marks a body that is not resident as no longer intact, unless Redis says in time that it has it. */
  async confirm(body: StoredBody): Promise<void> {
    if (body instanceof SharedBody && !(this.available && (await this.#redis.inTime(body.hold())))) body.intact = false;
  }

  save(entry: Entry, saving: Saving): void {
    if (saving.shared) this.#write(entry, () => this.#copy(entry, saving));
  }

  update(entry: Entry, saving: Saving): void {
    const { body } = entry;
    this.#write(entry, async () => {
      if (body.sharedId !== undefined && (await this.#list(entry, body.sharedId, saving, true))) return;
      const isWhole = body instanceof BlockBody || (body instanceof MemoryBody && body.fill === undefined);
      if (saving.shared && isWhole && body.intact && !this.#parts.purges.since(saving.mark, entry))
        await this.#copy(entry, saving);
    });
  }

  written(entry: Entry): Promise<void> | undefined {
    return this.#writes.get(entry);
  }

  remove(body: StoredBody): void {
    const id = body instanceof BlockBody ? body.id : body.sharedId;
    if (id !== undefined) this.#unlist(id).catch((error) => this.#redis.report('write', error));
  }

  /** Resolves when no write is under way. */
  async settled(): Promise<void> {
    while (this.#writes.size > 0) await Promise.all(this.#writes.values());
    await this.blocks.backlog.emptied();
  }

  async #load(
    key: string,
    headers: HeaderList,
    known: Entry | undefined,
  ): Promise<(Listing & { pages?: Buffer[] }) | undefined> {
    const listings = (await this.#redis.client.hvals(headsKey(key))).flatMap((json) => parseHead(key, json) ?? []);
    const entries = listings.map(({ entry }) => entry).sort((a, b) => b.receivedAt - a.receivedAt);
    const selected = select(entries, headers);
    const listing = listings.find(({ entry }) => entry === selected);
    if (listing === undefined || listing.entry.receivedAt <= (known?.receivedAt ?? 0)) return undefined;
    if (listing.version !== undefined) return (await this.#isListed(listing)) ? listing : undefined;

    const body = new SharedBody(this.#pages, listing.id, listing.length);
    const copies = body.length <= MAX_COPIED_BYTES && known?.body.sharedId !== body.sharedId;
    const [listed, whole, pages] = await Promise.all([
      this.#isListed(listing),
      body.hold(),
      copies ? this.#pages.readAll(body) : undefined,
    ]);
    return !listed || !whole || (copies && pages === undefined) ? undefined : { ...listing, pages };
  }

  /** It marks the entry stale where a soft purge has covered it. */
  async #isListed({ entry, id }: Listing): Promise<boolean> {
    const labels = labelsOf(entry, id);
    const scores = await this.#redis.client.zmscore(LABELS_KEY, [...labels, ...labelsOf(entry, id + STALE_MARK)]);
    if (!scores.slice(0, labels.length).includes(null)) return true;
    entry.markStale(this.#parts.now());
    return !scores.slice(labels.length).includes(null);
  }

  #write(entry: Entry, work: () => Promise<void>): void {
    if (!this.available || this.#writes.size >= MAX_WRITES) return;
    const write = work()
      .catch((error) => this.#redis.report('write', error))
      .finally(() => this.#writes.delete(entry));
    this.#writes.set(entry, write);
  }

  /** Blocks are written as they are fetched, so their head is listed at once. A whole body is copied first. */
  async #copy(entry: Entry, saving: Saving): Promise<void> {
    const body = entry.body as BlockBody | MemoryBody;
    const id = body instanceof BlockBody ? body.id : randomUUID();
    if (body instanceof MemoryBody) {
      // Until its length is known it may turn out too large, after it has had other objects evicted.
      if (body.length === undefined && (await body.fill?.result) !== 'complete') return;
      if (!this.takes(body.length as number) || (body.fill === undefined && !body.intact)) return;
      if (!(await this.#upload(id, body.fill?.follow() ?? body.read()))) return;
    }
    if (await this.#list(entry, id, saving, false)) body.sharedId = id;
  }

  /** False where the body itself was cut short. */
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
  async #list(entry: Entry, id: string, { policy, mark }: Saving, renewal: boolean): Promise<boolean> {
    const { log, purges, now } = this.#parts;
    const retention = retentionOf(entry, policy, now());
    const labels = JSON.stringify(labelsOf(entry, id));
    const [listed, hasBody] = await Promise.all([
      this.#redis.run('register', INDEX_KEYS, id, labels, retention, Number(renewal)),
      this.#hold(entry.body, id, retention),
    ]);
    await log.catchUp();
    if (listed !== 1 || !hasBody || purges.since(mark, entry)) {
      await this.#unlist(id);
      return false;
    }
    const args = [entry.variant, headOf(entry, id), retention, MAX_VARIANTS];
    const displaced = await this.#redis.run<string | null>('putHead', [headsKey(entry.key)], ...args);
    const old = displaced === null ? undefined : parseHead(entry.key, displaced);
    if (old !== undefined && old.id !== id) this.#unlist(old.id).catch((error) => this.#redis.report('write', error));
    return true;
  }

  /** Makes a body last that long, and says whether it can be served. */
  async #hold(body: StoredBody, id: string, retention: number): Promise<boolean> {
    if (body instanceof BlockBody) return expireBlocks(this.#redis, id, 'least', retention).then(() => true);
    return (await this.#redis.run('holdBody', [bodyKey(id)], retention)) === pageCount(body.length as number);
  }

  async #unlist(id: string): Promise<void> {
    await this.#redis.run('unregister', INDEX_KEYS, id);
    await letExpire(this.#redis, id);
  }
}
