import type { HeaderList } from '../../engine/headers.ts';
import type { Wire } from '../wire/wire.ts';
import type { PeerSettings } from './frame-reader.ts';
import {
  Code,
  ConnectionError,
  DEFAULT_WINDOW,
  Flag,
  FrameType,
  frameHead,
  MAX_31_BITS,
  MAX_PAYLOAD_BYTES,
  protocolError,
  word,
} from './frames.ts';
import { Encoder, type PseudoHeaders } from './hpack/encoder.ts';

/** A stream with bytes to send, and room for some in its own window. */
export interface Ready {
  /** Sends one frame of at most `room` bytes, and joins the line again if it can send more. */
  takeTurn(room: number): void;
}

/** A stream's own window, which the peer's settings move. */
interface StreamWindow {
  /** False where it would overflow. */
  widen(change: number): boolean;
  getInLine(): void;
}

function windowOverflow(): ConnectionError {
  return new ConnectionError(Code.flowControlError, 'A window is larger than 2^31 - 1');
}

/** All that a connection sends. Streams' bodies take turns, a frame each, while its window and its socket have room. */
export class Sender {
  readonly encoder: Encoder = new Encoder();
  /** What the peer lets the connection send. */
  window: number = DEFAULT_WINDOW;
  /** What it lets a new stream send. */
  initialWindow: number = DEFAULT_WINDOW;
  readonly #wire: Wire;
  /** Each open stream at most once. */
  readonly #line: Ready[] = [];
  #flowing = false;

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  frame(type: number, flags: number, id: number, payload: string): void {
    this.#wire.write(frameHead(payload.length, type, flags, id) + payload);
  }

  settings(values: readonly (readonly [number, number])[]): void {
    this.frame(FrameType.settings, 0, 0, values.map(([id, value]) => word(id).slice(2) + word(value)).join(''));
  }

  /** For the peer's WINDOW_UPDATE on the connection as a whole. Throws a ConnectionError. */
  widen(increment: number): void {
    if (increment === 0) throw protocolError('A WINDOW_UPDATE frame adds nothing');
    this.window += increment;
    if (this.window > MAX_31_BITS) throw windowOverflow();
    this.flow();
  }

  /** Applies the peer's settings to what is sent, and acknowledges them. Throws a ConnectionError. */
  takeSettings(
    { headerTableSize, initialWindowSize }: PeerSettings,
    streams: readonly { outflow: StreamWindow | undefined }[],
  ): void {
    if (headerTableSize !== undefined) this.encoder.limit(headerTableSize);
    const change = (initialWindowSize ?? this.initialWindow) - this.initialWindow;
    const outflows = change === 0 ? [] : streams.flatMap(({ outflow }) => outflow ?? []);
    this.initialWindow += change;
    if (!outflows.every((outflow) => outflow.widen(change))) throw windowOverflow();
    this.frame(FrameType.settings, Flag.ack, 0, '');
    for (const outflow of outflows) outflow.getInLine();
  }

  reset(id: number, code: number): void {
    this.frame(FrameType.reset, 0, id, word(code));
  }

  windowUpdate(id: number, increment: number): void {
    this.frame(FrameType.windowUpdate, 0, id, word(increment));
  }

  goAway(lastId: number, code: number, reason = ''): void {
    this.frame(FrameType.goAway, 0, 0, word(lastId) + word(code) + reason);
  }

  /** With no `status`, they are trailers. */
  headers(id: number, status: number | undefined, list: HeaderList, length: number | undefined, ends: boolean): void {
    this.#block(id, this.encoder.encode(status, list, length), ends);
  }

  request(id: number, line: PseudoHeaders, list: HeaderList, length: number | undefined, ends: boolean): void {
    this.#block(id, this.encoder.encodeRequest(line, list, length), ends);
  }

  #block(id: number, block: Buffer, ends: boolean): void {
    let rest = block;
    let type: number = FrameType.headers;
    let flags: number = ends ? Flag.endStream : 0;
    while (rest.length > MAX_PAYLOAD_BYTES) {
      this.#wire.write(frameHead(MAX_PAYLOAD_BYTES, type, flags, id), rest.subarray(0, MAX_PAYLOAD_BYTES), true);
      [rest, type, flags] = [rest.subarray(MAX_PAYLOAD_BYTES), FrameType.continuation, 0];
    }
    this.#wire.write(frameHead(rest.length, type, flags | Flag.endHeaders, id), rest, true);
  }

  /** For a stream whose turn it is, or with no bytes at any time. They are copied. */
  data(id: number, bytes: Buffer, ends: boolean): void {
    this.window -= bytes.length;
    this.#wire.write(frameHead(bytes.length, FrameType.data, ends ? Flag.endStream : 0, id), bytes, true);
  }

  join(stream: Ready): void {
    this.#line.push(stream);
    this.flow();
  }

  leave(stream: Ready): void {
    const at = this.#line.indexOf(stream);
    if (at !== -1) this.#line.splice(at, 1);
  }

  flow(): void {
    if (this.#flowing) return;
    this.#flowing = true;
    const wire = this.#wire;
    while (this.#line.length > 0 && this.window > 0 && !wire.congested && !wire.closed) {
      (this.#line.shift() as Ready).takeTurn(Math.min(this.window, MAX_PAYLOAD_BYTES));
    }
    this.#flowing = false;
  }
}
