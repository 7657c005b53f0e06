import { randomUUID } from 'node:crypto';
import type { Asked } from '../rules/version.ts';
import { type Block, blockCount } from './block.ts';

const ID = /^[0-9a-f]{32}-(\d{1,10})$/;

/** Random, as a purge must also remove bytes that changed under one validator. It tells how many blocks there can be. */
export function newId(mostBytes: number): string {
  return `${randomUUID().replaceAll('-', '')}-${blockCount(mostBytes)}`;
}

/** Undefined for a text that is no id. */
export function mostBlocksOf(id: string): number | undefined {
  const count = ID.exec(id)?.[1];
  return count === undefined ? undefined : Number(count);
}

/** 48 of its random bits. A purge counts bodies by them, in a tenth of the memory that a million ids would take. */
export function serialOf(id: string): number {
  return Number.parseInt(id.slice(0, 12), 16);
}

export interface BodyRecord {
  id: string;
  /** Undefined until the end of a body whose length was not announced. */
  length: number | undefined;
  /** Set where a missing block can be fetched by itself. Any other body is good only with all of its blocks. */
  ranges?: { version: string; asked: Asked } | undefined;
}

/** A list of blocks, each of which may be in any tier or in none. It outlives an entry: a 304 gives it a new one. */
export class StoredBody implements BodyRecord {
  readonly id: string;
  length: number | undefined;
  readonly ranges: BodyRecord['ranges'];
  /** False where the origin is known to answer a Range with the whole body. */
  takesRanges = true;
  /** It was purged, has changed or cannot be kept. Those who are reading it go on, and no tier is given more of it. */
  dropped = false;
  /** For the front tier: the blocks that it has, and the number of entries, readers and fills that need them. */
  blocks: Block[] = [];
  holders = 0;

  constructor({ id, length, ranges }: BodyRecord) {
    this.id = id;
    this.length = length;
    this.ranges = ranges;
  }
}
