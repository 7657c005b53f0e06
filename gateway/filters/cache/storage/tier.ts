import type { CachePolicy } from '../../../config.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import type { Notice } from '../purge.ts';
import type { Block, Budget, Part } from './block.ts';
import type { StoredBody } from './body.ts';
import type { Entry } from './entry.ts';

type Soon<Value> = Value | Promise<Value>;

/** A shared lock expires after this long unless it is renewed, so a holder that has died delays others no longer. */
export const LOCK_MS = 2000;

/** `held`: the caller has the lock. `wanted`: it has, and another process is waiting. `busy`: another process has it. */
export type LockState = 'held' | 'wanted' | 'busy';

/** Locks that hold across the processes which share a tier. */
export interface SharedLocks {
  /** Takes or renews the lock for `LOCK_MS`. If the tier fails, the lock counts as held. */
  lock(name: string, token: string): Promise<LockState>;
  unlock(name: string, token: string): void;
}

/** Stores heads and blocks, and may lose any of them at any time. A failure is a miss: only `purge` rejects. */
export interface Tier {
  /** The `source` of `hopgate_cache_blocks_total`. */
  readonly name: string;
  /**
   * Who shares the tier. Every process applies a purge to its `process` and `pod` tiers, but only the process that
   * received the purge applies it to the `fleet` tier.
   */
  readonly scope: 'process' | 'pod' | 'fleet';
  readonly locks?: SharedLocks | undefined;
  /** In bytes. Unset if `takes` already refuses a body that would not fit. */
  readonly capacity?: number;
  /** The error message for a purge that this tier does not confirm. */
  readonly purgeFailure?: string;
  /** Whether the tier is healthy and stores the blocks of a body of that length. */
  takes(length: number): boolean;
  /** The variant that those headers select. */
  find(key: string, headers: HeaderList): Soon<Entry | undefined>;
  /** Replaces any entry of the same key and variant. */
  put(entry: Entry, policy: CachePolicy): Soon<unknown>;
  /** The entry's blocks may stay a while, for clients that are reading them. */
  remove(entry: Entry): void;
  /** The numbers of the blocks that it has, from `from` and before `to`. */
  held(body: StoredBody, from: number, to: number): Soon<number[]>;
  /** Some of that block, or all of it, with the byte at `offset` among them. */
  read(body: StoredBody, number: number, offset: number): Soon<Part | undefined>;
  write(entry: Entry, block: Block, policy: CachePolicy): Soon<unknown>;
  /** Back-pressure: a promise while too many writes are queued. A fetch waits for it before it brings more. */
  room?(): Promise<void> | undefined;
  /** Returns the `serialOf` of each body that the purge covered, once no restart can undo the purge. */
  purge(notice: Notice): Soon<number[]>;
  /** Called once a route caches. Resolves when the tier has been tried, whether or not it answered. */
  open?(): Promise<void>;
  /** Resolves once the writes so far are done. */
  flush?(): Promise<unknown>;
  close?(): Soon<unknown>;
}

/**
 * The memory tier. It is synchronous, so that a hit needs no promise, and every block in the process counts against its
 * budget.
 */
export interface FrontTier extends Tier, Budget {
  readonly capacity: number;
  readonly used: number;
  find(key: string, headers: HeaderList): Entry | undefined;
  /** False if the same variant is stored from a later request, or there is no room. */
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
  /** A body's blocks are freed once no entry, reader or fill retains it. */
  retain(body: StoredBody): void;
  release(body: StoredBody): void;
}
