import { hash, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { HeaderList } from '../../../engine/headers.ts';
import type { WorkerLink } from '../../../services/services.ts';
import type { Cell, Family } from '../../../services/telemetry/metrics.ts';
import { BLOCK_BYTES, blockCount, blockLength } from '../blocks/block.ts';
import { BlockBody, newId } from '../blocks/body.ts';
import { within } from '../deadline.ts';
import { Entry, NO_BODY, type StoredBody } from '../entry.ts';
import { MemoryBody } from '../memory/body.ts';
import type { MemoryStore } from '../memory/store.ts';
import type { Purges } from '../purges.ts';
import type { Bookmark, Notice } from '../redis/purge-log.ts';
import { select } from '../rules/vary.ts';
import type { Leases } from '../tiers/lease-table.ts';
import type { Saving, Tier } from '../tiers/tier.ts';
import { DiskBlocks, PARALLEL_WRITES } from './blocks.ts';
import { CHECKSUM_BYTES, DIRECTORY, DISK_PAGE_BYTES, type DiskHead, decodeJson, headFile } from './format.ts';
import { type AskManager, linkManager } from './link.ts';
import type { DiskOptions } from './manager.ts';
import { DiskThread, isMissing, warnOfDisk } from './thread.ts';

/** A file costs several times what a miss does, so only this many small objects a second are written, after a burst. */
const SMALL_WRITES_PER_SECOND = 200;
const SMALL_WRITES_BURST = 2000;
const SMALL_BYTES = 64 * 1024;
const PARALLEL_READS = 64;
const MEASURE_MS = 250;

export interface DiskStoreParts {
  memory: MemoryStore;
  purges: Purges;
  workers: WorkerLink | undefined;
  now: () => number;
  timeout: number;
  errors: Family<Cell>;
}

/** The pod's disk behind one process's memory. A body that is not held as blocks is brought into memory whole. */
export class DiskStore implements Tier, Bookmark {
  readonly capacity: number;
  readonly blocks: DiskBlocks;
  readonly leases: Leases | undefined;
  /** Where the purge log is to be read from, once the directory has been. */
  readonly opened: Promise<string | undefined>;
  /** Set once the purges of the time before a restart have been passed on. Until then, older objects are not used. */
  caughtUp = false;
  /** The whole pod's, as of a moment ago. */
  usage = { bytes: 0, objects: 0 };
  readonly #timer: NodeJS.Timeout;
  readonly #parts: DiskStoreParts;
  /** Apart, so that no hit waits behind a write. */
  readonly #reading: DiskThread;
  readonly #writing: DiskThread;
  readonly #ask: AskManager;
  readonly #closeManager: () => void;
  readonly #writer = randomUUID();
  readonly #writes = new WeakMap<Entry, Promise<unknown>>();
  #usable = false;
  #smallWrites = { left: SMALL_WRITES_BURST, at: 0 };

  constructor(options: DiskOptions, parts: DiskStoreParts) {
    const place = { directory: join(options.path, DIRECTORY), timeout: parts.timeout };
    const reader = new DiskThread({ ...place, slots: PARALLEL_READS, slotBytes: DISK_PAGE_BYTES + CHECKSUM_BYTES });
    const writer = new DiskThread({ ...place, slots: PARALLEL_WRITES, slotBytes: BLOCK_BYTES });
    const { ask, close } = linkManager(options, writer, parts.workers);
    this.capacity = options.size;
    this.#parts = parts;
    this.#reading = reader;
    this.#writing = writer;
    this.#ask = ask;
    this.#closeManager = close;
    this.leases = parts.workers && ((call) => within(ask('lease', call), parts.timeout).catch(() => undefined));
    this.blocks = new DiskBlocks({
      reader,
      writer,
      ask,
      memoryCapacity: parts.memory.capacity,
      report: (operation, error) => this.#report(operation, error),
      introduce: async (body) =>
        body.entry !== undefined && (await this.#put(body.entry, body.id, false)) !== 'refused',
    });
    const measure = async (): Promise<void> => {
      this.usage = await ask('usage').catch(() => this.usage);
    };
    this.#timer = setInterval(measure, MEASURE_MS).unref();
    this.opened = ask('open').then(({ usable, position }) => {
      this.#usable = usable;
      return position;
    });
  }

  get available(): boolean {
    return this.#usable && this.#reading.responsive;
  }

  /** Starts the threads, which a gateway with no CachePolicy is spared. */
  prepare(): void {
    this.#reading.start();
    this.#writing.start();
  }

  takes(): boolean {
    return this.available;
  }

  async find(key: string, headers: HeaderList, known: Entry | undefined): Promise<Entry | undefined> {
    const { purges, memory, timeout } = this.#parts;
    const { mark } = purges;
    const asked = this.#ask('find', { key: hash('sha256', key), caughtUp: this.caughtUp });
    const listed = await (this.leases === undefined ? asked : within(asked, timeout)).catch(() => []);
    const isNewer = ({ receivedAt }: { receivedAt: number }): boolean => receivedAt > (known?.receivedAt ?? 0);
    if (!listed.some(isNewer)) return undefined;

    const read = await Promise.all(listed.map(({ id, stale }) => this.#readHead(key, id, stale)));
    const heads = new Map(read.filter((found) => found !== undefined));
    const entry = select(
      [...heads.keys()].sort((a, b) => b.receivedAt - a.receivedAt),
      headers,
    );
    const body = entry && isNewer(entry) ? await this.#bodyOf(key, heads.get(entry) as DiskHead, known) : undefined;
    if (entry === undefined || body === undefined) return undefined;
    const kept = entry.withBody(body);
    const added = body.intact && !purges.since(mark, kept) && memory.add(kept);
    body.release();
    return added ? kept : undefined;
  }

  save(entry: Entry, saving: Saving): void {
    const { body } = entry;
    if (!this.available) return;
    const work = body instanceof BlockBody ? this.#put(entry, body.id, saving.shared) : this.#saveWhole(entry, saving);
    this.#writes.set(entry, work);
  }

  update(entry: Entry, saving: Saving): void {
    this.save(entry, saving);
  }

  written(entry: Entry): Promise<unknown> | undefined {
    return this.#writes.get(entry);
  }

  remove(body: StoredBody): void {
    const id = body instanceof BlockBody ? body.id : body.diskId;
    if (id !== undefined) this.#ask('remove', { id }).catch(() => {});
  }

  /** The number of objects that Redis does not also count. */
  purge(notice: Notice): Promise<number> {
    return this.#ask('purge', { notice, writer: this.#writer }).catch(() => 0);
  }

  advance(position: string, anew: boolean): void {
    this.#ask('advance', { position, anew }).catch(() => {});
  }

  /** Resolves once no write is under way. */
  async settled(): Promise<void> {
    await this.blocks.backlog.emptied();
    await this.#ask('settle');
  }

  close(): void {
    this.#usable = false;
    clearInterval(this.#timer);
    this.#closeManager();
    this.#reading.close();
    this.#writing.close();
  }

  async #readHead(key: string, id: string, stale: boolean): Promise<[Entry, DiskHead] | undefined> {
    try {
      const text = await this.#reading.inTime('readText', headFile(id, stale));
      const head = decodeJson<DiskHead>(text);
      if (head?.id !== id) throw new Error(`The file ${headFile(id, stale)} is damaged`);
      const entry = new Entry(key, JSON.stringify(head.record), NO_BODY);
      if (stale) entry.markStale(this.#parts.now());
      return [entry, head];
    } catch (error) {
      // One that is missing has just been renamed or removed, and the fetch that follows takes its place.
      if (!isMissing(error)) this.#report('read', error);
      return undefined;
    }
  }

  /** The caller releases it. */
  async #bodyOf(
    key: string,
    { id, length, version }: DiskHead,
    known: Entry | undefined,
  ): Promise<StoredBody | undefined> {
    const { memory } = this.#parts;
    let body: StoredBody | undefined;
    if (version !== undefined) body = BlockBody.of(memory, key, { id, length, version });
    else if (known?.body.diskId === id && known.body.intact) {
      body = known.body;
      body.retain();
    } else body = await this.#load(id, length);
    if (body !== undefined) body.diskId = id;
    this.blocks.touch({ id }, 0);
    return body;
  }

  async #load(id: string, length: number): Promise<MemoryBody | undefined> {
    const body = new MemoryBody(this.#parts.memory, length);
    const append = (chunk: Buffer): boolean => {
      body.append(chunk);
      return true;
    };
    let sound = body.reserve(length);
    for (let number = 0; sound && number < blockCount(length); number++) {
      const piece = await this.blocks.open({ id, length }, number, 0, blockLength(length, number));
      sound = piece !== undefined;
      try {
        while (piece !== undefined && (await piece.read(append)) !== null);
      } catch {
        sound = false;
      }
      piece?.cancel();
    }
    if (sound) return body;
    body.release();
    return undefined;
  }

  async #saveWhole(entry: Entry, { mark, shared }: Saving): Promise<void> {
    const { body } = entry;
    if (!(body instanceof MemoryBody)) return;
    if (body.fill !== undefined && (await body.fill.result) !== 'complete') return;
    if (body.size > this.capacity / 2 || (body.size < SMALL_BYTES && !this.#mayWriteSmall())) return;
    await this.blocks.backlog.add(body, async () => {
      if (this.#parts.purges.since(mark, entry)) return;
      const id = body.diskId ?? newId(body.size);
      if ((await this.#put(entry, id, shared)) !== 'new') return;
      for (let number = 0; number < blockCount(body.size); number++) {
        if ((await this.blocks.store(id, number, body, number * BLOCK_BYTES)) === 'written') continue;
        this.remove(body);
        break;
      }
    });
  }

  #mayWriteSmall(): boolean {
    const at = performance.now();
    const earned = ((at - this.#smallWrites.at) * SMALL_WRITES_PER_SECOND) / 1000;
    const left = Math.min(SMALL_WRITES_BURST, this.#smallWrites.left + earned);
    this.#smallWrites = { left: left < 1 ? left : left - 1, at };
    return left >= 1;
  }

  async #put(entry: Entry, id: string, shared: boolean): Promise<'new' | 'renewed' | 'refused'> {
    const { body, tags, freshness } = entry;
    const version = body instanceof BlockBody ? body.version : undefined;
    const key = hash('sha256', entry.key);
    const head: DiskHead = { id, key, length: body.length as number, version, shared, tags, record: entry.toRecord() };
    const stale = Number.isFinite(freshness.purgedAtAge);
    body.diskId = id;
    const put = this.#ask('put', { head: JSON.parse(JSON.stringify(head)), stale, writer: this.#writer });
    const result = await within(put, this.#parts.timeout).catch(() => 'refused' as const);
    if (result === 'refused') body.diskId = undefined;
    return result;
  }

  #report(operation: 'read' | 'write', error: unknown): void {
    if (!this.#usable) return;
    this.#parts.errors.series(operation).value++;
    warnOfDisk({ operation, reason: error instanceof Error ? error.message : String(error) });
  }
}
