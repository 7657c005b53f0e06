import type { Socket } from 'node:net';
import { type Receiver, Wire } from '../../protocols/wire/wire.ts';
import { startsLike } from './peek.ts';

const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0\r\n');

/**
 * Tells HTTP/2 from HTTP/1.1 on a cleartext connection, and hands its first bytes to the codec that `choose` makes.
 * It reads as the codecs do, and so spares each connection the start of Node's stream, which `peek` needs: 4% of
 * a request on a new connection.
 */
export class Sniffer implements Receiver {
  readonly #wire: Wire;
  readonly #choose: (http2: boolean) => Receiver;
  /** Less than the preface. */
  #held: Buffer | undefined;

  constructor(socket: Socket, choose: (http2: boolean) => Receiver) {
    this.#choose = choose;
    this.#wire = Wire.of(socket, this);
    this.#wire.start();
  }

  onData(buffer: Buffer, length: number): void {
    if (this.#held === undefined && buffer[0] !== HTTP2_PREFACE[0]) {
      this.#choose(false).onData(buffer, length);
      return;
    }
    const read = buffer.subarray(0, length);
    const bytes = this.#held === undefined ? read : Buffer.concat([this.#held, read]);
    const http2 = startsLike(bytes, HTTP2_PREFACE);
    if (http2 && bytes.length < HTTP2_PREFACE.length) this.#held = Buffer.from(bytes);
    else this.#choose(http2).onData(bytes, bytes.length);
  }

  onEnd(): void {
    this.#wire.destroy();
  }

  onDrain(): void {}

  onWriteError(): void {}

  onClose(): void {}
}
