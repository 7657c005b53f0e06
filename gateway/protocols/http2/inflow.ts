import type { HeaderList } from '../../engine/headers.ts';
import type { Memory } from '../../engine/memory.ts';
import { type BodySource, InboundBody } from '../inbound-body.ts';
import type { Sender } from './sender.ts';

/** What a peer may send ahead of our reading, on each stream. */
export const STREAM_WINDOW = 128 * 1024;
/** The same, while memory is short. */
const SHORT_WINDOW = 16 * 1024;
/** A stream that has passed on this much is worth a window twice as large, for as long as there is room. */
const PROVEN_BYTES = 1024 * 1024;

/** What streams' windows should start at just now. */
export function initialWindow(memory: Memory): number {
  return memory.isShort ? SHORT_WINDOW : STREAM_WINDOW;
}

/** One request's body, under flow control: the window opens again as the reader takes what came. */
export class Inflow implements BodySource {
  readonly body: InboundBody;
  /** Set while the client waits for a 100 Continue. */
  invite: (() => void) | undefined = undefined;
  readonly #sender: Sender;
  readonly #id: number;
  readonly #memory: Memory;
  #received = 0;
  /** What the peer has used of its first window, which is negative where it has been given more. */
  #used = 0;
  #minUpdate = STREAM_WINDOW / 4;
  #over = false;

  constructor(sender: Sender, id: number, length: number | undefined, memory: Memory) {
    this.#memory = memory;
    this.#sender = sender;
    this.#id = id;
    this.body = new InboundBody(length, this, memory);
  }

  /** The peer has been told that streams' windows start at that size. It is not held to less than `STREAM_WINDOW`. */
  resize(window: number): void {
    this.#minUpdate = window / 4;
    if (!this.body.full) this.#reopen();
  }

  fitsWindow(counted: number): boolean {
    return this.#used + counted <= STREAM_WINDOW;
  }

  /** Whether the body still agrees with its Content-Length after that many more bytes. */
  fitsLength(count: number, ends: boolean): boolean {
    const { length } = this.body;
    return length === undefined || (ends ? this.#received + count === length : this.#received + count <= length);
  }

  /** The bytes last only for the call. */
  receive(chunk: Buffer, counted: number): void {
    this.#received += chunk.length;
    this.#used += counted;
    this.body.push(chunk, true);
    if (!this.body.full) this.#reopen();
  }

  end(trailers: HeaderList | undefined): void {
    this.#over = true;
    this.body.end(trailers);
  }

  fail(error: Error): void {
    this.#over = true;
    this.body.fail(error);
  }

  demand(): void {
    const { invite } = this;
    this.invite = undefined;
    if (!this.#over) invite?.();
    this.#reopen();
  }

  /** The rest is taken and dropped. */
  abandon(): void {
    this.#reopen();
  }

  #reopen(): void {
    const extra = this.#received >= PROVEN_BYTES && !this.#memory.isShort ? STREAM_WINDOW : 0;
    if (this.#over || this.#used + extra < this.#minUpdate) return;
    this.#sender.windowUpdate(this.#id, this.#used + extra);
    this.#used = -extra;
  }
}
