import type { CachePolicy } from '../../../config.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import type { Block } from '../blocks/block.ts';
import type { BlockBody } from '../blocks/body.ts';
import type { Entry, StoredBody } from '../entry.ts';
import type { Backlog } from './backlog.ts';
import type { Leases } from './lease-table.ts';

export interface Saving {
  policy: CachePolicy;
  /** The purge mark from before the entry was asked for. */
  mark: number;
  /** Whether Redis is given it. */
  shared: boolean;
}

/** A store behind memory that other processes share: the pod's disk, or Redis. No method rejects, as trouble is a miss. */
export interface Tier {
  readonly available: boolean;
  /** Unset where no other process shares it. */
  readonly leases: Leases | undefined;
  readonly blocks: BlockTier;
  /** Whether it is available, and an object of that length may go into it. */
  takes(length: number): boolean;
  /** The response that those headers select, if it is newer than `known`. Its head, and perhaps its body, go into memory. */
  find(key: string, headers: HeaderList, known: Entry | undefined): Promise<Entry | undefined>;
  /** Copies a new entry in the background. */
  save(entry: Entry, saving: Saving): void;
  /** Gives a stored object its renewed head, or copies it anew if it has been lost. */
  update(entry: Entry, saving: Saving): void;
  /** Resolves once other processes can find the entry, or never will. */
  written(entry: Entry): Promise<unknown> | undefined;
  remove(body: StoredBody): void;
}

export interface BlockTier {
  readonly backlog: Backlog;
  /** Resolves once the block is there, or has been given up. */
  write(block: Block, policy: CachePolicy): Promise<void>;
  /** The first block from `from` on that it has, or else `to`. */
  firstHeld(body: BlockBody, from: number, to: number): Promise<number>;
}
