import { randomUUID } from 'node:crypto';
import type { Asked } from '../rules/version.ts';
import { type Block, blockCount } from './block.ts';

const ID = /^[0-9a-f]{32}-(\d{1,10})$/;

/**
 * A body's id is random and not derived from its validator, as a purge must also remove bytes that changed under one
 * validator. Its suffix is the most blocks that the body can have.
 */
export function newId(mostBytes: number): string {
  return `${randomUUID().replaceAll('-', '')}-${blockCount(mostBytes)}`;
}

/** Undefined for a text that is no id. */
export function mostBlocksOf(id: string): number | undefined {
  const count = ID.exec(id)?.[1];
  return count === undefined ? undefined : Number(count);
}

/** 48 of an id's random bits. A purge counts bodies by these numbers, which take a tenth of the memory of the ids. */
export function serialOf(id: string): number {
  return Number.parseInt(id.slice(0, 12), 16);
}

export interface BodyRecord {
  id: string;
  /** Undefined until the end of a body whose length was not announced. */
  length: number | undefined;
  /**
   * Set if a missing block can be fetched with a Range. Any other body can be served only while all of its blocks are
   * stored.
   */
  ranges?: { version: string; asked: Asked } | undefined;
}

/** A list of blocks, each of which may be in any tier or in none. It outlives an entry: a 304 gives it a new one. */
export class StoredBody implements BodyRecord {
  readonly id: string;
  length: number | undefined;
  readonly ranges: BodyRecord['ranges'];
  /** False where the origin is known to answer a Range with the whole body. */
  takesRanges = true;
  /** The body was purged, has changed or cannot be kept. Its readers go on, but no tier stores more of it. */
  dropped = false;
  /** Kept by the memory tier: the blocks that it has, and how many entries, readers and fills retain the body. */
  blocks: Block[] = [];
  holders = 0;

  constructor({ id, length, ranges }: BodyRecord) {
    this.id = id;
    this.length = length;
    this.ranges = ranges;
  }
}
