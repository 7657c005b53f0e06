// RFC 7541 sections 2.3 and 4, and appendix A.
export const DEFAULT_TABLE_BYTES = 4096;

export interface TableEntry {
  readonly name: string;
  readonly value: string;
}

export function sizeOf(name: string, value: string): number {
  return name.length + value.length + 32;
}

function entries(name: string, ...values: string[]): TableEntry[] {
  return values.map((value) => ({ name, value }));
}

function withoutValues(names: string): TableEntry[] {
  return names.split(/\s+/).flatMap((name) => entries(name, ''));
}

/** Index 1 comes first. */
export const STATIC_ENTRIES: readonly TableEntry[] = [
  ...entries(':authority', ''),
  ...entries(':method', 'GET', 'POST'),
  ...entries(':path', '/', '/index.html'),
  ...entries(':scheme', 'http', 'https'),
  ...entries(':status', '200', '204', '206', '304', '400', '404', '500'),
  ...entries('accept-charset', ''),
  ...entries('accept-encoding', 'gzip, deflate'),
  ...withoutValues(`accept-language accept-ranges accept access-control-allow-origin age allow authorization
    cache-control content-disposition content-encoding content-language content-length content-location content-range
    content-type cookie date etag expect expires from host if-match if-modified-since if-none-match if-range
    if-unmodified-since last-modified link location max-forwards proxy-authenticate proxy-authorization range referer
    refresh retry-after server set-cookie strict-transport-security transfer-encoding user-agent vary via
    www-authenticate`),
];

/** At 32 bytes an entry, a table has at most this many. It is a power of two. */
const SLOTS = DEFAULT_TABLE_BYTES / 32;

/** One direction's dynamic table. It is a ring, as some peers push an entry out with every field that they send. */
export class DynamicTable<Kept extends TableEntry> {
  readonly #ring: (Kept | undefined)[] = [];
  /** The slot that the next entry takes. */
  #next = 0;
  #count = 0;
  #capacity = DEFAULT_TABLE_BYTES;
  #size = 0;

  get capacity(): number {
    return this.#capacity;
  }

  /** By an index past the static ones. */
  at(index: number): Kept | undefined {
    const age = index - STATIC_ENTRIES.length;
    return age > this.#count ? undefined : this.#ring[this.#slotOf(age)];
  }

  /** 0 where the table has no such entry. */
  indexOf(name: string, value: string): number {
    for (let age = 1; age <= this.#count; age++) {
      const entry = this.#ring[this.#slotOf(age)] as Kept;
      if (entry.name === name && entry.value === value) return STATIC_ENTRIES.length + age;
    }
    return 0;
  }

  /** One that is larger than the table empties it. */
  add(entry: Kept): void {
    const size = sizeOf(entry.name, entry.value);
    this.#evictDownTo(this.#capacity - size);
    if (size > this.#capacity) return;
    this.#ring[this.#next] = entry;
    this.#next = this.#slotOf(-1);
    this.#count++;
    this.#size += size;
  }

  resize(capacity: number): void {
    this.#capacity = capacity;
    this.#evictDownTo(capacity);
  }

  /** The newest entry has the age 1. */
  #slotOf(age: number): number {
    return (this.#next - age) & (SLOTS - 1);
  }

  #evictDownTo(size: number): void {
    while (this.#count > 0 && this.#size > size) {
      const slot = this.#slotOf(this.#count--);
      const { name, value } = this.#ring[slot] as Kept;
      this.#ring[slot] = undefined;
      this.#size -= sizeOf(name, value);
    }
  }
}
