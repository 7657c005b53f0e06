import type { Exchange } from '../../engine/exchange.ts';
import type { Limits } from '../../services/limits.ts';
import { type BodySource, InboundBody } from '../inbound-body.ts';
import type { Wire } from '../wire/wire.ts';
import { BodyDecoder } from './body-decoder.ts';
import type { Framing } from './start-line.ts';

/** The rest of an unwanted body is read to keep the connection only when it is this short. */
const MAX_SKIPPED_BYTES = 256 * 1024;

/** A request body, or a tunnel's bytes, on the way in from a client. */
export class Upload implements BodySource {
  readonly body: InboundBody;
  /** Sends `100 Continue`, and is set for as long as the client waits for that. */
  invite: (() => void) | undefined = undefined;
  readonly #decoder: BodyDecoder;
  readonly #wire: Wire;
  readonly #exchange: Exchange;

  constructor(wire: Wire, exchange: Exchange, framing: Framing, limits: Limits) {
    const length = typeof framing === 'number' ? framing : undefined;
    this.body = new InboundBody(length, this, exchange.memory, wire.client);
    this.#decoder = new BodyDecoder(framing, limits);
    this.#wire = wire;
    this.#exchange = exchange;
  }

  get done(): boolean {
    return this.#decoder.done;
  }

  /** Whether the connection can outlive a response that does not wait for this body. */
  get skippable(): boolean {
    return this.done || (this.invite === undefined && this.#decoder.remaining <= MAX_SKIPPED_BYTES);
  }

  /** Returns where it stopped. Throws a Failure. */
  receive(buffer: Buffer, start: number, end: number): number {
    const decoder = this.#decoder;
    const stop = decoder.decode(buffer, start, end);
    if (stop > start) this.invite = undefined;
    if (this.#exchange.ending === undefined) this.#exchange.bytesReceived += decoder.data.length;
    const wantsMore = this.body.push(decoder.data, true);
    this.#wire.bulk = !decoder.done && this.body.isReadQuickly;
    if (decoder.done) {
      this.body.end(decoder.trailers);
      // An earlier TLS record of the same read may have paused, and a body that has ended demands nothing more.
      this.#wire.resume();
    } else if (!wantsMore) this.#wire.pause();
    return stop;
  }

  demand(): void {
    this.invite?.();
    this.#wire.resume();
  }

  abandon(): void {
    // Some clients read nothing until they have sent everything, so the bytes are taken and dropped.
    this.#wire.resume();
  }
}
