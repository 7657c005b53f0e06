import { BodyCancelled, type BodyStream } from '../../engine/body.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Holding, Tally } from '../../engine/holding.ts';

/** `text` takes the place of the bytes from `start` up to `end`. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** The pieces of `chunks` with those edits, which must not overlap. No byte is copied. */
export function edited(chunks: readonly Buffer[], edits: readonly Edit[]): Buffer[] {
  const between = (from: number, to: number): Buffer[] => {
    let at = 0;
    return chunks.flatMap((chunk) => {
      const piece = chunk.subarray(Math.max(0, from - at), Math.max(0, to - at));
      at += chunk.length;
      return piece.length === 0 ? [] : piece;
    });
  };
  const pieces: Buffer[] = [];
  let done = 0;
  for (const { start, end, text } of edits.toSorted((a, b) => a.start - b.start)) {
    pieces.push(...between(done, start), Buffer.from(text));
    done = end;
  }
  return [...pieces, ...between(done, Number.POSITIVE_INFINITY)];
}

function sizeOf(chunks: readonly Buffer[]): number {
  return chunks.reduce((size, chunk) => size + chunk.length, 0);
}

/**
 * A request's body that has been read whole, and is kept in pieces, as to join megabytes would hold up the event loop.
 * It can be sent any number of times, by its clones. The memory goes when each has been read or cancelled.
 */
export class HeldBody implements BodyStream, Holding {
  /** Unset where there are trailers, which HTTP/1.1 sends only after chunks. */
  readonly length: number | undefined;
  readonly trailers: HeaderList | undefined;
  /** The same for all bodies that have the same bytes. */
  readonly identity: object;
  /** All that share its memory. */
  readonly #family: HeldBody[];
  #unread: Buffer[] | undefined;

  constructor(chunks: Buffer[], trailers: HeaderList | undefined, family: HeldBody[] = [], identity: object = {}) {
    this.length = trailers === undefined ? sizeOf(chunks) : undefined;
    this.trailers = trailers;
    this.identity = identity;
    this.#unread = chunks;
    this.#family = family;
    family.push(this);
  }

  get chunks(): readonly Buffer[] {
    if (this.#unread === undefined) throw new BodyCancelled();
    return this.#unread;
  }

  /** Only before it is read, as for `edit`. */
  clone(): HeldBody {
    return new HeldBody([...this.chunks], this.trailers, this.#family, this.identity);
  }

  /** Gives the body that takes its place. */
  edit(edits: readonly Edit[]): HeldBody {
    const chunks = edited(this.chunks, edits);
    this.cancel();
    return new HeldBody(chunks, this.trailers, this.#family);
  }

  async read(): Promise<Buffer | null> {
    if (this.#unread === undefined) throw new BodyCancelled();
    return this.#unread.shift() ?? null;
  }

  cancel(): void {
    if (this.#unread?.length !== 0) this.#unread = undefined;
  }

  tally(tally: Tally): void {
    tally.replay += Math.max(...this.#family.map((body) => sizeOf(body.#unread ?? [])));
  }
}
