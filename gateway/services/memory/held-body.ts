import { setImmediate as nextTurn } from 'node:timers/promises';
import { BodyCancelled, type BodyStream, type Borrower, EMPTY } from '../../engine/body.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Blocks } from './blocks.ts';
import { copyOf } from './garbage.ts';

/** `text` takes the place of the bytes from `start` up to `end`. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** After this much has been read, other requests get their turn. */
const TURN_BYTES = 512 * 1024;

/** The parts of `chunks` that hold the bytes from `from` up to `to`. */
export function between(chunks: readonly Buffer[], from: number, to: number): Buffer[] {
  const pieces: Buffer[] = [];
  let at = 0;
  for (const chunk of chunks) {
    if (at < to && at + chunk.length > from) pieces.push(chunk.subarray(Math.max(0, from - at), to - at));
    at += chunk.length;
  }
  return pieces;
}

/** The pieces of `chunks` with those edits, which must not overlap. No byte is copied. */
export function edited(chunks: readonly Buffer[], edits: readonly Edit[]): Buffer[] {
  const pieces: Buffer[] = [];
  let done = 0;
  for (const { start, end, text } of edits.toSorted((a, b) => a.start - b.start)) {
    pieces.push(...between(chunks, done, start), Buffer.from(text));
    done = end;
  }
  return [...pieces, ...between(chunks, done, Number.POSITIVE_INFINITY)];
}

/** The memory that a body shares with its clones, and how many of them still need it. */
interface Shared {
  readonly blocks: Blocks;
  readers: number;
}

/**
 * A request's body that has been read whole, and is kept in pieces, as to join megabytes would hold up the event loop.
 * It can be sent any number of times, by its clones. When each has been read or cancelled its memory goes to other
 * requests, so a reader is only ever lent the bytes, or given a copy.
 */
export class HeldBody implements BodyStream {
  /** Unset where there are trailers, which HTTP/1.1 sends only after chunks. */
  readonly length: number | undefined;
  readonly trailers: HeaderList | undefined;
  /** The same for all bodies that have the same bytes. */
  readonly identity: object;
  readonly #shared: Shared;
  #unread: Buffer[] | undefined;
  #isReader = true;
  #readInTurn = 0;

  private constructor(chunks: Buffer[], trailers: HeaderList | undefined, shared: Shared, identity: object = {}) {
    this.length = trailers === undefined ? chunks.reduce((size, chunk) => size + chunk.length, 0) : undefined;
    this.trailers = trailers;
    this.identity = identity;
    this.#unread = chunks;
    this.#shared = shared;
    shared.readers++;
  }

  /** It takes the blocks over. */
  static of(blocks: Blocks, trailers: HeaderList | undefined): HeldBody {
    return new HeldBody(blocks.close(), trailers, { blocks, readers: 0 });
  }

  /** They last until it has been read or cancelled, so whoever waits meanwhile takes those of a clone. */
  get chunks(): readonly Buffer[] {
    if (this.#unread === undefined) throw new BodyCancelled();
    return this.#unread;
  }

  /** Only before it is read, as for `edit`. */
  clone(): HeldBody {
    return new HeldBody([...this.chunks], this.trailers, this.#shared, this.identity);
  }

  /** Gives the body that takes its place. */
  edit(edits: readonly Edit[]): HeldBody {
    const body = new HeldBody(edited(this.chunks, edits), this.trailers, this.#shared);
    this.cancel();
    return body;
  }

  async read(borrower?: Borrower): Promise<Buffer | null> {
    for (;;) {
      if (this.#readInTurn >= TURN_BYTES) {
        this.#readInTurn = 0;
        await nextTurn();
      }
      const chunk = (this.chunks as Buffer[]).shift();
      this.#readInTurn += chunk?.length ?? 0;
      if (chunk === undefined) {
        this.cancel();
        return null;
      }
      if (borrower === undefined) return copyOf(chunk);
      if (!borrower(chunk)) return EMPTY;
    }
  }

  cancel(): void {
    if (this.#unread?.length !== 0) this.#unread = undefined;
    if (this.#isReader && --this.#shared.readers === 0) this.#shared.blocks.free();
    this.#isReader = false;
  }
}
