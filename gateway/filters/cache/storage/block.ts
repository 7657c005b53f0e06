import { EMPTY } from '../../../engine/body.ts';

/** Every body is fetched, shared, stored and evicted in blocks of this size. The tiers' formats depend on it. */
export const BLOCK_BYTES = 1 << 20;
/** What a block's objects take on the heap. */
const OVERHEAD_BYTES = 384;
const MAX_SPARE_BUFFERS = 4;

/**
 * The buffers of freed blocks, for the next blocks. A block lives long enough that only a full collection would free its
 * buffer, and V8 then runs one for every 20 MiB of misses, which is half of their cost.
 */
const spareBuffers: Buffer[] = [];

export function blockAt(position: number): number {
  return Math.floor(position / BLOCK_BYTES);
}

export function blockCount(length: number): number {
  return Math.ceil(length / BLOCK_BYTES);
}

/** Only the last block of a body is short. */
export function blockLength(bodyLength: number, number: number): number {
  return Math.min(BLOCK_BYTES, bodyLength - number * BLOCK_BYTES);
}

/** The memory limit that all blocks of a process count against. */
export interface Budget {
  /** Reserves bytes, and evicts to make room. False if there is no room, and then nothing is reserved. */
  claim(bytes: number): boolean;
  free(bytes: number): void;
}

/** Bytes of one block, from `start` within it. */
export interface Part {
  readonly number: number;
  readonly start: number;
  readonly bytes: Buffer;
}

/**
 * A block that can be read while it fills. It counts against the budget until its last holder releases it. Its creator
 * is the first holder.
 */
export class Block implements Part {
  readonly number: number;
  readonly start = 0;
  size = 0;
  holders = 1;
  readonly #budget: Budget;
  /** Not from Node's shared pool, of which one small object would keep a whole slab alive. */
  #buffer: Buffer;
  /** Code outside the block may still have a view of the buffer, so it must never be reused. */
  #isExposed = false;

  private constructor(budget: Budget, number: number, room: number) {
    this.#budget = budget;
    this.number = number;
    this.#buffer = (room === BLOCK_BYTES && spareBuffers.pop()) || Buffer.allocUnsafeSlow(room);
  }

  /** Undefined where the budget has no room. */
  static create(budget: Budget, number: number, room: number): Block | undefined {
    return budget.claim(room + OVERHEAD_BYTES) ? new Block(budget, number, room) : undefined;
  }

  /** The bytes that have been appended so far. They may be kept for any time. */
  get bytes(): Buffer {
    this.#isExposed = true;
    return this.borrow();
  }

  /** The same bytes, for a holder that is done with them before it releases the block. */
  borrow(): Buffer {
    return this.size === this.#buffer.length ? this.#buffer : this.#buffer.subarray(0, this.size);
  }

  get room(): number {
    return this.#buffer.length - this.size;
  }

  get weight(): number {
    return this.#buffer.length + OVERHEAD_BYTES;
  }

  /** Returns how many bytes of the chunk fitted. */
  append(chunk: Buffer): number {
    const count = chunk.copy(this.#buffer, this.size);
    this.size += count;
    return count;
  }

  /** For a body whose length was not announced. False where the budget has no room. */
  resize(length: number): boolean {
    const bytes = this.borrow();
    const more = length - this.#buffer.length;
    if (more === 0) return true;
    if (more < 0) this.#budget.free(-more);
    else if (!this.#budget.claim(more)) return false;
    this.#buffer = Buffer.allocUnsafeSlow(length);
    bytes.copy(this.#buffer);
    return true;
  }

  retain(): this {
    this.holders++;
    return this;
  }

  release(): void {
    if (--this.holders !== 0) return;
    this.#budget.free(this.weight);
    if (this.#isExposed || this.#buffer.length !== BLOCK_BYTES || spareBuffers.length === MAX_SPARE_BUFFERS) return;
    spareBuffers.push(this.#buffer);
    this.#buffer = EMPTY;
  }
}
