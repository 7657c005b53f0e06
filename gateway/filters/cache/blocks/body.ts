import { randomBytes } from 'node:crypto';
import type { Entry, StoredBody } from '../entry.ts';
import type { MemoryStore } from '../memory/store.ts';
import type { Origin } from '../origin.ts';
import { type Block, blockCount } from './block.ts';
import { BlockReader } from './reader.ts';
import type { Run } from './run.ts';

/** An id tells its number of blocks, so that whoever purges it can name them all. */
const ID = /^[0-9a-f]{32}-([1-9]\d{0,9}|0)$/;

export function newId(length: number): string {
  return `${randomBytes(16).toString('hex')}-${blockCount(length)}`;
}

/** Undefined for a text that is no such id. */
export function blocksIn(id: string): number | undefined {
  const count = ID.exec(id)?.[1];
  return count === undefined ? undefined : Number(count);
}

/** What is stored of such a body beside its entry. */
export interface BlockBodyRecord {
  /** Random, and not made from `version`: a purge must also remove bytes that an origin changed under one validator. */
  id: string;
  length: number;
  version: string;
}

/**
 * One version of a large object. Any of its blocks may be in memory, on the disk, in Redis or nowhere, and a reader
 * fetches those that it lacks. Its blocks leave memory when its last holder lets go.
 */
export class BlockBody implements StoredBody {
  readonly resident = true;
  /** Its blocks are weighed one by one. */
  readonly bytes = 0;
  readonly id: string;
  readonly length: number;
  readonly version: string;
  sharedId: string | undefined = undefined;
  diskId: string | undefined = undefined;
  intact = true;
  /** False once the origin has answered a Range with the whole body. */
  takesRanges = true;
  /** The complete ones in memory. */
  readonly blocks = new Map<number, Block>();
  readonly runs = new Set<Run>();
  /** By block: a search beyond this pod, whose result the other readers of that block wait for. */
  readonly searches = new Map<number, Promise<unknown>>();
  readonly #key: string;
  readonly #memory: MemoryStore;
  #holders = 1;

  private constructor(memory: MemoryStore, key: string, { id, length, version }: BlockBodyRecord) {
    this.#memory = memory;
    this.#key = structuredClone(key);
    this.id = id;
    this.length = length;
    this.version = structuredClone(version);
    memory.blockBodies.set(id, this);
  }

  /** This process's one object for that id, which the caller releases. */
  static of(memory: MemoryStore, key: string, record: BlockBodyRecord): BlockBody {
    const known = memory.blockBodies.get(record.id);
    known?.retain();
    return known ?? new BlockBody(memory, key, record);
  }

  /** Its entry in memory, unless that has been evicted or purged. */
  get entry(): Entry | undefined {
    return this.#memory.variants(this.#key).find(({ body }) => body === this);
  }

  open(start: number, end: number | undefined, origin: Origin): BlockReader {
    return new BlockReader(this, start, end ?? this.length, origin);
  }

  /** Puts a complete block in memory. The entry stays ahead of its blocks there, which are lost without it. */
  keep(block: Block): void {
    if (this.#holders === 0) return;
    this.#memory.addBlock(block);
    const { entry } = this;
    if (entry !== undefined) this.#memory.freshen(entry);
  }

  /** The run that brings that block soonest, if any is near. */
  runFor(number: number): Run | undefined {
    let nearest: Run | undefined;
    for (const run of this.runs) if (run.covers(number) && run.position > (nearest?.position ?? -1)) nearest = run;
    return nearest;
  }

  /** The first block after `from` that is in memory or on its way there, or else `to`. */
  firstAtHand(from: number, to: number): number {
    let first = to;
    for (const number of this.blocks.keys()) if (number > from && number < first) first = number;
    for (const { position } of this.runs) if (position > from && position < first) first = position;
    return first;
  }

  retain(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders > 0) return;
    this.intact = false;
    this.#memory.blockBodies.delete(this.id);
    for (const block of this.blocks.values()) this.#memory.removeBlock(block);
  }
}
