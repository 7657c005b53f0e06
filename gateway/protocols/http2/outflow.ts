import { EMPTY } from '../../engine/body.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import { copyOf } from '../../services/memory/garbage.ts';
import type { BodySink } from '../pump.ts';
import { MAX_31_BITS } from './frames.ts';
import type { Ready, Sender } from './sender.ts';

/** A larger buffer is the cache's, which counts it. */
const MAX_CHUNK_BYTES = 256 * 1024;

export interface OutflowOwner {
  readonly id: number;
  /** `finished`: what has now left whole, if anything. */
  onSent(count: number, finished: 'chunk' | 'stream' | undefined): void;
}

/** One outgoing body, under flow control. It holds the one chunk that could not leave whole. */
export class Outflow implements BodySink, Ready, Holding {
  closed = false;
  readonly #sender: Sender;
  readonly #owner: OutflowOwner;
  /** Negative where the peer has lowered its initial window. */
  #window: number;
  #pending: Buffer = EMPTY;
  #ends = false;
  #inLine = false;
  #drained: (() => void) | undefined;

  constructor(sender: Sender, owner: OutflowOwner) {
    this.#sender = sender;
    this.#owner = owner;
    this.#window = sender.initialWindow;
  }

  get congested(): boolean {
    return this.#pending.length > 0;
  }

  tally(tally: Tally): void {
    // A slice keeps all of its chunk alive.
    tally.writes += this.congested
      ? Math.min(this.#pending.buffer.byteLength, this.#pending.length + MAX_CHUNK_BYTES)
      : 0;
    tally.awaited += this.#pending.length;
  }

  write(chunk: Buffer, borrowed: boolean): void {
    if (this.closed) return;
    this.#pending = this.congested ? Buffer.concat([this.#pending, chunk]) : chunk;
    this.getInLine();
    if (borrowed && this.congested) this.#pending = copyOf(this.#pending);
  }

  /** Sends a body of at least one byte, and the end of the stream with it. */
  writeWhole(body: Buffer): void {
    this.#ends = true;
    this.write(body, false);
  }

  drained(): Promise<void> {
    if (!this.congested) return Promise.resolve();
    return new Promise((resolve) => {
      this.#drained = resolve;
    });
  }

  /** False where the window would overflow. */
  widen(change: number): boolean {
    this.#window += change;
    return this.#window <= MAX_31_BITS;
  }

  takeTurn(room: number): void {
    this.#inLine = false;
    const pending = this.#pending;
    const count = Math.min(room, this.#window, pending.length);
    if (count <= 0) return;
    const isAll = count === pending.length;
    this.#window -= count;
    this.#pending = isAll ? EMPTY : pending.subarray(count);
    this.#sender.data(this.#owner.id, isAll ? pending : pending.subarray(0, count), isAll && this.#ends);
    this.#owner.onSent(count, isAll ? (this.#ends ? 'stream' : 'chunk') : undefined);
    if (isAll) this.#release();
    else this.getInLine();
  }

  close(): void {
    this.closed = true;
    this.#pending = EMPTY;
    if (this.#inLine) this.#sender.leave(this);
    this.#release();
  }

  /** Where it has bytes to send and room for some, as it may after `widen`. */
  getInLine(): void {
    if (this.#inLine || !this.congested || this.#window <= 0) return;
    this.#inLine = true;
    this.#sender.join(this);
  }

  #release(): void {
    this.#drained?.();
    this.#drained = undefined;
  }
}
