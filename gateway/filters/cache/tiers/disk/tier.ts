import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HeaderList } from '../../../../engine/headers.ts';
import { throttledWarning } from '../../../../services/log.ts';
import type { Services } from '../../../../services/services.ts';
import type { Cell, Family } from '../../../../services/telemetry/metrics.ts';
import { covers, MAX_RECENT_PURGES, markNow, type Notice, type Purge } from '../../purge.ts';
import { BLOCK_BYTES, type Block, blockLength, type Part } from '../../storage/block.ts';
import type { StoredBody } from '../../storage/body.ts';
import { Entry, MAX_VARIANTS, selectAmong } from '../../storage/entry.ts';
import type { SharedLocks, Tier } from '../../storage/tier.ts';
import { serially } from '../../waiting.ts';
import type { Bookmark } from '../bookmark.ts';
import { WriteQueue } from '../write-queue.ts';
import { PAGE_BYTES } from './block-file.ts';
import type { DiskUsage } from './jobs.ts';
import { DiskThread } from './thread.ts';

const MAINTAIN_MS = 250;
const WRITE_WINDOW_BYTES = 4 << 20;
/** A healthy disk can pause for seconds while the kernel writes its dirty pages back. */
const WRITE_STALL_MS = 5000;
const MAX_TOUCHES = 4096;
/** How long after a purge here a worker may still find what it covers in the fleet's tier, and copy it. */
const PURGE_LAG_MS = 10_000;

const warn = throttledWarning('The cache could not use its disk');

export interface DiskOptions {
  path: string;
  /** Bytes. */
  size: number;
}

interface Settings {
  budget: number;
  timeout: number;
  /** Redis logs the fleet's purges. Those from before a restart must be applied before older objects are used. */
  hasLog: boolean;
}

/** The pod's disk, which all of its workers share. Each has a thread that reads, so that no hit waits behind a write. */
export class DiskTier implements Tier, Bookmark {
  readonly name = 'disk';
  readonly scope = 'pod';
  readonly purgeFailure =
    "Purged, but this pod's disk is not answering: a restart before it does would undo that there";
  readonly locks: SharedLocks | undefined;
  position: string | undefined;
  readonly #reading: DiskThread;
  readonly #writing: DiskThread;
  readonly #writes: WriteQueue;
  readonly #now: () => number;
  readonly #errors: Family<Cell>;
  readonly #size: number;
  readonly #hasLog: boolean;
  readonly #startedAt = Date.now();
  /** Purges that the writing thread has not confirmed, so that a read may still find what they cover. */
  readonly #unconfirmed = new Set<Purge>();
  /** The index is damaged or has missed a purge, so nothing is read until the directory has been discarded. */
  #isSuspect = false;
  readonly #touched: [string, number][] = [];
  /** Those that no write is using. The write window bounds how many are ever made. */
  readonly #sharedBuffers: Buffer[] = [];
  #usage: DiskUsage;
  #opened: Promise<void> | undefined;
  #closed = false;

  constructor({ path, size }: DiskOptions, { metrics, now, workers }: Services, { budget, timeout, hasLog }: Settings) {
    this.#reading = new DiskThread({ path, size, writes: false }, timeout);
    this.#writing = new DiskThread({ path, size, writes: true }, timeout);
    this.#writes = new WriteQueue({ window: WRITE_WINDOW_BYTES, budget, stallTimeout: WRITE_STALL_MS });
    this.#now = now;
    this.#size = size;
    this.#hasLog = hasLog;
    this.#usage = { bytes: 0, objects: 0, capacity: size };
    this.locks = workers && {
      lock: (name, token) => this.#writing.inTime('lock', name, token).catch(() => 'held'),
      unlock: (name, token) => void this.#writing.inTime('unlock', name, token).catch(() => {}),
    };
    this.#errors = metrics.counter('hopgate_cache_disk_errors_total', 'Failed or late uses of the disk', ['operation']);
    // The workers' gauges are added up.
    const part = 1 / (workers?.count ?? 1);
    metrics.gauge('hopgate_cache_disk_bytes', 'Disk space held by objects', () => this.#usage.bytes * part);
    metrics.gauge('hopgate_cache_disk_objects', 'Objects on the disk', () => this.#usage.objects * part);
  }

  open(): Promise<void> {
    this.#opened ??= this.#maintain().then(async () => {
      this.#keepMaintaining();
      await this.stored();
    });
    return this.#opened;
  }

  async stored(): Promise<string | undefined> {
    return this.#reading.eventually('position').catch(() => undefined);
  }

  get capacity(): number {
    return this.#usage.capacity;
  }

  takes(length: number): boolean {
    // Blocks of a longer body are worth keeping too, where they can be fetched one by one.
    return !this.#isSuspect && Math.min(length, BLOCK_BYTES) < this.#usage.capacity;
  }

  async find(key: string, headers: HeaderList): Promise<Entry | undefined> {
    const [mark, unconfirmed] = [markNow(), [...this.#unconfirmed]];
    const since = this.#hasLog && this.position === undefined ? this.#startedAt : 0;
    const rows = await this.#read(() => this.#reading.inTime('find', hashOf(key), since));
    const entries = rows?.map(({ record, stale }) => {
      const entry = Entry.parse(key, record, mark);
      if (stale !== null) entry?.markStale(stale);
      return entry;
    });
    const entry = selectAmong(entries ?? [], headers);
    return entry && !unconfirmed.some((purge) => covers(purge, entry)) ? entry : undefined;
  }

  async held({ id }: StoredBody, from: number, to: number): Promise<number[]> {
    return (await this.#read(() => this.#reading.inTime('held', id, from, to))) ?? [];
  }

  /**
   * Reads one page, as the kernel caches what is read often. A body of one block is read whole, and so goes into
   * memory.
   */
  async read({ id, length = 0 }: StoredBody, number: number, offset: number): Promise<Part | undefined> {
    const isLone = length <= BLOCK_BYTES;
    const start = isLone ? 0 : offset - (offset % PAGE_BYTES);
    const size = Math.min(isLone ? length : PAGE_BYTES, blockLength(length, number) - start);
    const bytes = size > 0 ? await this.#read(() => this.#reading.inTime('read', id, number, start, size)) : undefined;
    if (bytes === undefined) return undefined;
    const last = this.#touched.at(-1);
    if (this.#touched.length < MAX_TOUCHES && (last?.[0] !== id || last[1] !== number))
      this.#touched.push([id, number]);
    return { number, start, bytes: Buffer.from(bytes) };
  }

  put(entry: Entry): Promise<void> {
    return this.#write(undefined, () => this.#put(entry));
  }

  write(entry: Entry, block: Block): Promise<void> {
    const { body } = entry;
    return this.#write(block, async () => {
      if (body.dropped) return;
      this.#passOnTouches();
      const hasHead = await this.#writeBlock(body.id, block);
      // The head may have been evicted here, or lost with the directory, while memory kept it.
      if (!hasHead && body.ranges !== undefined) await this.#put(entry);
    });
  }

  remove({ body }: Entry): void {
    this.#write(undefined, () => this.#writing.eventually('remove', body.id));
  }

  room(): Promise<void> | undefined {
    return this.#writes.room();
  }

  async purge(notice: Notice): Promise<number[]> {
    this.#isSuspect ||= this.#unconfirmed.size >= 5 * MAX_RECENT_PURGES;
    if (this.#isSuspect) return this.#discard().then(() => []);
    this.#unconfirmed.add(notice.purge);
    try {
      return await this.#writing.eventually('purge', notice, this.#now(), markNow());
    } catch (error) {
      this.#report('write', error);
      this.#isSuspect = true;
      return await this.#discard().then(() => []);
    } finally {
      this.#unconfirmed.delete(notice.purge);
    }
  }

  async flush(): Promise<void> {
    await this.#writes.emptied();
    if (this.#opened !== undefined) await this.#maintain();
  }

  close(): Promise<unknown> {
    this.#closed = true;
    return Promise.all([this.#reading.close(), this.#writing.close()]);
  }

  async #put(entry: Entry): Promise<void> {
    if (entry.body.dropped) return;
    const { body, variant, address, tags, requestedAt, bornAt, freshness, mark } = entry;
    return this.#writing.eventually('put', {
      id: body.id,
      key: hashOf(entry.key),
      variant,
      about: { address, tags },
      requested: requestedAt,
      stale: Number.isFinite(freshness.purgedAtAge) ? bornAt + freshness.purgedAtAge : null,
      record: JSON.stringify(entry.toRecord()),
      mark: Math.min(mark, markNow() - Math.min(this.#now() - requestedAt, PURGE_LAG_MS)),
      mostVariants: MAX_VARIANTS,
    });
  }

  /** A full block goes through shared memory. In a message it would be copied twice, each time into new pages. */
  async #writeBlock(id: string, block: Block): Promise<boolean> {
    if (block.size < BLOCK_BYTES) return this.#writing.eventually('write', id, block.number, block.borrow());
    const shared = this.#sharedBuffers.pop() ?? Buffer.from(new SharedArrayBuffer(BLOCK_BYTES));
    // `copy` writes shared memory a word at a time, which takes four times as long and 4% of a range fetch.
    shared.fill(block.borrow());
    try {
      return await this.#writing.eventually('write', id, block.number, shared);
    } finally {
      // Closing rejects a job while the thread may still be reading its bytes.
      if (!this.#closed) this.#sharedBuffers.push(shared);
    }
  }

  async #read<Result>(job: () => Promise<Result>): Promise<Result | undefined> {
    if (this.#isSuspect || this.#reading.isStuck) return undefined;
    // A file that is missing has just been evicted.
    return job().catch((error) => (error.code === 'ENOENT' ? undefined : this.#report('read', error)));
  }

  #write(block: Block | undefined, job: () => Promise<unknown>): Promise<void> {
    return this.#writes.add(block, () => job().catch((error) => this.#report('write', error)));
  }

  #passOnTouches(): void {
    if (this.#touched.length > 0) this.#writing.eventually('touch', this.#touched.splice(0)).catch(() => {});
  }

  readonly #discard = serially(async (): Promise<void> => {
    if (!this.#isSuspect) return;
    await this.#writing.eventually('discard');
    this.#isSuspect = false;
    warn({ operation: 'discard', reason: 'Its index is damaged or has missed a purge, so it starts empty' });
  });

  async #keepMaintaining(): Promise<void> {
    for (await sleep(MAINTAIN_MS, 0, { ref: false }); !this.#closed; await sleep(MAINTAIN_MS, 0, { ref: false })) {
      await this.#maintain();
    }
  }

  async #maintain(): Promise<void> {
    try {
      await this.#discard();
      this.#passOnTouches();
      // A purge that fails after this has been sent must not count as carried out.
      this.#usage = await this.#writing.eventually(
        'maintain',
        this.#unconfirmed.size === 0 ? this.position : undefined,
      );
      if (this.#usage.capacity < this.#size && this.#usage.bytes > 0.9 * this.#usage.capacity) {
        warn({ operation: 'write', reason: 'Its file system is nearly full, so it holds less than its size' });
      }
    } catch (error) {
      this.#report('write', error);
    }
  }

  #report(operation: 'read' | 'write', error: unknown): undefined {
    if (this.#closed) return;
    const { message, isDamaged = false } = error as Error & { isDamaged?: boolean };
    this.#isSuspect ||= isDamaged;
    this.#errors.series(operation).value++;
    warn({ operation, reason: message });
  }
}

function hashOf(key: string): string {
  return hash('sha256', key, 'base64url');
}
