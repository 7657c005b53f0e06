import type { CachePolicy } from '../../../config.ts';
import { type Block, blockLength } from '../blocks/block.ts';
import { type BlockBody, blocksIn } from '../blocks/body.ts';
import { Backlog } from '../tiers/backlog.ts';
import type { BlockTier } from '../tiers/tier.ts';
import { retentionOf } from './head.ts';
import { MAX_SHARE_BYTES, type RedisLink } from './link.ts';
import { blockKey } from './scripts.ts';

/** More would keep lookups, which share the connection, waiting behind them. */
const PARALLEL_WRITES = 4;
/** A Redis that takes that many blocks in this time, which is 100 MiB/s, is given every block of a download. */
const FAST_MS = 40;
/** The weight of each write in the average. */
const SMOOTHING = 1 / 8;
/** How far ahead a fetch looks for blocks that it need not bring. */
const MAX_LOOKAHEAD = 256;

function keysOf(id: string, from: number, to: number): string[] {
  return Array.from({ length: to - from }, (_, index) => blockKey(id, from + index));
}

/** Makes the blocks of an object last at least, or at most, that long. It does nothing for the id of a whole body. */
export async function expireBlocks(redis: RedisLink, id: string, bound: 'least' | 'most', ms: number): Promise<void> {
  const count = Math.min(blocksIn(id) ?? 0, MAX_SHARE_BYTES >> 20);
  if (count > 0) await redis.run('expireBlocks', keysOf(id, 0, count), bound, ms);
}

/** Blocks in Redis, each a key that it may evict by itself. */
export class RedisBlocks implements BlockTier {
  readonly backlog: Backlog;
  readonly #redis: RedisLink;
  readonly #now: () => number;
  #averageMs = 0;
  /** When the last write began. */
  #movedAt = 0;

  constructor(redis: RedisLink, memoryCapacity: number, now: () => number) {
    this.#redis = redis;
    this.#now = now;
    this.backlog = new Backlog({ parallel: PARALLEL_WRITES, memoryCapacity, isFast: () => this.#isFast() });
  }

  #isFast(): boolean {
    return Math.max(this.#averageMs, (performance.now() - this.#movedAt) * SMOOTHING) <= FAST_MS;
  }

  async read({ id, length }: BlockBody, number: number): Promise<Buffer | undefined> {
    const bytes = await this.#redis.inTime(this.#redis.client.getBuffer(blockKey(id, number)), 'block');
    return bytes?.length === blockLength(length, number) ? bytes : undefined;
  }

  write({ owner, number, data }: Block, policy: CachePolicy): Promise<void> {
    return this.backlog.add(data, async () => {
      const { entry } = owner;
      // Without its entry the object has most likely been purged, and nobody could find the block.
      if (!this.#redis.healthy || entry === undefined) return;
      const began = performance.now();
      this.#movedAt = began;
      try {
        const retention = retentionOf(entry, policy, this.#now());
        await this.#redis.client.set(blockKey(owner.id, number), data.joined(), 'PX', retention);
        this.#averageMs += (performance.now() - began - this.#averageMs) * SMOOTHING;
      } catch (error) {
        this.#redis.report('write', error);
      }
    });
  }

  async firstHeld({ id }: BlockBody, from: number, to: number): Promise<number> {
    const keys = keysOf(id, from, Math.min(to, from + MAX_LOOKAHEAD));
    const index = await this.#redis.inTime(this.#redis.run<number>('firstHeld', keys), 'block');
    return index === undefined || index < 0 ? to : from + index;
  }
}
