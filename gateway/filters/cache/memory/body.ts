import { type Body, BodyCancelled, type BodyStream, EMPTY } from '../../../engine/body.ts';
import type { StoredBody } from '../entry.ts';
import type { Origin } from '../origin.ts';
import type { Fill } from './fill.ts';
import type { Budget } from './store.ts';

/** Bodies are kept in pages of this size, in memory and in Redis. */
export const PAGE_BYTES = 65_536;

/**
 * A body in pages of its own: what arrives may be a slice of a larger buffer, or a single byte. It stays on the budget
 * until its last holder lets go, and its creator is the first.
 */
export class MemoryBody implements StoredBody {
  readonly resident = true;
  sharedId: string | undefined = undefined;
  diskId: string | undefined = undefined;
  length: number | undefined;
  intact = true;
  /** Set while bytes are still to come. */
  fill: Fill | undefined = undefined;
  /** Bytes appended so far. */
  size = 0;
  /** The first byte that is still held. */
  first = 0;
  readonly #budget: Budget;
  #pages: Buffer[] = [];
  #allocated = 0;
  #charged = 0;
  #holders = 1;

  constructor(budget: Budget, length: number | undefined) {
    this.#budget = budget;
    this.length = length;
  }

  /** Undefined where the budget has no room. */
  static from(budget: Budget, chunks: readonly Buffer[]): MemoryBody | undefined {
    const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    const body = new MemoryBody(budget, length);
    if (!body.reserve(length)) return undefined;
    for (const chunk of chunks) body.append(chunk);
    return body;
  }

  get bytes(): number {
    return this.length ?? 0;
  }

  /** Takes that much from the budget, for a caller that has made room. */
  claim(size: number): void {
    this.#charge(size - this.#charged);
  }

  /** Takes from the budget what it needs to grow to `size` bytes, if there is room. */
  reserve(size: number): boolean {
    const needed = (this.length === undefined ? Math.ceil(size / PAGE_BYTES) * PAGE_BYTES : size) - this.#charged;
    if (needed <= 0) return true;
    if (!this.#budget.makeRoom(needed)) return false;
    this.#charge(needed);
    return true;
  }

  /** Whatever was not reserved is charged without asking. */
  append(chunk: Buffer): void {
    for (let copied = 0; copied < chunk.length; ) {
      if (this.size === this.first + this.#allocated) this.#addPage();
      const count = chunk.copy(this.#pages.at(-1) as Buffer, this.size % PAGE_BYTES, copied);
      copied += count;
      this.size += count;
    }
  }

  /** Ends a body whose length was not announced, and gives back what it did not use. */
  seal(): void {
    this.length = this.size;
    this.#charge(this.#allocated - this.#charged);
    const unused = this.first + this.#allocated - this.size;
    if (unused === 0) return;
    const page = this.#pages.pop() as Buffer;
    const exact = Buffer.allocUnsafeSlow(page.length - unused);
    page.copy(exact);
    this.#pages.push(exact);
    this.#allocated -= unused;
    this.#charge(-unused);
  }

  /** Lets go of the first page, which must be full. */
  shift(): void {
    this.intact = false;
    this.#pages.shift();
    this.first += PAGE_BYTES;
    this.#allocated -= PAGE_BYTES;
    this.#charge(-PAGE_BYTES);
  }

  /** The bytes from `start` to `end` or to the end of their page, whichever is first. They must be held. */
  slice(start: number, end: number): Buffer {
    const page = this.#pages[Math.floor((start - this.first) / PAGE_BYTES)] ?? EMPTY;
    const offset = start % PAGE_BYTES;
    return offset === 0 && end - start >= page.length ? page : page.subarray(offset, offset + end - start);
  }

  open(start: number, end: number | undefined, origin: Origin): Body {
    if (this.fill !== undefined) return this.fill.open(start, end ?? this.length, origin);
    const stop = end ?? this.size;
    return (start % PAGE_BYTES) + stop - start <= PAGE_BYTES ? this.slice(start, stop) : new Reader(this, start, stop);
  }

  /** A copy of a complete body in one buffer. */
  joined(): Buffer {
    return Buffer.concat(this.#pages, this.size);
  }

  /** All of a complete body, a page at a time. */
  read(): BodyStream {
    return new Reader(this, 0, this.size);
  }

  retain(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders > 0) return;
    this.intact = false;
    this.#pages = [];
    this.#charge(-this.#charged);
  }

  #addPage(): void {
    const size = Math.min(PAGE_BYTES, (this.length ?? Number.POSITIVE_INFINITY) - this.size);
    if (size === 0) throw new RangeError('The body is longer than announced');
    // Not from Node's shared pool, of which one small entry would keep a whole slab alive.
    this.#pages.push(Buffer.allocUnsafeSlow(size));
    this.#allocated += size;
    if (this.#allocated > this.#charged) this.#charge(this.#allocated - this.#charged);
  }

  #charge(bytes: number): void {
    this.#charged += bytes;
    this.#budget.charge(bytes);
  }
}

class Reader implements BodyStream {
  readonly length: number;
  readonly trailers = undefined;
  readonly #end: number;
  #body: MemoryBody | undefined;
  #position: number;

  constructor(body: MemoryBody, start: number, end: number) {
    body.retain();
    this.#body = body;
    this.#position = start;
    this.#end = end;
    this.length = end - start;
    if (this.length === 0) this.cancel();
  }

  async read(): Promise<Buffer | null> {
    if (this.#position === this.#end) return null;
    if (this.#body === undefined) throw new BodyCancelled();
    const chunk = this.#body.slice(this.#position, this.#end);
    this.#position += chunk.length;
    if (this.#position === this.#end) this.cancel();
    return chunk;
  }

  cancel(): void {
    this.#body?.release();
    this.#body = undefined;
  }
}
