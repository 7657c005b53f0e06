import { BodyCancelled, type BodyStream, type Borrower, toStream } from '../../../engine/body.ts';
import { Cancellation } from '../../../engine/cancellation.ts';
import { cut } from '../cut.ts';
import type { Origin } from '../origin.ts';
import { BLOCK_BYTES, Block, blockCount, blocksMade } from './block.ts';
import type { BlockBody } from './body.ts';
import { NoRoom, Run } from './run.ts';
import { NotCached, search } from './search.ts';
import { fetchSpan, ObjectChanged, SpanRefused } from './span.ts';

/** Fetches in a row that may fail without bringing a reader a block further. */
const MAX_FAILURES = 3;

/** Bytes from the reader's position on, from one place. */
export type Piece = Pick<BodyStream, 'read' | 'cancel'>;

function pieceOf(block: Block, start: number, end: number): Piece {
  let position = start;
  let held = true;
  return {
    async read() {
      if (position === end) return null;
      const chunk = await block.take(position, end);
      position += chunk.length;
      return chunk;
    },
    cancel() {
      if (held) block.data.release();
      held = false;
    },
  };
}

/** One client's way through a range of blocks, each from the nearest place that has it. It holds one block at a time. */
export class BlockReader implements BodyStream {
  readonly length: number;
  readonly trailers = undefined;
  /** Whether it has had to ask the origin itself. */
  fetched = false;
  readonly #body: BlockBody;
  readonly #origin: Origin;
  readonly #end: number;
  /** Newer blocks came in while it was reading, and its use of them does not show that they are popular. */
  readonly #since = blocksMade();
  readonly #signal = new Cancellation();
  #position: number;
  #piece: Piece | undefined;
  #pieceFrom: 'memory' | 'disk' | 'origin' = 'memory';
  #run: Run | undefined;
  /** The block that the disk failed to give. */
  #notOnDisk = -1;
  #failures = 0;
  #failedAt = -1;
  #unstored = false;
  #interrupt: ((error: Error) => void) | undefined;

  constructor(body: BlockBody, start: number, end: number, origin: Origin) {
    this.#body = body;
    this.#origin = origin;
    this.#position = start;
    this.#end = end;
    this.length = end - start;
    body.retain();
    this.#follow(body.runFor(this.#number));
  }

  get #number(): number {
    return Math.floor(this.#position / BLOCK_BYTES);
  }

  /** Resolves once it is known where the first bytes come from. Until the headers have left, a failure can be answered. */
  begin(): Promise<void> {
    return this.#interruptible(this.#locate());
  }

  read(borrower?: Borrower): Promise<Buffer | null> {
    return this.#position === this.#end ? Promise.resolve(null) : this.#interruptible(this.#read(borrower));
  }

  cancel(): void {
    if (this.#position < this.#end) this.#interrupt?.(new BodyCancelled());
    if (this.#signal.cancelled) return;
    this.#signal.cancel();
    this.#setPiece(undefined, 'memory');
    this.#follow(undefined);
    this.#body.release();
  }

  #interruptible<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      work.then(resolve, (error) => {
        reject(error);
        this.cancel();
      });
    });
  }

  async #read(borrower: Borrower | undefined): Promise<Buffer | null> {
    const counting =
      borrower &&
      ((chunk: Buffer): boolean => {
        this.#position += chunk.length;
        return borrower(chunk);
      });
    while (this.#position < this.#end) {
      if (this.#piece === undefined) await this.#locate();
      try {
        const chunk = await (this.#piece as Piece).read(counting);
        if (chunk !== null) {
          this.#position += chunk.length;
          if (this.#position === this.#end) this.cancel();
          return chunk;
        }
      } catch (error) {
        if (this.#pieceFrom === 'disk') this.#notOnDisk = this.#number;
        else this.#survive(error);
      }
      this.#setPiece(undefined, 'memory');
    }
    this.cancel();
    return null;
  }

  /** Throws unless the reader may go on by another request. */
  #survive(error: unknown): void {
    if (error instanceof NoRoom) {
      this.#unstored = true;
      return;
    }
    if (this.#failedAt !== this.#number) this.#failures = 0;
    this.#failedAt = this.#number;
    // What the origin said to another's request, it may not say to this one's. A route's timeout is meant to end it.
    const isOwn = this.fetched && (error instanceof SpanRefused || this.#origin.transaction.request.hop.route.timed);
    const isFinal = error instanceof ObjectChanged || error instanceof NotCached || isOwn;
    if (isFinal || ++this.#failures >= MAX_FAILURES) throw error;
  }

  async #locate(): Promise<void> {
    for (let refuted = 0; this.#piece === undefined; ) {
      if (this.#signal.cancelled) throw new BodyCancelled();
      try {
        if ((await this.#look(refuted > 1)) === 'held') refuted++;
      } catch (error) {
        this.#survive(error);
      }
    }
  }

  /** One round of the places, nearest first. It may end without a piece. */
  async #look(distrustsTiers: boolean): Promise<'held' | undefined> {
    const body = this.#body;
    const { memory, disk, metrics, now } = this.#origin.transaction.cache;
    const number = this.#number;
    const start = this.#position - number * BLOCK_BYTES;
    const end = Math.min(BLOCK_BYTES, this.#end - number * BLOCK_BYTES);
    if (this.#run !== undefined && this.#run.position <= number && !this.#run.covers(number)) this.#follow(undefined);

    const held = body.blocks.get(number);
    if (held !== undefined) {
      metrics.blocks.memory.value++;
      held.data.retain();
      if (held.serial <= this.#since) memory.touch(held, now());
      disk?.blocks.touch(body, number);
      return this.#setPiece(pieceOf(held, start, end), 'memory');
    }
    if (body.runFor(number)?.position !== number && this.#notOnDisk !== number && disk?.available) {
      const piece = await disk.blocks.open(body, number, start, end);
      if (piece !== undefined) {
        metrics.blocks.disk.value++;
        return this.#setPiece(piece, 'disk');
      }
      if (body.blocks.has(number) || this.#signal.cancelled) return;
    }
    if (!body.intact) throw new ObjectChanged();
    if (distrustsTiers) disk?.blocks.forget(body, number);
    if (this.#unstored) return this.#bypass();

    let found = body.runFor(number) ?? (await this.#search(number, distrustsTiers));
    if (found instanceof Run) {
      this.#follow(found);
      found = (this.#run === found && (await found.block(this, number))) || 'again';
    }
    if (found instanceof Block) return this.#setPiece(pieceOf(found, start, end), 'origin');
    if (typeof found !== 'string') return this.#setPiece(toStream(found.subarray(start, end)), 'memory');
    return found === 'held' ? found : undefined;
  }

  async #search(number: number, distrustsTiers: boolean): ReturnType<typeof search> {
    const { searches } = this.#body;
    const another = searches.get(number);
    if (another !== undefined) return another.then(() => 'again');
    const need = { from: number, to: blockCount(this.#end), distrustsTiers, stands: () => !this.#signal.cancelled };
    const finding = search(this.#body, this.#origin, need).finally(() => searches.delete(number));
    searches.set(
      number,
      finding.catch(() => {}),
    );
    const found = await finding;
    this.fetched ||= found instanceof Run;
    return found;
  }

  /** With no room for a block, the bytes up to the next one in memory pass straight through. */
  async #bypass(): Promise<undefined> {
    const body = this.#body;
    const { transaction } = this.#origin;
    if (transaction.wants.directives.onlyIfCached) throw new NotCached();
    this.#follow(undefined);
    this.#unstored = false;
    this.fetched = true;
    const start = this.#position;
    const end = Math.min(this.#end, body.firstAtHand(this.#number, blockCount(this.#end)) * BLOCK_BYTES);
    const span = await fetchSpan(transaction, body, { start, end }, this.#signal.child()).catch((error) => {
      if (error instanceof ObjectChanged) this.#origin.drop();
      throw error;
    });
    transaction.cache.metrics.refusals.series('no_room').value++;
    const part = { start: start - span.start, end: Math.min(end, span.end) - span.start };
    return this.#setPiece(toStream(cut(span.source, part)), 'origin');
  }

  #setPiece(piece: Piece | undefined, from: 'memory' | 'disk' | 'origin'): undefined {
    this.#piece?.cancel();
    this.#piece = this.#signal.cancelled ? undefined : piece;
    this.#pieceFrom = from;
    if (this.#signal.cancelled) piece?.cancel();
  }

  #follow(run: Run | undefined): void {
    if (run === this.#run) return;
    this.#run?.leave(this);
    this.#run = this.#signal.cancelled ? undefined : run;
    if (this.#run === undefined) run?.leave(this);
    else this.#run.join(this);
  }
}
