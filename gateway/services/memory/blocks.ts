import type { Holding, Tally } from '../../engine/holding.ts';
import { copyOf } from './garbage.ts';

/** Pieces of this size leave by the outbox, several to one write, which makes a long prompt 7% faster. */
const BLOCK_BYTES = 32 * 1024;
const MAX_SPARE_BLOCKS = 1024;
/** A last block with no more in it than this is not worth holding. */
const MAX_TAIL_BYTES = BLOCK_BYTES / 4;

/** Held weakly, so that they are garbage to the memory budget, and a full collection frees them. */
let spare = new WeakRef<Buffer[]>([]);

function giveBack(blocks: Buffer[]): void {
  const known = spare.deref();
  if (known === undefined) spare = new WeakRef(blocks.slice(0, MAX_SPARE_BLOCKS));
  else known.push(...blocks.slice(0, MAX_SPARE_BLOCKS - known.length));
}

/**
 * A copy of bytes as they arrive, in memory that is used again. V8 frees a buffer that has lived for some milliseconds only
 * in a full collection, and those took half of the time of a long prompt. No view of it may be used after `free`.
 */
export class Blocks implements Holding {
  /** Of the bytes. */
  size = 0;
  /** Every one but the last is full. */
  #blocks: Buffer[] = [];
  #tail: Buffer | undefined;

  tally(tally: Tally): void {
    tally.replay += this.#blocks.length * BLOCK_BYTES + (this.#tail?.length ?? 0);
  }

  append(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      const used = this.size % BLOCK_BYTES;
      if (used === 0) this.#blocks.push(spare.deref()?.pop() ?? Buffer.allocUnsafeSlow(BLOCK_BYTES));
      const copied = chunk.copy(this.#blocks.at(-1) as Buffer, used, at);
      at += copied;
      this.size += copied;
    }
  }

  /** The bytes from that offset to the end of their block. Only before `close`. */
  from(offset: number): Buffer {
    const start = offset % BLOCK_BYTES;
    return (this.#blocks[(offset - start) / BLOCK_BYTES] as Buffer).subarray(start, start + this.size - offset);
  }

  /** Says that no more will come, and gives all the bytes. */
  close(): Buffer[] {
    const pieces = this.#blocks.map((_, i) => this.from(i * BLOCK_BYTES));
    const last = pieces.at(-1);
    if (last === undefined || last.length > MAX_TAIL_BYTES) return pieces;
    this.#tail = copyOf(last);
    giveBack(this.#blocks.splice(-1));
    return pieces.with(-1, this.#tail);
  }

  free(): void {
    giveBack(this.#blocks.splice(0));
    this.#tail = undefined;
  }
}
