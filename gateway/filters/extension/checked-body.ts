import type { Body, BodyStream } from '../../engine/body.ts';
import type { HeaderList } from '../../engine/headers.ts';
import { InboundBody } from '../../protocols/inbound-body.ts';
import { throttledWarning } from '../../services/log.ts';

const warn = throttledWarning("A body from a user's filter failed");

/** Enforces the BodyStream contract on a stream from a user's filter. */
class CheckedStream implements BodyStream {
  readonly length: number | undefined;
  readonly #source: BodyStream;
  #total = 0;

  constructor(source: BodyStream) {
    this.length = source.length;
    this.#source = source;
  }

  get trailers(): HeaderList | undefined {
    return this.#source.trailers;
  }

  async read(): Promise<Buffer | null> {
    const chunk = await this.#next();
    if (chunk === null) return null;
    this.#total += chunk.length;
    // Check for an overrun before the last chunk is sent: after it, the peer would take the message for complete.
    if (this.#total === this.length && (await this.#next()) !== null)
      throw new Error(`A body went on past its stated ${this.length} bytes`);
    return chunk;
  }

  async #next(): Promise<Buffer | null> {
    for (;;) {
      const chunk = await this.#source.read();
      if (chunk === null) return null;
      if (!(chunk instanceof Uint8Array)) throw new TypeError("A body's chunks must be bytes");
      if (chunk.length > 0) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    }
  }

  cancel(): void {
    try {
      this.#source.cancel();
    } catch (err) {
      warn({ err });
    }
  }
}

/** Throws on what is no body at all. */
export function checkedBody(body: Body): Body {
  if (body === undefined || Buffer.isBuffer(body) || body instanceof InboundBody || body instanceof CheckedStream)
    return body;
  if (typeof body?.read !== 'function' || typeof body.cancel !== 'function') {
    throw new TypeError('A body must be undefined, a Buffer or a BodyStream');
  }
  if (body.length !== undefined && !(Number.isSafeInteger(body.length) && body.length >= 0)) {
    throw new TypeError("A body's length must be a number of bytes");
  }
  return new CheckedStream(body);
}
