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
export interface Commons {
  readonly front: FrontTier;
  /** By block. Waiters learn which tier has it, if one does. */
  readonly blockLocks: Map<string, Lock<Tier>>;
  readonly purges: Purges;
  readonly metrics: CacheMetrics;
  readonly now: () => number;
  /** How long a body may stand still before new requests fetch their own. */
  readonly patience: number;
  /** How long a request waits for another's fetch. */
  readonly longestWait: number;
}

/** One policy's tiers, used as one. What is fetched goes into all that take it, and what is found into the nearer ones. */
export class Store {
  readonly commons: Commons;
  readonly front: FrontTier;
  /** The others, nearest first. */
  readonly tiers: readonly Tier[];
  readonly policy: CachePolicy;

  constructor(commons: Commons, tiers: readonly Tier[], policy: CachePolicy) {
    this.commons = commons;
    this.front = commons.front;
    this.tiers = tiers;
    this.policy = policy;
  }

  /** Whether some tier would keep all of a body of that length. */
  takes(length: number): boolean {
    const holds = (tier: Tier): boolean => tier.takes(length) && 2 * length <= (tier.capacity ?? 2 * length);
    return this.tiers.some(holds) || this.front.takes(length);
  }

  /** Where other processes would find such a body, and so can wait for it. */
  locksFor(length: number): SharedLocks[] {
    return this.tiers.flatMap((tier) => (tier.locks !== undefined && tier.takes(length) ? tier.locks : []));
  }

  /** Set while a tier's writes are piling up. */
  room(): Promise<unknown> | undefined {
    const waits = this.tiers.flatMap((tier) => tier.room?.() ?? []);
    return waits.length === 0 ? undefined : Promise.all(waits);
  }

  /** Puts it in the front tier. False where a purge or a later response came first. */
  add(entry: Entry): boolean {
    return !entry.body.dropped && !this.commons.purges.since(entry.mark, entry) && this.front.put(entry);
  }

  /** Puts it in the other tiers. */
  save(entry: Entry, tiers: readonly Tier[] = this.tiers): Promise<unknown> {
    const takers = this.commons.purges.since(entry.mark, entry) ? [] : this.#takers(entry.body, 0, tiers);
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

  /** Whether each block is in some tier, or can be fetched by itself. A lone block is brought to the front. */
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
