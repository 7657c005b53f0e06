import type { HeaderList } from '../engine/headers.ts';
import { type BodySource, InboundBody } from '../engine/inbound-body.ts';
import type { Sender } from './sender.ts';

/** What a client may send ahead of our reading, on each stream. */
export const STREAM_WINDOW = 128 * 1024;
const MIN_UPDATE = STREAM_WINDOW / 4;

/** One request's body, under flow control: the window opens again as the reader takes what came. */
export class Inflow implements BodySource {
  readonly body: InboundBody;
  /** Set while the client waits for a 100 Continue. */
  invite: (() => void) | undefined = undefined;
  readonly #sender: Sender;
  readonly #id: number;
  #received = 0;
  /** What the client has used of its window. */
  #used = 0;
  #over = false;

  constructor(sender: Sender, id: number, length: number | undefined) {
    this.#sender = sender;
    this.#id = id;
    this.body = new InboundBody(length, this);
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
    if (this.#over || this.#used < MIN_UPDATE) return;
    this.#sender.windowUpdate(this.#id, this.#used);
    this.#used = 0;
  }
}
