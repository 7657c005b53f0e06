import { BodyCancelled, EMPTY } from '../../../engine/body.ts';
import type { Cancellation } from '../../../engine/cancellation.ts';
import type { Origin } from '../origin.ts';
import type { Lease } from '../tiers/lease.ts';
import { NEAR_BLOCKS } from '../tiers/lease-table.ts';
import { BLOCK_BYTES, Block, blockCount } from './block.ts';
import type { BlockBody } from './body.ts';
import { ObjectChanged, type Span } from './span.ts';

export class NoRoom extends Error {
  constructor() {
    super("The cache's memory has no room for a block");
  }
}

interface Waiter {
  number: number;
  /** Undefined: the run has ended without that block. */
  resolve(block: Block | undefined): void;
  reject(error: unknown): void;
}

export interface RunPlan {
  /** The blocks that it is expected to bring. */
  from: number;
  to: number;
  span: Span | Promise<Span>;
  /** Ends the request for `span`. */
  signal: Cancellation;
  leases: Lease[];
}

/**
 * One response from the origin, cut into blocks that any reader may take. It begins a block only when one is waited
 * for, here or in another process, and finishes it whoever leaves. So a client that stops costs the origin no more blocks.
 */
export class Run {
  /** The block that it is filling, or will fill next. */
  position: number;
  #end: number;
  readonly #body: BlockBody;
  readonly #origin: Origin;
  readonly #signal: Cancellation;
  readonly #leases: Lease[];
  readonly #readers = new Map<object, Waiter | undefined>();
  #filling: Block | undefined;
  /** When the origin last gave bytes, while more are awaited. */
  #movedAt: number | undefined;
  /** Bytes that came with the end of the block before. */
  #carried: Buffer = EMPTY;
  /** Bytes to let go before the next block begins. */
  #skip = 0;
  #begun = false;
  #failure: unknown;
  #wake: (() => void) | undefined;

  constructor(body: BlockBody, origin: Origin, { from, to, span, signal, leases }: RunPlan) {
    this.#body = body;
    this.#origin = origin;
    this.#signal = signal;
    this.#leases = leases;
    this.position = from;
    this.#end = to;
    body.retain();
    body.runs.add(this);
    for (const lease of leases) lease.follow(this, () => this.#wake?.());
    this.#run(span);
  }

  get end(): number {
    return this.#end;
  }

  /** One connection that hangs in mid-body must not hang every later reader. */
  get stalled(): boolean {
    const { now, patience } = this.#origin.transaction.cache;
    return this.#movedAt !== undefined && now() - this.#movedAt >= patience;
  }

  /** Whether that block is better taken from this run than asked for anew. */
  covers(number: number): boolean {
    if (number < this.position || number >= this.#end || this.stalled || this.#signal.cancelled) return false;
    return number - this.position < NEAR_BLOCKS || !this.#body.takesRanges;
  }

  /** Keeps it open until `leave`. */
  join(reader: object): void {
    if (!this.#readers.has(reader)) this.#readers.set(reader, undefined);
  }

  leave(reader: object): void {
    this.#readers.get(reader)?.resolve(undefined);
    this.#readers.delete(reader);
    if (this.#readers.size === 0 && !this.#begun && !this.#isWanted()) this.#signal.cancel();
    this.#wake?.();
  }

  /** A block that it covers, as soon as that has begun. The caller releases its data. */
  block(reader: object, number: number): Promise<Block | undefined> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure);
    if (number < this.position || number >= this.#end) return Promise.resolve(undefined);
    return new Promise((resolve, reject) => {
      this.#readers.set(reader, { number, resolve, reject });
      this.#handOut();
      this.#wake?.();
    });
  }

  #handOut(): void {
    const block = this.#filling;
    for (const [reader, waiter] of this.#readers) {
      if (block === undefined || waiter?.number !== block.number) continue;
      block.data.retain();
      this.#readers.set(reader, undefined);
      waiter.resolve(block);
    }
  }

  #isAwaited(): boolean {
    for (const waiter of this.#readers.values()) if (waiter !== undefined) return true;
    return false;
  }

  /** By another process, or because an origin without ranges would have to send all before it again. */
  #isWanted(): boolean {
    const body = this.#body;
    if (this.#leases.some(({ wantedTo }) => wantedTo > this.position)) return true;
    return !body.takesRanges && body.entry !== undefined && this.#origin.canHold(body.length);
  }

  async #run(pending: Span | Promise<Span>): Promise<void> {
    const body = this.#body;
    let failure: unknown;
    let span: Span | undefined;
    try {
      span = await pending;
      this.#begun = true;
      const asked = this.position;
      this.position = blockCount(span.start);
      this.#skip = this.position * BLOCK_BYTES - span.start;
      this.#end = span.end === body.length ? blockCount(span.end) : Math.floor(span.end / BLOCK_BYTES);
      if (this.#end <= asked) throw new RangeError('The origin sent less than a block of a range');
      // The first block is on its way already, and its first readers may not have come yet.
      await this.#fill(span);
      while (this.position < this.#end && (await this.#demand())) await this.#fill(span);
      // The end of the message frees its connection for another request.
      if (this.position === this.#end) await this.#drain(span);
    } catch (error) {
      // Those who come to a run that its readers have left begin another, and that is no failure.
      if (this.#begun || !this.#signal.cancelled) failure = error;
      this.#filling?.fail(error);
      this.#filling?.data.release();
      if (error instanceof ObjectChanged) this.#origin.drop();
    }
    this.#retire(failure);
    span?.source.cancel();
    this.#signal.cancel();
    body.release();
  }

  #retire(failure: unknown): void {
    if (!this.#body.runs.delete(this)) return;
    this.#end = this.position;
    this.#failure = failure;
    for (const lease of this.#leases) lease.finish();
    for (const waiter of this.#readers.values()) {
      if (failure === undefined) waiter?.resolve(undefined);
      else waiter?.reject(failure);
    }
    this.#readers.clear();
  }

  async #drain({ source }: Span): Promise<void> {
    this.#retire(undefined);
    await source.read().catch(() => {});
  }

  /** Waits until the next block is wanted. False: it never will be. */
  async #demand(): Promise<boolean> {
    for (;;) {
      if (!this.#body.intact) throw new ObjectChanged();
      if (this.#isAwaited() || this.#isWanted()) {
        await this.#origin.pace(() => this.#isAwaited());
        return true;
      }
      if (this.#readers.size === 0) return false;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  async #fill({ source }: Span): Promise<void> {
    const { memory, now, metrics } = this.#origin.transaction.cache;
    const block = Block.create(memory, this.#body, this.position);
    if (block === undefined) throw new NoRoom();
    this.#filling = block;
    this.#handOut();
    // Bytes are copied straight from the socket's buffer, which spares each chunk a buffer of its own.
    const take = (chunk: Buffer): boolean => {
      const from = Math.min(this.#skip, chunk.length);
      const to = Math.min(from + block.missing, chunk.length);
      this.#skip -= from;
      block.append(chunk.subarray(from, to));
      this.#carried = to === chunk.length ? EMPTY : Buffer.from(chunk.subarray(to));
      this.#movedAt = now();
      return block.missing > 0;
    };
    take(this.#carried);
    while (block.missing > 0) {
      if (this.#signal.cancelled) throw new BodyCancelled();
      const chunk = await source.read(take);
      if (chunk === null) throw new RangeError('The body is shorter than announced');
      if (chunk.length > 0) take(chunk);
    }
    this.#filling = this.#movedAt = undefined;
    this.position++;
    metrics.blocks.origin.value++;
    this.#body.keep(block);
    this.#origin.spread(block, this.#leases);
    block.data.release();
  }
}
