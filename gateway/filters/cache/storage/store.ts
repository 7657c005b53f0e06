import type { CachePolicy } from '../../../config.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import type { CacheMetrics } from '../metrics.ts';
import type { Purges } from '../purges.ts';
import { BLOCK_BYTES, Block, blockCount, blockLength, type Part } from './block.ts';
import type { StoredBody } from './body.ts';
import type { Entry } from './entry.ts';
import type { Lock } from './lock.ts';
import type { FrontTier, SharedLocks, Tier } from './tier.ts';

/** What all policies of a process share. It outlives every config swap. */
export interface ProcessState {
  readonly front: FrontTier;
  /** By block. The result of a lock is the tier that has the block, if one does. */
  readonly blockLocks: Map<string, Lock<Tier>>;
  readonly purges: Purges;
  readonly metrics: CacheMetrics;
  readonly now: () => number;
  /** After a fill has received nothing for this long, new requests fetch the body themselves. */
  readonly stallTimeout: number;
  /** How long a request waits for another's fetch. */
  readonly lockTimeout: number;
}

/**
 * One policy's tiers, used as one. What is fetched is written to every tier that takes it, and what is found in one
 * tier is copied to the nearer ones.
 */
export class Store {
  readonly state: ProcessState;
  readonly front: FrontTier;
  /** The disk, then Redis. */
  readonly tiers: readonly Tier[];
  readonly policy: CachePolicy;

  constructor(state: ProcessState, tiers: readonly Tier[], policy: CachePolicy) {
    this.state = state;
    this.front = state.front;
    this.tiers = tiers;
    this.policy = policy;
  }

  /** Whether some tier would keep all of a body of that length. */
  takes(length: number): boolean {
    const holds = (tier: Tier): boolean => tier.takes(length) && 2 * length <= (tier.capacity ?? 2 * length);
    return this.tiers.some(holds) || this.front.takes(length);
  }

  /** The locks of the shared tiers that would store such a body, so that other processes can wait for its fetch. */
  locksFor(length: number): SharedLocks[] {
    return this.tiers.flatMap((tier) => (tier.locks !== undefined && tier.takes(length) ? tier.locks : []));
  }

  /** Back-pressure: a promise while a tier has too many writes queued. */
  room(): Promise<unknown> | undefined {
    const waits = this.tiers.flatMap((tier) => tier.room?.() ?? []);
    return waits.length === 0 ? undefined : Promise.all(waits);
  }

  /** Puts the entry in memory. False if a purge or a later response came first. */
  add(entry: Entry): boolean {
    return !entry.body.dropped && !this.state.purges.since(entry.mark, entry) && this.front.put(entry);
  }

  /** Puts the entry in the tiers behind memory. */
  save(entry: Entry, tiers: readonly Tier[] = this.tiers): Promise<unknown> {
    const takers = this.state.purges.since(entry.mark, entry) ? [] : this.#takers(entry.body, 0, tiers);
    return Promise.all(takers.map((tier) => tier.put(entry, this.policy)));
  }

  write(entry: Entry, block: Block, tiers: readonly Tier[] = this.tiers): Promise<unknown> {
    this.front.write(entry, block);
    const takers = this.#takers(entry.body, block.number, tiers);
    return Promise.all(takers.map((tier) => tier.write(entry, block, this.policy)));
  }

  drop(entry: Entry): void {
    entry.body.dropped = true;
    for (const held of this.front.variants(entry.key)) if (held.body.id === entry.body.id) this.front.remove(held);
    for (const tier of this.tiers) tier.remove(entry);
  }

  /** That tier's variant for those headers, if it was received after `since` and can be served. */
  async find(tier: Tier, key: string, headers: HeaderList, since: number): Promise<Entry | undefined> {
    const entry = await tier.find(key, headers);
    if (entry === undefined || entry.receivedAt <= since) return undefined;
    entry.body = this.front.variants(key).find(({ body }) => body.id === entry.body.id)?.body ?? entry.body;
    this.front.retain(entry.body);
    const isGood = (await this.isServable(entry)) && this.add(entry);
    this.front.release(entry.body);
    if (isGood) this.save(entry, this.#before(tier));
    return isGood ? entry : undefined;
  }

  /** Whether each block is in some tier, or can be fetched with a Range. A body of one block is loaded into memory. */
  async isServable(entry: Entry): Promise<boolean> {
    const { body } = entry;
    const count = blockCount(body.length ?? 0);
    if (body.ranges !== undefined || this.front.held(body, 0, count).length === count) return true;
    if (count > 1) return (await this.held(body, 0, count)).size === count;
    for (const tier of this.tiers) if ((await this.read(tier, entry, 0, 0)) !== undefined) return true;
    return false;
  }

  /** The blocks from `from` and before `to` that some tier has. */
  async held(body: StoredBody, from: number, to: number): Promise<Set<number>> {
    const held = new Set(this.front.held(body, from, to));
    for (const tier of this.tiers) {
      if (held.size < to - from) for (const number of await tier.held(body, from, to)) held.add(number);
    }
    return held;
  }

  /** A part that is a whole block is also given to the nearer tiers. */
  async read(tier: Tier, entry: Entry, number: number, offset: number): Promise<Part | undefined> {
    const part = await tier.read(entry.body, number, offset);
    if (part?.bytes.length !== blockLength(entry.body.length as number, number)) return part;
    const block = Block.create(this.front, number, part.bytes.length);
    if (block === undefined) return part;
    block.append(part.bytes);
    this.write(entry, block, this.#before(tier));
    block.release();
    return part;
  }

  #before(tier: Tier): Tier[] {
    return this.tiers.slice(0, this.tiers.indexOf(tier));
  }

  /** A body of unknown length is judged by what has come up to block `number`. */
  #takers(body: StoredBody, number: number, tiers: readonly Tier[]): Tier[] {
    return body.dropped ? [] : tiers.filter((tier) => tier.takes(body.length ?? (number + 1) * BLOCK_BYTES));
  }
}
