import { MemoryBody } from '../memory/body.ts';
import type { MemoryStore } from '../memory/store.ts';
import type { BlockBody } from './body.ts';

/** A large object is fetched, shared, stored and evicted in blocks of this size. The formats of the disk and Redis depend on it. */
export const BLOCK_BYTES = 1 << 20;

export function blockCount(length: number): number {
  return Math.ceil(length / BLOCK_BYTES);
}

/** Only the last block of a body is short. */
export function blockLength(bodyLength: number, number: number): number {
  return Math.min(BLOCK_BYTES, bodyLength - number * BLOCK_BYTES);
}

let made = 0;

/** The number of blocks made so far, by which a reader tells those that were there before it came. */
export function blocksMade(): number {
  return made;
}

/** One block in memory, which can be read while it fills. Its creator holds `data` once. */
export class Block {
  readonly owner: BlockBody;
  readonly number: number;
  readonly bytes: number;
  readonly data: MemoryBody;
  readonly serial: number = ++made;
  usedAt = 0;
  #error: unknown;
  #waiters: (() => void)[] = [];

  private constructor(owner: BlockBody, number: number, data: MemoryBody) {
    this.owner = owner;
    this.number = number;
    this.bytes = data.length as number;
    this.data = data;
  }

  /** Undefined where memory has no room. */
  static create(memory: MemoryStore, owner: BlockBody, number: number): Block | undefined {
    const length = blockLength(owner.length, number);
    if (!memory.makeRoomForBlock(length)) return undefined;
    const data = new MemoryBody(memory, length);
    data.claim(length);
    return new Block(owner, number, data);
  }

  /** Bytes that are still to come. */
  get missing(): number {
    return this.bytes - this.data.size;
  }

  append(chunk: Buffer): void {
    this.data.append(chunk);
    this.#wake();
  }

  fail(error: unknown): void {
    this.#error = error;
    this.#wake();
  }

  /** Some of the bytes from `start` to `end`, as soon as there are any. The caller holds `data`. */
  async take(start: number, end: number): Promise<Buffer> {
    while (start >= this.data.size) {
      if (this.#error !== undefined) throw this.#error;
      await new Promise<void>((resolve) => this.#waiters.push(resolve));
    }
    return this.data.slice(start, Math.min(end, this.data.size));
  }

  #wake(): void {
    if (this.#waiters.length > 0) for (const wake of this.#waiters.splice(0)) wake();
  }
}
