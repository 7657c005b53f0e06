import { BodyCancelled, type Borrower, EMPTY } from '../../../engine/body.ts';
import { copyOf } from '../../../services/memory/garbage.ts';
import type { Piece } from '../blocks/reader.ts';
import { Late } from '../deadline.ts';
import { DISK_PAGE_BYTES } from './format.ts';
import type { DiskThread } from './thread.ts';

export interface BlockPart {
  /** The file's name, and the length of the block in it. */
  file: string;
  length: number;
  start: number;
  end: number;
}

/** Reads a part of one block's file a page at a time, and gives no byte before its page has been checked. */
export class BlockFile implements Piece {
  readonly #thread: DiskThread;
  readonly #part: BlockPart;
  readonly #onFailure: (error: unknown) => void;
  #position: number;
  /** The next bytes, and the slot that they are in until they have been passed on or copied. */
  #ready: Buffer | undefined;
  #slot: Buffer | undefined;
  #cancelled = false;

  constructor(thread: DiskThread, part: BlockPart, onFailure: (error: unknown) => void) {
    this.#thread = thread;
    this.#part = part;
    this.#position = part.start;
    this.#onFailure = onFailure;
  }

  /** Reads the first page, and says whether that worked. */
  async open(): Promise<boolean> {
    await this.#fetch().catch(() => {});
    const first = this.#ready;
    // A client that does not read must not keep a slot from the others.
    if (first !== undefined) setImmediate(() => this.#ready === first && this.#moveOut());
    return first !== undefined;
  }

  async read(borrower?: Borrower): Promise<Buffer | null> {
    if (this.#position === this.#part.end) return null;
    if (this.#ready === undefined) await this.#fetch();
    if (borrower === undefined) this.#moveOut();
    const chunk = this.#ready;
    if (chunk === undefined) throw new BodyCancelled();
    this.#position += chunk.length;
    const isLent = this.#slot !== undefined;
    if (isLent) borrower?.(chunk);
    this.#drop();
    return isLent ? EMPTY : chunk;
  }

  cancel(): void {
    this.#cancelled = true;
    this.#drop();
  }

  #moveOut(): void {
    const copy = this.#slot === undefined ? this.#ready : copyOf(this.#ready as Buffer);
    this.#drop();
    this.#ready = copy;
  }

  #drop(): void {
    if (this.#slot !== undefined) this.#thread.release(this.#slot);
    this.#slot = this.#ready = undefined;
  }

  async #fetch(): Promise<void> {
    const { file, length, end } = this.#part;
    const page = Math.floor(this.#position / DISK_PAGE_BYTES);
    const from = page * DISK_PAGE_BYTES;
    const size = Math.min(DISK_PAGE_BYTES, length - from);
    let slot: Buffer | undefined;
    try {
      slot = await this.#thread.slot();
      await this.#thread.inTime('readPage', file, page, slot.byteOffset, size);
    } catch (error) {
      if (slot !== undefined) this.#thread.release(slot, error instanceof Late);
      this.#onFailure(error);
      throw error;
    }
    this.#slot = slot;
    this.#ready = slot.subarray(this.#position - from, Math.min(size, end - from));
    if (this.#cancelled) this.#drop();
  }
}
