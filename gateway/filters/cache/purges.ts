import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { WorkerLink } from '../../services/services.ts';
import type { Cell } from '../../services/telemetry/metrics.ts';
import { within } from './deadline.ts';
import type { DiskStore } from './disk/store.ts';
import type { Entry } from './entry.ts';
import type { MemoryStore } from './memory/store.ts';
import { covers, EVERYTHING, type Purge } from './purge.ts';
import type { RedisLink } from './redis/link.ts';
import { type Notice, PurgeLog } from './redis/purge-log.ts';
import { Siblings } from './siblings.ts';

const PURGE_TIMEOUT_MS = 5000;
const INVALIDATION_TIMEOUT_MS = 500;
/** A fetch that is overtaken by more purges than are remembered is not stored. */
const MAX_REMEMBERED = 10_000;
const MAX_REMEMBERED_BYTES = 4 << 20;
const NONE = Promise.resolve(0);

/** Applies purges here, passes them to the other workers and pods, and tells a fetch whether one has overtaken it. */
export class Purges {
  readonly log: PurgeLog | undefined;
  disk: DiskStore | undefined = undefined;
  readonly #memory: MemoryStore;
  readonly #siblings: Siblings;
  readonly #purged: Cell;
  readonly #recent = new LRUCache<number, Purge>({ maxSize: MAX_REMEMBERED_BYTES });
  /** Each notice arrives by up to two ways, and the second must not remove what was fetched since the first. */
  readonly #seen = new LRUCache<string, true>({ max: MAX_REMEMBERED });
  #mark = 0;

  constructor(memory: MemoryStore, workers: WorkerLink | undefined, redis: RedisLink | undefined, purged: Cell) {
    this.#memory = memory;
    this.#purged = purged;
    this.log = redis && new PurgeLog(redis, (notice) => this.#apply(notice));
    this.#siblings = new Siblings(workers, (notice) => this.#apply(notice).inMemory);
  }

  /** The number of purges applied so far. */
  get mark(): number {
    return this.#mark;
  }

  /** Whether a purge applied after `mark` covers the entry. */
  since(mark: number, entry: Pick<Entry, 'address' | 'tags'>): boolean {
    for (let number = mark + 1; number <= this.#mark; number++) {
      if (covers(this.#recent.peek(number) ?? EVERYTHING, entry)) return true;
    }
    return false;
  }

  /** The number of entries removed from this pod and from Redis. Rejects if Redis or the disk has not confirmed it in time. */
  async purge(purge: Purge): Promise<number> {
    const notice = { id: randomUUID(), purge };
    const { inMemory, onDisk } = this.#apply(notice);
    const fromRedis = await this.#publish(notice, PURGE_TIMEOUT_MS).catch((cause) => {
      throw new Error('Purged on this pod only: Redis is not answering. The others follow once it is back', { cause });
    });
    const fromSiblings = await this.#siblings.ask(notice);
    const fromDisk = await within(onDisk, PURGE_TIMEOUT_MS).catch((cause) => {
      throw new Error("Purged, but this pod's disk is not answering: a restart before it does would undo that there", {
        cause,
      });
    });
    return fromRedis + inMemory + fromSiblings + fromDisk;
  }

  /** For a write, which waits for nobody. The log keeps trying, and counts its failures. */
  invalidate(purge: Purge): void {
    const notice = { id: randomUUID(), purge };
    this.#apply(notice);
    this.#publish(notice, INVALIDATION_TIMEOUT_MS).then(
      () => this.#siblings.tell(notice),
      () => {},
    );
  }

  /** For a purge that every process is given, now and whenever one starts. Redis carries it out once. */
  obey(id: string, purge: Purge): void {
    const notice = { id, purge, once: true };
    this.#apply(notice);
    this.log?.publish(notice, 0).catch(() => {});
  }

  /** Siblings are told after Redis, from which they could otherwise read the entry back. */
  async #publish(notice: Notice, patience: number): Promise<number> {
    try {
      return (await this.log?.publish(notice, patience)) ?? 0;
    } catch (error) {
      // Under another name, so that they remove it again when Redis has taken the purge.
      this.#siblings.tell({ id: randomUUID(), purge: notice.purge });
      throw error;
    }
  }

  /** The numbers of entries removed that no tier further back also counts. */
  #apply(notice: Notice): { inMemory: number; onDisk: Promise<number> } {
    const { id, purge } = notice;
    if (this.#seen.has(id)) return { inMemory: 0, onDisk: NONE };
    this.#seen.set(id, true);
    const json = JSON.stringify(purge);
    const size = json.length + MAX_REMEMBERED_BYTES / MAX_REMEMBERED;
    this.#recent.set(++this.#mark, JSON.parse(json), { size: Math.ceil(size) });
    const removed = this.#memory.purge(purge);
    this.#purged.value += removed.length;
    const inMemory = removed.filter(({ body }) => body.sharedId === undefined && body.diskId === undefined).length;
    return { inMemory, onDisk: this.disk?.purge(notice) ?? NONE };
  }
}
