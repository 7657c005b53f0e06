import type { BodyStream } from '../../engine/body.ts';
import type { Block } from './blocks/block.ts';
import type { BlockBody } from './blocks/body.ts';
import type { Entry } from './entry.ts';
import { TRIAL_SHARE } from './memory/store.ts';
import { resume } from './resume.ts';
import type { Lease } from './tiers/lease.ts';
import type { Tier } from './tiers/tier.ts';
import { type CacheTransaction, drop } from './transaction.ts';

/** One reader's way back to the origin, with its own request, for the bytes of an entry that the cache lacks. */
export class Origin {
  readonly transaction: CacheTransaction;
  readonly entry: Entry;

  constructor(transaction: CacheTransaction, entry: Entry) {
    this.transaction = transaction;
    this.entry = entry;
  }

  /** The rest of a whole body, for a reader that has had `offset` bytes with that SHA-256. */
  resume(offset: number, digest: Buffer): BodyStream {
    return resume(this.transaction, this.entry, offset, digest);
  }

  tiersFor({ length }: BlockBody): Tier[] {
    return this.transaction.cache.tiers.filter((tier) => tier.takes(length));
  }

  /** Whether all of a body of that length would stay in the cache. */
  canHold(length: number): boolean {
    const { memory, disk, shared } = this.transaction.cache;
    const onDisk = disk?.available ? disk.capacity : 0;
    return length <= Math.max(memory.capacity, onDisk) * TRIAL_SHARE || shared?.takes(length) === true;
  }

  /** Copies a block that came from the origin to the tiers, each of whose leases covers it until it is there. */
  spread(block: Block, leases: readonly Lease[]): void {
    for (const tier of this.tiersFor(block.owner)) {
      const written = tier.blocks.write(block, this.transaction.cache.policy);
      leases.find((lease) => lease.tier === tier)?.coverUntil(block.number, written);
    }
  }

  /** Lets the tiers' writes catch up, which may delay a client only while they are fast. */
  async pace(isAwaited: () => boolean): Promise<void> {
    for (const tier of this.tiersFor(this.entry.body as BlockBody)) await tier.blocks.backlog.catchUp(isAwaited);
  }

  /** For an object that has changed: no new reader may begin on it, and no block is added. */
  drop(): void {
    const body = this.entry.body as BlockBody;
    body.intact = false;
    drop(this.transaction, body.entry ?? this.entry);
  }
}
