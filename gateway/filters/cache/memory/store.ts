import { LRUCache } from 'lru-cache';
import type { Cell } from '../../../services/telemetry/metrics.ts';
import type { Block } from '../blocks/block.ts';
import type { BlockBody } from '../blocks/body.ts';
import type { Entry } from '../entry.ts';
import { covers, type Purge, urlLabel, urlLabelsOf } from '../purge.ts';

/** Of one key; the oldest gives way. */
export const MAX_VARIANTS = 32;
/** The share of the budget that entries keep, once they have been hit, against any number of new ones. */
const PROVEN_SHARE = 0.6;
/** What a new object is sure to find room in. */
export const TRIAL_SHARE = 1 - PROVEN_SHARE;
/** Blocks that are being fetched or sent may exceed the budget by this much, so that a small one still moves them. */
const OVERDRAFT_BYTES = 8 << 20;
/** An entry that nobody has asked for in this long loses that protection. */
const IDLE_MS = 600_000;
const MAX_SPARED_HEADS = 64;
const NONE: readonly Entry[] = [];

type Item = Entry | Block;

/** Everything that holds bytes for the cache answers to it. */
export interface Budget {
  /** Evicts until that many more bytes fit, and says whether they do. */
  makeRoom(bytes: number): boolean;
  /** Negative to give bytes back. */
  charge(bytes: number): void;
}

/** A segmented LRU: a new entry or block is on trial until its first hit, so a scan only displaces other unproven ones. */
export class MemoryStore implements Budget {
  readonly capacity: number;
  /** By id: those that an entry or a reader holds. */
  readonly blockBodies = new Map<string, BlockBody>();
  #used = 0;
  #entries = 0;
  /** Newest first. */
  readonly #variants = new Map<string, Entry[]>();
  readonly #byUrl = new Map<string, Set<Entry>>();
  readonly #onTrial: LRUCache<Item, Item>;
  readonly #proven: LRUCache<Item, Item>;
  /** Those among the proven, coldest first. */
  readonly #provenBlocks = new Set<Block>();
  readonly #now: () => number;
  readonly #evictions: Cell;

  constructor(capacity: number, now: () => number, evictions: Cell) {
    this.capacity = capacity;
    this.#now = now;
    this.#evictions = evictions;
    const unbounded = { maxSize: Number.MAX_SAFE_INTEGER, sizeCalculation: (item: Item) => item.bytes };
    this.#onTrial = new LRUCache(unbounded);
    this.#proven = new LRUCache(unbounded);
  }

  /** Entries, fills in progress, and bodies that have been evicted but are still being read. */
  get used(): number {
    return this.#used;
  }

  get size(): number {
    return this.#entries;
  }

  variants(key: string): readonly Entry[] {
    return this.#variants.get(key) ?? NONE;
  }

  /** Notes a hit. */
  touch(item: Item, now: number): void {
    item.usedAt = now;
    if (this.#proven.get(item) === undefined && this.#onTrial.delete(item)) this.#promote(item);
    else if ('owner' in item && this.#provenBlocks.delete(item)) this.#provenBlocks.add(item);
  }

  /** Makes it the last of its segment to be evicted, without counting a hit. */
  freshen(entry: Entry): void {
    this.#onTrial.get(entry) ?? this.#proven.get(entry);
  }

  /** A complete block, whose bytes are on the budget already. */
  addBlock(block: Block): void {
    const previous = block.owner.blocks.get(block.number);
    if (previous !== undefined) this.removeBlock(previous);
    block.data.retain();
    block.owner.blocks.set(block.number, block);
    this.#onTrial.set(block, block);
  }

  removeBlock(block: Block): void {
    if (!this.#onTrial.delete(block) && !this.#proven.delete(block)) return;
    this.#provenBlocks.delete(block);
    block.owner.blocks.delete(block.number);
    block.data.release();
  }

  /** Takes the place of the same variant, unless that was asked for later. Says whether it is stored. */
  add(entry: Entry): boolean {
    const previous = this.variants(entry.key).find(({ variant }) => variant === entry.variant);
    if (previous !== undefined && previous.requestedAt > entry.requestedAt) return false;
    const proven = previous !== undefined && this.#proven.has(previous);
    entry.body.retain();
    if (previous !== undefined) this.remove(previous);
    if (!this.makeRoom(entry.headBytes)) {
      entry.body.release();
      return false;
    }
    const oldest = this.variants(entry.key)[MAX_VARIANTS - 1];
    if (oldest !== undefined) this.#evict(oldest);
    this.#used += entry.headBytes;
    this.#entries++;
    this.#variants.set(entry.key, [entry, ...this.variants(entry.key)]);
    const label = urlLabel(entry.address);
    this.#byUrl.set(label, (this.#byUrl.get(label) ?? new Set()).add(entry));
    if (proven) this.#promote(entry);
    else this.#onTrial.set(entry, entry);
    return true;
  }

  /** For an entry whose body's length has only now become known. */
  reweigh(entry: Entry): void {
    if (this.#proven.delete(entry)) this.#promote(entry);
    else if (this.#onTrial.delete(entry)) this.#onTrial.set(entry, entry);
  }

  remove(entry: Entry): void {
    if (!this.#onTrial.delete(entry) && !this.#proven.delete(entry)) return;
    const others = this.variants(entry.key).filter((other) => other !== entry);
    if (others.length > 0) this.#variants.set(entry.key, others);
    else this.#variants.delete(entry.key);
    const label = urlLabel(entry.address);
    const labelled = this.#byUrl.get(label);
    labelled?.delete(entry);
    if (labelled?.size === 0) this.#byUrl.delete(label);
    this.#used -= entry.headBytes;
    this.#entries--;
    entry.body.release();
  }

  /** Gives the entries that it covered. Every write invalidates a URL, so those are indexed; the others are rare. */
  purge(purge: Purge): Entry[] {
    const candidates =
      purge.kind === 'url'
        ? urlLabelsOf(purge).flatMap((label) => [...(this.#byUrl.get(label) ?? [])])
        : [...this.#variants.values()].flat();
    const covered = candidates.filter((entry) => covers(purge, entry));
    for (const entry of covered) {
      if (purge.soft) entry.markStale(this.#now());
      else this.remove(entry);
    }
    return covered;
  }

  charge(bytes: number): void {
    this.#used += bytes;
  }

  makeRoom(bytes: number): boolean {
    const allowed = this.capacity - bytes;
    if (this.#used <= allowed) return true;
    if (allowed < 0) return false;
    while (this.#used - this.#onTrial.calculatedSize > allowed) {
      const coldest = coldestOf(this.#proven);
      // Emptying the trial segment would not be enough, so it is left as it is.
      if (coldest === undefined || this.#now() - coldest.usedAt < IDLE_MS) return false;
      this.#evict(coldest);
    }
    while (this.#used > allowed) {
      const coldest = coldestOf(this.#onTrial);
      if (coldest === undefined) return false;
      this.#evict(coldest);
    }
    return true;
  }

  /**
   * A download cannot go on without its block, so other blocks give way even if they are proven. The first few heads
   * in its way are spared: evicting one frees little, and loses all of its blocks.
   */
  makeRoomForBlock(bytes: number): boolean {
    const allowed = this.capacity - bytes;
    for (const block of this.#provenBlocks) {
      if (this.#used - this.#onTrial.calculatedSize <= allowed) break;
      this.#evict(block);
    }
    for (let spared = 0; this.#used > allowed && spared < this.#onTrial.size; ) {
      const coldest = coldestOf(this.#onTrial) as Item;
      const isHead = !('owner' in coldest) && coldest.body.bytes === 0 && spared < MAX_SPARED_HEADS;
      if (!isHead) this.#evict(coldest);
      else if (this.#onTrial.get(coldest)) spared++;
    }
    return this.#used <= allowed + OVERDRAFT_BYTES || this.makeRoom(bytes);
  }

  #promote(item: Item): void {
    const share = this.capacity * PROVEN_SHARE;
    if (item.bytes > share) return void this.#onTrial.set(item, item);
    this.#proven.set(item, item);
    if ('owner' in item) this.#provenBlocks.add(item);
    while (this.#proven.calculatedSize > share) {
      const coldest = this.#proven.pop() as Item;
      this.#provenBlocks.delete(coldest as Block);
      this.#onTrial.set(coldest, coldest);
    }
  }

  #evict(item: Item): void {
    this.#evictions.value++;
    if ('owner' in item) this.removeBlock(item);
    else this.remove(item);
  }
}

function coldestOf(segment: LRUCache<Item, Item>): Item | undefined {
  for (const item of segment.rkeys()) return item;
  return undefined;
}
