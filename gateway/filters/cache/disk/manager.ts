import { join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { log } from '../../../services/telemetry/log.ts';
import { blockCount, blockLength } from '../blocks/block.ts';
import { within } from '../deadline.ts';
import { MAX_VARIANTS } from '../memory/store.ts';
import { EVERYTHING } from '../purge.ts';
import type { Notice } from '../redis/purge-log.ts';
import { type LeaseCall, type LeaseReply, LeaseTable } from '../tiers/lease-table.ts';
import { Catalog, type DiskBlock, DiskObject } from './catalog.ts';
import { Files } from './files.ts';
import { blockFile, blockFileBytes, DIRECTORY, type DiskHead, encodeJson, spaceFor } from './format.ts';
import { PurgeState } from './purge-state.ts';
import { recover } from './recover.ts';
import { type DiskThread, warnOfDisk } from './thread.ts';

/** Of the heap. It holds some 25,000 objects, or 190 GiB of large ones. */
export const MAX_CATALOG_BYTES = 32 << 20;
/** With this many heads waiting for the disk, no new object is taken. */
const MAX_BUSY_HEADS = 256;
const MAX_REMEMBERED = 10_000;
/** After this long, a block that was given room and never finished is taken to have lost its writer. */
const PENDING_MS = 10_000;
const MEASURE_MS = 1000;
/** Kept back for the directory itself and the state's file. */
const OVERHEAD_SHARE = 0.01;

export interface DiskOptions {
  path: string;
  /** Bytes. */
  size: number;
}

interface BlockName {
  id: string;
  number: number;
}

/**
 * Decides what is on a pod's disk, for all of its workers, which read and write the blocks themselves. It runs in the
 * primary process where there is one. Its methods take and give plain data, and take effect in the order of their calls.
 */
export class DiskManager {
  readonly #size: number;
  readonly #timeout: number;
  readonly #catalog = new Catalog();
  readonly #files: Files;
  readonly #state: PurgeState;
  readonly #leases = new LeaseTable();
  readonly #seen = new LRUCache<string, true>({ max: MAX_REMEMBERED });
  readonly #recovered: Promise<boolean>;
  /** Purges that came before the directory had been read. Undefined from then on. */
  #early: { notice: Notice; writer: string }[] | undefined = [];
  #usable = false;
  /** What the file system leaves for the cache. */
  #ceiling = Number.POSITIVE_INFINITY;
  #measuredAt = 0;

  constructor({ path, size }: DiskOptions, thread: DiskThread) {
    const directory = join(path, DIRECTORY);
    this.#size = size * (1 - OVERHEAD_SHARE);
    this.#timeout = thread.timeout;
    this.#files = new Files(thread);
    this.#state = new PurgeState(thread, this.#files);
    this.#recovered = this.#recover(directory).then(
      () => true,
      (error) => {
        log.error({ path, reason: error.message }, 'The cache cannot use its disk, and goes on without it');
        this.#early = undefined;
        return false;
      },
    );
  }

  async #recover(directory: string): Promise<void> {
    const strays = await recover(directory, this.#catalog);
    await this.#state.load();
    await this.#measure();
    for (const name of strays) this.#files.remove(name, 0);
    const early = this.#early ?? [];
    this.#early = undefined;
    this.#usable = true;
    for (const call of early) this.purge(call);
    this.#evictFor(0);
  }

  /** Resolves once the directory has been read. */
  async open(): Promise<{ usable: boolean; position: string | undefined }> {
    return { usable: await this.#recovered, position: this.#state.position };
  }

  /** `caughtUp`: the caller has passed on every purge of the time before the restart. */
  find({ key, caughtUp }: { key: string; caughtUp: boolean }): { id: string; stale: boolean; receivedAt: number }[] {
    if (!this.#usable) return [];
    return this.#catalog
      .variants(key)
      .filter((object) => object.written && (caughtUp || object.writer !== undefined) && isServable(object))
      .map(({ id, stale, receivedAt }) => ({ id, stale, receivedAt }));
  }

  /** Takes the place of the same variant, unless that was asked for later. `renewed`: its blocks are here already. */
  async put({
    head,
    stale,
    writer,
  }: {
    head: DiskHead;
    stale: boolean;
    writer: string;
  }): Promise<'new' | 'renewed' | 'refused'> {
    if (!this.#usable || this.#files.busy >= MAX_BUSY_HEADS) return 'refused';
    const text = encodeJson(head);
    const object = new DiskObject(head, spaceFor(Buffer.byteLength(text)), stale, writer);
    const others = this.#catalog.variants(head.key).filter(({ id }) => id !== head.id);
    const rival = others.find(({ variant }) => variant === object.variant);
    const before = this.#catalog.get(head.id);
    if (Math.max(rival?.requestedAt ?? 0, before?.requestedAt ?? 0) > object.requestedAt) return 'refused';
    const displaced = rival ?? others.at(-MAX_VARIANTS);
    if (displaced !== undefined) this.#remove(displaced);
    this.#catalog.add(object);
    this.#evictFor(0);
    if (this.#catalog.get(head.id) !== object) return 'refused';
    try {
      await this.#files.writeHead(head.id, stale, text, before !== undefined);
    } catch (error) {
      warnOfDisk({ operation: 'write', reason: (error as Error).message });
      if (this.#catalog.get(head.id) === object) this.#remove(object);
      return 'refused';
    }
    object.written = true;
    return before === undefined ? 'new' : 'renewed';
  }

  /** Makes room for a block, whose writer then calls `commit`. */
  async reserve({ id, number }: BlockName): Promise<'write' | 'skip' | 'unknown'> {
    const object = this.#catalog.get(id);
    if (object === undefined) return 'unknown';
    const held = object.blocks.get(number);
    const now = performance.now();
    if (held !== undefined && now - (held.pendingSince ?? now) < PENDING_MS) return 'skip';
    if (held !== undefined) this.#catalog.removeBlock(held);
    if (now - this.#measuredAt > MEASURE_MS) this.#measure();
    const space = spaceFor(blockFileBytes(blockLength(object.length, number)));
    this.#catalog.touch(object);
    this.#evictFor(space);
    if (this.#catalog.get(id) !== object) return 'skip';
    this.#catalog.addBlock({ object, number, space, pendingSince: now });
    if (
      await within(this.#freed(blockFile(id, number)), this.#timeout).then(
        () => true,
        () => false,
      )
    )
      return 'write';
    this.commit({ id, number, whole: false });
    return 'skip';
  }

  commit({ id, number, whole }: BlockName & { whole: boolean }): void {
    const block = this.#catalog.get(id)?.blocks.get(number);
    if (block !== undefined && whole) block.pendingSince = undefined;
    else if (block !== undefined) this.#removeBlock(block);
    else for (const suffix of ['', '.tmp']) this.#files.remove(blockFile(id, number) + suffix, 0);
  }

  firstHeld({ id, from, to }: { id: string; from: number; to: number }): number {
    let first = to;
    for (const { number, pendingSince } of this.#catalog.get(id)?.blocks.values() ?? []) {
      if (number >= from && number < first && pendingSince === undefined) first = number;
    }
    return first;
  }

  touch(used: BlockName[]): void {
    for (const { id, number } of used) {
      const object = this.#catalog.get(id);
      if (object !== undefined) this.#catalog.touch(object.blocks.get(number) ?? object);
    }
  }

  /** Without a number, the whole object. */
  remove({ id, number }: { id: string; number?: number }): void {
    const object = this.#catalog.get(id);
    const block = number === undefined ? undefined : object?.blocks.get(number);
    if (block !== undefined && block.pendingSince === undefined) this.#removeBlock(block);
    else if (object !== undefined && number === undefined) this.#remove(object);
  }

  /**
   * Gives the number of objects that Redis does not also count, once no restart can bring them back. Every worker passes
   * on each notice. After the first, it covers only what that worker may have stored before it heard.
   */
  async purge(call: { notice: Notice; writer: string }): Promise<number> {
    const { notice, writer } = call;
    if (this.#early !== undefined) {
      if (this.#early.push(call) > MAX_REMEMBERED)
        this.#early = [{ notice: { id: notice.id, purge: EVERYTHING }, writer }];
    }
    if (!this.#usable) return 0;
    const isNew = notice.once ? !this.#state.hasOrder(notice.id) : !this.#seen.has(notice.id);
    const covered = this.#catalog.covered(notice.purge).filter((object) => isNew || object.writer === writer);
    const changes = covered.map((object) => (notice.purge.soft ? this.#markStale(object) : this.#remove(object)));
    if (notice.once) this.#state.addOrder(notice.id);
    else this.#seen.set(notice.id, true);
    await Promise.all(changes);
    return covered.filter(({ shared }) => !shared).length;
  }

  /** The caller has passed on all of the purge log up to there. */
  advance({ position, anew }: { position: string; anew: boolean }): void {
    if (this.#usable) this.#state.advance(position, anew);
  }

  lease(call: LeaseCall): LeaseReply {
    return this.#leases.answer(call, performance.now());
  }

  usage(): { bytes: number; objects: number } {
    return { bytes: this.#catalog.space + this.#files.doomedSpace, objects: this.#catalog.size };
  }

  /** Resolves once a restart would find all that has been decided. */
  async settle(): Promise<void> {
    await this.#files.headsSettled();
    await this.#state.settled();
  }

  close(): void {
    this.#usable = false;
    this.#files.close();
  }

  get #capacity(): number {
    return Math.min(this.#size, this.#ceiling);
  }

  async #measure(): Promise<void> {
    this.#measuredAt = Number.POSITIVE_INFINITY;
    const room = await this.#files.room().catch(() => Number.POSITIVE_INFINITY);
    this.#ceiling = this.usage().bytes + room;
    this.#measuredAt = performance.now();
    if (this.#ceiling < this.#size && room < this.#size * OVERHEAD_SHARE) {
      warnOfDisk({ operation: 'write', reason: 'Its file system is nearly full, so it holds less than its size' });
    }
  }

  #evictFor(space: number): void {
    const catalog = this.#catalog;
    while (catalog.space + space > this.#capacity || catalog.heapBytes > MAX_CATALOG_BYTES) {
      const { coldest } = catalog;
      if (coldest === undefined) return;
      if ('object' in coldest) this.#removeBlock(coldest);
      else this.#remove(coldest);
    }
  }

  /** Resolves once the files that have to go have left room, and none of them has that name. */
  async #freed(name: string): Promise<void> {
    const files = this.#files;
    const isInTheWay = (): boolean => files.isDoomed(name) || files.isDoomed(`${name}.tmp`);
    while (files.swept() && (this.usage().bytes > this.#capacity || isInTheWay())) await files.swept();
  }

  #removeBlock(block: DiskBlock): void {
    if (!block.object.blockwise) return void this.#remove(block.object);
    this.#catalog.removeBlock(block);
    this.#doom(block);
  }

  #doom({ object, number, space, pendingSince }: DiskBlock): void {
    this.#files.remove(blockFile(object.id, number), space);
    if (pendingSince !== undefined) this.#files.remove(`${blockFile(object.id, number)}.tmp`, 0);
  }

  #remove(object: DiskObject): Promise<void> {
    const removed = this.#files.removeHead(object.id, object.stale, !object.written);
    for (const block of object.blocks.values()) this.#doom(block);
    this.#catalog.remove(object);
    return removed;
  }

  async #markStale(object: DiskObject): Promise<void> {
    if (object.stale) return;
    object.stale = true;
    await this.#files.markStale(object.id);
  }
}

function isServable({ blockwise, blocks, length }: DiskObject): boolean {
  if (blockwise) return true;
  return blocks.size === blockCount(length) && [...blocks.values()].every((block) => block.pendingSince === undefined);
}
