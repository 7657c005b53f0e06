import { BodyCancelled, type Borrower, EMPTY } from '../../../engine/body.ts';
import type { Piece } from '../blocks/reader.ts';
import { CHECKSUM_BYTES, DISK_PAGE_BYTES, isSoundPage } from './format.ts';
import { type DiskQueue, openFile, readAt } from './io.ts';

const STORED_PAGE_BYTES = DISK_PAGE_BYTES + CHECKSUM_BYTES;
const MAX_SPARE_BUFFERS = 8;

/** Buffers whose bytes a codec has written or copied. */
const spare: Buffer[] = [];

export interface BlockPlace {
  path: string;
  /** The file's own name, and the length of the block in it. */
  file: string;
  length: number;
}

interface Page {
  buffer: Buffer;
  bytes: Buffer;
}

async function readPage(descriptor: number, { file, length }: BlockPlace, page: number): Promise<Page> {
  const size = Math.min(DISK_PAGE_BYTES, length - page * DISK_PAGE_BYTES) + CHECKSUM_BYTES;
  const buffer = (size === STORED_PAGE_BYTES && spare.pop()) || Buffer.allocUnsafeSlow(size);
  const { bytesRead } = await readAt(descriptor, buffer, 0, size, page * STORED_PAGE_BYTES);
  if (bytesRead < size || !isSoundPage(file, page, buffer)) throw new Error(`The file ${file} is damaged`);
  return { buffer, bytes: buffer.subarray(0, size - CHECKSUM_BYTES) };
}

/** Reads a part of one block's file a page at a time, and gives no byte before its page has been checked. */
export class BlockFile implements Piece {
  readonly #queue: DiskQueue;
  readonly #place: BlockPlace;
  readonly #end: number;
  readonly #onFailure: (error: unknown) => void;
  #position: number;
  #descriptor: number | undefined;
  #first: Page | undefined;
  /** The descriptor stays open until this has ended, or its number could by then be another file's. */
  #reading: Promise<unknown> | undefined;
  #cancelled = false;

  constructor(queue: DiskQueue, place: BlockPlace, start: number, end: number, onFailure: (error: unknown) => void) {
    this.#queue = queue;
    this.#place = place;
    this.#position = start;
    this.#end = end;
    this.#onFailure = onFailure;
  }

  /** Reads the first page, and says whether that worked. */
  async open(): Promise<boolean> {
    this.#first = await this.#next().catch(() => undefined);
    return this.#first !== undefined;
  }

  async read(borrower?: Borrower): Promise<Buffer | null> {
    if (this.#position === this.#end) return null;
    const { buffer, bytes } = this.#first ?? (await this.#next());
    this.#first = undefined;
    if (this.#cancelled) throw new BodyCancelled();
    const offset = this.#position % DISK_PAGE_BYTES;
    const chunk = bytes.subarray(offset, offset + this.#end - this.#position);
    this.#position += chunk.length;
    if (borrower === undefined) return chunk;
    borrower(chunk);
    if (buffer.length === STORED_PAGE_BYTES && spare.length < MAX_SPARE_BUFFERS) spare.push(buffer);
    return EMPTY;
  }

  cancel(): void {
    if (this.#cancelled) return;
    this.#cancelled = true;
    const close = (): void => {
      if (this.#descriptor !== undefined) this.#queue.close(this.#descriptor);
    };
    if (this.#reading === undefined) close();
    else this.#reading.then(close, close);
  }

  async #next(): Promise<Page> {
    const read = async (): Promise<Page> => {
      if (this.#cancelled) throw new BodyCancelled();
      this.#descriptor ??= await openFile(this.#place.path, 'r');
      return readPage(this.#descriptor, this.#place, Math.floor(this.#position / DISK_PAGE_BYTES));
    };
    try {
      return await this.#queue.inTime(() => {
        this.#reading = read();
        return this.#reading as Promise<Page>;
      });
    } catch (error) {
      if (!this.#cancelled) this.#onFailure(error);
      this.cancel();
      throw error;
    }
  }
}
