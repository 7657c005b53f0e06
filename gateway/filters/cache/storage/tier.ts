import type { CachePolicy } from '../../../config.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import type { Notice } from '../purge.ts';
import type { Block, Budget, Part } from './block.ts';
import type { StoredBody } from './body.ts';
import type { Entry } from './entry.ts';

type Soon<Value> = Value | Promise<Value>;

/** A holder that has died delays the other processes by at most this long. */
export const LOCK_MS = 2000;

/** `wanted`: it is the caller's, and another process has asked for it. `busy`: it is another's. */
export type LockState = 'held' | 'wanted' | 'busy';

/** Locks that hold across the processes which share a tier. */
export interface SharedLocks {
  /** Takes or renews it for `LOCK_MS`. Where the tier fails, it counts as held. */
  lock(name: string, token: string): Promise<LockState>;
  unlock(name: string, token: string): void;
}

/** A place for heads and blocks, any of which it may lose at any time. Trouble is a miss: only `purge` rejects. */
export interface Tier {
  /** The `source` of `hopgate_cache_blocks_total`. */
  readonly name: string;
  /** Who shares it. Every process gives a purge to its own tiers, and only the one that was asked to the fleet's. */
  readonly scope: 'process' | 'pod' | 'fleet';
  readonly locks?: SharedLocks | undefined;
  /** Bytes. Unset where `takes` refuses what would not fit. */
  readonly capacity?: number;
  /** What whoever asked for a purge is told when this tier does not confirm it. */
  readonly purgeFailure?: string;
  /** Whether it works, and is to be given the blocks of a body of that length. */
  takes(length: number): boolean;
  /** The variant that those headers select. */
  find(key: string, headers: HeaderList): Soon<Entry | undefined>;
  /** Takes the place of the same variant. */
  put(entry: Entry, policy: CachePolicy): Soon<unknown>;
  /** Its blocks may linger for those who are reading them. */
  remove(entry: Entry): void;
  /** The numbers of the blocks that it has, from `from` and before `to`. */
  held(body: StoredBody, from: number, to: number): Soon<number[]>;
  /** Some of that block, or all of it, with the byte at `offset` among them. */
  read(body: StoredBody, number: number, offset: number): Soon<Part | undefined>;
  write(entry: Entry, block: Block, policy: CachePolicy): Soon<unknown>;
  /** Set while writes are piling up. Whoever brings more waits for it. */
  room?(): Promise<void> | undefined;
  /** Gives `serialOf` each body that it covered, once no restart can undo it. */
  purge(notice: Notice): Soon<number[]>;
  /** Called once a route caches. Resolves when the tier has been tried, whether or not it answered. */
  open?(): Promise<void>;
  /** Resolves once the writes so far are done. */
  flush?(): Promise<unknown>;
  close?(): Soon<unknown>;
}

/** The nearest tier. It answers at once, so that a hit takes no promise, and all blocks in hand are on its budget. */
export interface FrontTier extends Tier, Budget {
  readonly capacity: number;
  readonly used: number;
  find(key: string, headers: HeaderList): Entry | undefined;
  /** False where a variant that was asked for later is there, or there is no room. */
  put(entry: Entry): boolean;
  held(body: StoredBody, from: number, to: number): number[];
  /** It counts as a hit, which `peek` does not. */
  read(body: StoredBody, number: number): Block | undefined;
  peek(body: StoredBody, number: number): Block | undefined;
  write(entry: Entry, block: Block): void;
  /** Newest first. */
  variants(key: string): readonly Entry[];
  /** Counts a hit. */
  touch(entry: Entry, now: number): void;
  /** A body's blocks go once it has no entry here and no other holder. */
  retain(body: StoredBody): void;
  release(body: StoredBody): void;
}
