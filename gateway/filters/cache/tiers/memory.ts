import { LRUCache } from 'lru-cache';
import type { HeaderList } from '../../../engine/headers.ts';
import type { Cell, Metrics } from '../../../services/telemetry/metrics.ts';
import { covers, type Notice, urlLabel, urlLabelsOf } from '../purge.ts';
import { select } from '../rules/vary.ts';
import type { Block } from '../storage/block.ts';
import { type StoredBody, serialOf } from '../storage/body.ts';
import { Entry, MAX_VARIANTS } from '../storage/entry.ts';
import type { FrontTier } from '../storage/tier.ts';

/** Heads and blocks that have been hit are protected from new ones, up to this share of the budget. */
const PROTECTED_SHARE = 0.6;
/** An item that has not been hit for this long loses that protection. */
const IDLE_MS = 600_000;
/** Blocks that are being fetched or sent may exceed the budget by this much, so that a small one still moves them. */
const OVERDRAFT_BYTES = 8 << 20;
const NONE: readonly Entry[] = [];

type Item = Entry | Block;
type Segment = LRUCache<Item, { body: StoredBody; usedAt: number }>;

function newSegment(): Segment {
  return new LRUCache({ maxSize: Number.MAX_SAFE_INTEGER, sizeCalculation: (_slot, item) => item.weight });
}

function coldestOf(segment: Segment): Item {
  return segment.rkeys().next().value as Item;
}

/** A segmented LRU: a new head or block is on probation until its first hit, so a scan cannot evict what is used again. */
export class MemoryTier implements FrontTier {
  readonly name = 'memory';
  readonly scope = 'process';
  readonly capacity: number;
  /** What it holds, and the blocks that are being filled, or have been removed and are still being read. */
  used = 0;
  #entries = 0;
  readonly #variants = new Map<string, Entry[]>();
  /** Every write invalidates a URL, so those are indexed. The other purges are rare. */
  readonly #byUrl = new Map<string, Set<Entry>>();
  readonly #probation = newSegment();
  readonly #protected = newSegment();
  readonly #now: () => number;
  /** The time of the last hit, which spares each block a look at the clock. */
  #hitAt = 0;
  readonly #evictions: Cell;
  readonly #purged: Cell;

  constructor(capacity: number, now: () => number, metrics: Metrics) {
    this.capacity = capacity;
    this.#now = now;
    const evictions = metrics.counter('hopgate_cache_evictions_total', 'Heads and blocks removed from memory for room');
    this.#evictions = evictions.series();
    this.#purged = metrics.counter('hopgate_cache_purged_total', 'Entries purged or invalidated in memory').series();
    metrics.gauge('hopgate_cache_bytes', 'Memory held by entries, fills and bodies being read', () => this.used);
    metrics.gauge('hopgate_cache_budget_bytes', 'Memory that the cache may hold', () => capacity);
    metrics.gauge('hopgate_cache_entries', 'Entries in memory', () => this.#entries);
  }

  takes(length: number): boolean {
    while (this.used - this.#probation.calculatedSize + length > this.capacity) {
      const item = coldestOf(this.#protected);
      const slot = this.#protected.peek(item);
      if (slot === undefined || this.#now() - slot.usedAt < IDLE_MS) return false;
      this.#protected.delete(item);
      this.#probation.set(item, slot);
    }
    return true;
  }

  variants(key: string): readonly Entry[] {
    return this.#variants.get(key) ?? NONE;
  }

  find(key: string, headers: HeaderList): Entry | undefined {
    return select(this.variants(key), headers);
  }

  put(entry: Entry): boolean {
    const { key, body } = entry;
    const previous = this.variants(key).find(({ variant }) => variant === entry.variant);
    if (previous !== undefined && previous.requestedAt > entry.requestedAt) return false;
    const wasProtected = previous !== undefined && this.#protected.has(previous);
    this.retain(body);
    const displaced = previous ?? this.variants(key)[MAX_VARIANTS - 1];
    if (displaced !== undefined) this.remove(displaced);
    if (!this.claim(entry.weight)) {
      this.release(body);
      return false;
    }
    this.#entries++;
    this.#variants.set(key, [entry, ...this.variants(key)]);
    const label = urlLabel(entry.address);
    this.#byUrl.set(label, (this.#byUrl.get(label) ?? new Set()).add(entry));
    this.#probation.set(entry, { body, usedAt: 0 });
    if (wasProtected) this.touch(entry, this.#now());
    return true;
  }

  remove(entry: Entry): void {
    if (!this.#probation.delete(entry) && !this.#protected.delete(entry)) return;
    const others = this.variants(entry.key).filter((other) => other !== entry);
    if (others.length > 0) this.#variants.set(entry.key, others);
    else this.#variants.delete(entry.key);
    const label = urlLabel(entry.address);
    const labelled = this.#byUrl.get(label);
    labelled?.delete(entry);
    if (labelled?.size === 0) this.#byUrl.delete(label);
    this.#entries--;
    this.free(entry.weight);
    this.release(entry.body);
  }

  touch(entry: Entry, now: number): void {
    this.#hitAt = now;
    this.#hit(entry);
  }

  held(body: StoredBody, from: number, to: number): number[] {
    return Object.keys(body.blocks)
      .map(Number)
      .filter((number) => number >= from && number < to);
  }

  peek(body: StoredBody, number: number): Block | undefined {
    return body.blocks[number];
  }

  read(body: StoredBody, number: number): Block | undefined {
    const block = body.blocks[number];
    if (block !== undefined) this.#hit(block);
    return block;
  }

  write(entry: Entry, block: Block): void {
    const { body } = entry;
    if (body.holders === 0) return;
    this.#removeBlock(body, body.blocks[block.number]);
    // An array that grows is given room for 17, and most bodies have one block.
    if (block.number === 0 && body.blocks.length === 0) body.blocks = [block.retain()];
    else body.blocks[block.number] = block.retain();
    this.#probation.set(block, { body, usedAt: 0 });
    // A head stays behind its blocks in the queue, as they are lost without it.
    this.#probation.get(entry) ?? this.#protected.get(entry);
  }

  retain(body: StoredBody): void {
    body.holders++;
  }

  release(body: StoredBody): void {
    if (--body.holders === 0) for (const block of Object.values(body.blocks)) this.#removeBlock(body, block);
  }

  purge({ purge }: Notice): number[] {
    const candidates =
      purge.kind === 'url'
        ? urlLabelsOf(purge).flatMap((label) => [...(this.#byUrl.get(label) ?? [])])
        : [...this.#variants.values()].flat();
    const covered = candidates.filter((entry) => covers(purge, entry));
    for (const entry of covered) {
      entry.body.dropped ||= !purge.soft;
      if (purge.soft) entry.markStale(this.#now());
      else this.remove(entry);
    }
    this.#purged.value += covered.length;
    return covered.map(({ body }) => serialOf(body.id));
  }

  claim(bytes: number): boolean {
    const allowed = this.capacity - bytes;
    for (const segment of [this.#probation, this.#protected]) {
      for (let left = segment.size; this.used > allowed && left > 0 && segment.size > 0; left--) {
        this.#evict(segment, coldestOf(segment));
      }
    }
    if (this.used > allowed + OVERDRAFT_BYTES) return false;
    this.used += bytes;
    return true;
  }

  free(bytes: number): void {
    this.used -= bytes;
  }

  /** What is being read or written goes to the back of the queue instead, as removing it would free nothing. */
  #evict(segment: Segment, item: Item): void {
    const { body } = segment.get(item) as { body: StoredBody };
    if ((item instanceof Entry ? body : item).holders > 1) return;
    this.#evictions.value++;
    if (item instanceof Entry) this.remove(item);
    else this.#removeBlock(body, item);
  }

  #removeBlock(body: StoredBody, block: Block | undefined): void {
    if (block === undefined) return;
    this.#probation.delete(block) || this.#protected.delete(block);
    delete body.blocks[block.number];
    block.release();
  }

  #hit(item: Item): void {
    const slot = this.#protected.get(item) ?? this.#promote(item);
    if (slot !== undefined) slot.usedAt = this.#hitAt;
  }

  #promote(item: Item): { usedAt: number } | undefined {
    const slot = this.#probation.get(item);
    const share = this.capacity * PROTECTED_SHARE;
    if (slot === undefined || item.weight > share) return undefined;
    this.#probation.delete(item);
    this.#protected.set(item, slot);
    while (this.#protected.calculatedSize > share) {
      const coldest = coldestOf(this.#protected);
      this.#probation.set(coldest, this.#protected.pop());
    }
    return slot;
  }
}
