import { LRUCache } from 'lru-cache';
import type { Cell } from '../../../telemetry/metrics.ts';
import type { Address, Entry } from '../entry.ts';
import { covers, type Purge } from '../purge.ts';

/** Of one key; the oldest gives way. */
export const MAX_VARIANTS = 32;
/** The share of the budget that entries keep, once they have been hit, against any number of new ones. */
const PROVEN_SHARE = 0.6;
/** An entry that nobody has asked for in this long loses that protection. */
const IDLE_MS = 600_000;
const NONE: readonly Entry[] = [];

/** Everything that holds bytes for the cache answers to it. */
export interface Budget {
  /** Evicts until that many more bytes fit, and says whether they do. */
  makeRoom(bytes: number): boolean;
  /** Negative to give bytes back. */
  charge(bytes: number): void;
}

/** A URL purge knows no route's query rule, so entries that have one are listed by their path alone. */
function urlLabel({ path, query, queryRule }: Address): string {
  return queryRule === undefined ? `${path}${query}` : `${path} *`;
}

/** A segmented LRU: a new entry is on trial until its first hit, so a scan only displaces other unproven entries. */
export class MemoryStore implements Budget {
  readonly capacity: number;
  #used = 0;
  /** Newest first. */
  readonly #variants = new Map<string, Entry[]>();
  readonly #byUrl = new Map<string, Set<Entry>>();
  readonly #onTrial: LRUCache<Entry, Entry>;
  readonly #proven: LRUCache<Entry, Entry>;
  readonly #now: () => number;
  readonly #evictions: Cell;

  constructor(capacity: number, now: () => number, evictions: Cell) {
    this.capacity = capacity;
    this.#now = now;
    this.#evictions = evictions;
    const unbounded = { maxSize: Number.MAX_SAFE_INTEGER, sizeCalculation: (entry: Entry) => entry.bytes };
    this.#onTrial = new LRUCache(unbounded);
    this.#proven = new LRUCache(unbounded);
  }

  /** Entries, fills in progress, and bodies that have been evicted but are still being read. */
  get used(): number {
    return this.#used;
  }

  get size(): number {
    return this.#onTrial.size + this.#proven.size;
  }

  variants(key: string): readonly Entry[] {
    return this.#variants.get(key) ?? NONE;
  }

  /** Notes a hit. */
  touch(entry: Entry, now: number): void {
    entry.usedAt = now;
    if (this.#proven.get(entry) === undefined && this.#onTrial.delete(entry)) this.#promote(entry);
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
    entry.body.release();
  }

  /** Gives the entries that it covered. Every write invalidates a URL, so those are indexed; the others are rare. */
  purge(purge: Purge): Entry[] {
    const candidates =
      purge.kind === 'url'
        ? [...(this.#byUrl.get(purge.path + purge.query) ?? []), ...(this.#byUrl.get(`${purge.path} *`) ?? [])]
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

  #promote(entry: Entry): void {
    const share = this.capacity * PROVEN_SHARE;
    const segment = entry.bytes > share ? this.#onTrial : this.#proven;
    segment.set(entry, entry);
    while (this.#proven.calculatedSize > share) {
      const coldest = this.#proven.pop() as Entry;
      this.#onTrial.set(coldest, coldest);
    }
  }

  #evict(entry: Entry): void {
    this.#evictions.value++;
    this.remove(entry);
  }
}

function coldestOf(segment: LRUCache<Entry, Entry>): Entry | undefined {
  for (const entry of segment.rkeys()) return entry;
  return undefined;
}
