import { Code, ConnectionError, FRAME_HEAD_BYTES, MAX_PAYLOAD_BYTES, PREFACE, protocolError } from './frames.ts';

export interface FrameTaker {
  /** A whole frame, whose head is at `start`. The bytes last only for the call. */
  take(buffer: Buffer, start: number, end: number): void;
}

/** Of the whole frame whose head is at `at`. */
function sizeAt(buffer: Buffer, at: number): number {
  const length = ((buffer[at] as number) << 16) | ((buffer[at + 1] as number) << 8) | (buffer[at + 2] as number);
  if (length <= MAX_PAYLOAD_BYTES) return FRAME_HEAD_BYTES + length;
  throw new ConnectionError(Code.frameSizeError, `A frame is longer than ${MAX_PAYLOAD_BYTES} bytes`);
}

/** Cuts a peer's bytes into frames. It holds at most one, and copies only a frame that arrives in pieces. */
export class FrameSplitter {
  readonly #taker: FrameTaker;
  #prefaceSeen: number;
  #held: Buffer | undefined;
  #size = 0;

  /** Only a client sends a preface before its frames. */
  constructor(taker: FrameTaker, peer: 'client' | 'backend' = 'client') {
    this.#taker = taker;
    this.#prefaceSeen = peer === 'client' ? 0 : PREFACE.length;
  }

  /** Throws a ConnectionError. */
  split(buffer: Buffer, end: number): void {
    let at = 0;
    while (this.#prefaceSeen < PREFACE.length && at < end) {
      if (buffer[at++] !== PREFACE.charCodeAt(this.#prefaceSeen++))
        throw protocolError('The connection preface is wrong');
    }
    while (at < end) {
      const size = this.#size === 0 && end - at >= FRAME_HEAD_BYTES ? sizeAt(buffer, at) : Number.POSITIVE_INFINITY;
      if (size > end - at) at = this.#gather(buffer, at, end);
      else {
        this.#taker.take(buffer, at, at + size);
        at += size;
      }
    }
  }

  /** Frees the room for a frame in pieces, unless it is in use. */
  rest(): void {
    if (this.#size === 0) this.#held = undefined;
  }

  #gather(buffer: Buffer, at: number, end: number): number {
    this.#held ??= Buffer.allocUnsafeSlow(FRAME_HEAD_BYTES + MAX_PAYLOAD_BYTES);
    const held = this.#held;
    const wanted = this.#size < FRAME_HEAD_BYTES ? FRAME_HEAD_BYTES : sizeAt(held, 0);
    const stop = Math.min(end, at + wanted - this.#size);
    this.#size += buffer.copy(held, this.#size, at, stop);
    if (this.#size === wanted && wanted === sizeAt(held, 0)) {
      this.#size = 0;
      this.#taker.take(held, 0, wanted);
    }
    return stop;
  }
}
