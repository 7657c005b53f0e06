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

/** One direction's dynamic table. At 32 bytes an entry, it has at most 128. */
export class DynamicTable<Kept extends TableEntry> {
  /** The newest last. */
  readonly entries: Kept[] = [];
  #capacity = DEFAULT_TABLE_BYTES;
  #size = 0;

  get capacity(): number {
    return this.#capacity;
  }

  /** By an index past the static ones. */
  at(index: number): Kept | undefined {
    const position = this.entries.length + STATIC_ENTRIES.length - index;
    return position < 0 ? undefined : this.entries[position];
  }

  indexAt(position: number): number {
    return this.entries.length + STATIC_ENTRIES.length - position;
  }

  /** One that is larger than the table empties it. */
  add(entry: Kept): void {
    this.entries.push(entry);
    this.#size += sizeOf(entry.name, entry.value);
    this.#evict();
  }

  resize(capacity: number): void {
    this.#capacity = capacity;
    this.#evict();
  }

  #evict(): void {
    while (this.#size > this.#capacity) {
      const { name, value } = this.entries.shift() as Kept;
      this.#size -= sizeOf(name, value);
    }
  }
}
