import { Gathering } from '../gathering.ts';
import { readLatin1 } from '../wire/internals.ts';
import type { FrameTaker } from './frame-splitter.ts';
import {
  Code,
  ConnectionError,
  Flag,
  FRAME_HEAD_BYTES,
  FrameType,
  MAX_31_BITS,
  MAX_PAYLOAD_BYTES,
  protocolError,
  Setting,
} from './frames.ts';

const PRIORITY_BYTES = 5;
const SETTING_BYTES = 6;
const MAX_SETTINGS = 32;
const MAX_CONTINUATIONS = 128;

/** What a SETTINGS frame changes, of the settings that bind us. */
export interface PeerSettings {
  /** The least that the frame names. */
  headerTableSize?: number;
  initialWindowSize?: number;
  maxConcurrentStreams?: number;
  maxHeaderListSize?: number;
}

/** Bytes last only for the call. Any of these may throw a ConnectionError. */
export interface FrameHandler {
  /** `counted` is what it takes of the windows, with its padding. */
  onData(id: number, chunk: Buffer, counted: number, endsStream: boolean): void;
  /** A header block has begun, and goes on in later frames. */
  onPartialHeaders(): void;
  onHeaders(id: number, block: Buffer, start: number, end: number, endsStream: boolean): void;
  onReset(id: number, code: number): void;
  /** It limits only the streams that we open, so a server has no use for it. */
  onGoAway?(lastId: number): void;
  onSettings(settings: PeerSettings): void;
  onPing(payload: string, isAck: boolean): void;
  onWindowUpdate(id: number, increment: number): void;
  /** A frame that is well formed and means nothing to us. */
  onIgnored(): void;
}

interface PartialBlock {
  readonly id: number;
  readonly endsStream: boolean;
  readonly pieces: Gathering;
  frames: number;
}

function expectSize(holds: boolean, name: string): void {
  if (!holds) throw new ConnectionError(Code.frameSizeError, `A ${name} frame has the wrong length`);
}

function expectStream(holds: boolean, name: string): void {
  if (!holds) throw protocolError(`A ${name} frame is on the wrong stream`);
}

function numberAt(buffer: Buffer, at: number): number {
  return buffer.readInt32BE(at) & MAX_31_BITS;
}

/** Where a padded frame's content ends, given where it starts. */
function paddingStart(padding: number, start: number, end: number): number {
  if (end - padding < start) throw protocolError('The padding is longer than its frame');
  return end - padding;
}

function checkPriority(buffer: Buffer, at: number, id: number): void {
  if (numberAt(buffer, at) === id) throw protocolError('A stream depends on itself');
}

function settingsIn(buffer: Buffer, start: number, end: number): PeerSettings {
  expectSize((end - start) % SETTING_BYTES === 0, 'SETTINGS');
  if (end - start > MAX_SETTINGS * SETTING_BYTES)
    throw new ConnectionError(Code.enhanceYourCalm, `A frame has more than ${MAX_SETTINGS} settings`);
  const settings: PeerSettings = {};
  for (let at = start; at < end; at += SETTING_BYTES) {
    const value = buffer.readUInt32BE(at + 2);
    switch (buffer.readUInt16BE(at)) {
      case Setting.headerTableSize:
        settings.headerTableSize = Math.min(value, settings.headerTableSize ?? value);
        break;
      case Setting.enablePush:
        if (value > 1) throw protocolError('SETTINGS_ENABLE_PUSH is neither 0 nor 1');
        break;
      case Setting.maxConcurrentStreams:
        settings.maxConcurrentStreams = value;
        break;
      case Setting.maxHeaderListSize:
        settings.maxHeaderListSize = value;
        break;
      case Setting.initialWindowSize:
        if (value > MAX_31_BITS)
          throw new ConnectionError(Code.flowControlError, 'SETTINGS_INITIAL_WINDOW_SIZE is too large');
        settings.initialWindowSize = value;
        break;
      case Setting.maxFrameSize:
        if (value < MAX_PAYLOAD_BYTES || value > 0xff_ffff)
          throw protocolError('SETTINGS_MAX_FRAME_SIZE is out of range');
    }
  }
  return settings;
}

/** Checks each frame's form by RFC 9113 section 6, and joins header blocks. It knows nothing of streams' states. */
export class FrameReader implements FrameTaker {
  readonly #handler: FrameHandler;
  readonly #maxBlockBytes: number;
  #greeted = false;
  #partial: PartialBlock | undefined;

  constructor(handler: FrameHandler, maxBlockBytes: number) {
    this.#handler = handler;
    this.#maxBlockBytes = maxBlockBytes;
  }

  /** The memory that a header block in pieces takes. */
  get held(): number {
    return this.#partial?.pieces.buffer.length ?? 0;
  }

  /** Drops what it has of a header block. */
  clear(): void {
    this.#partial?.pieces.free();
    this.#partial = undefined;
  }

  take(buffer: Buffer, head: number, end: number): void {
    const type = buffer[head + 3] as number;
    const flags = buffer[head + 4] as number;
    const id = numberAt(buffer, head + 5);
    const start = head + FRAME_HEAD_BYTES;
    if (!this.#greeted && (type !== FrameType.settings || flags & Flag.ack))
      throw protocolError('The first frame is not SETTINGS');
    this.#greeted = true;

    if (this.#partial !== undefined) {
      if (type !== FrameType.continuation || id !== this.#partial.id)
        throw protocolError('Another frame came inside a header block');
      this.#continue(this.#partial, flags, buffer, start, end);
    } else if (type === FrameType.headers) this.#headers(id, flags, buffer, start, end);
    else if (type === FrameType.data) this.#data(id, flags, buffer, start, end);
    else this.#control(type, id, flags, buffer, start, end);
  }

  #data(id: number, flags: number, buffer: Buffer, start: number, end: number): void {
    expectStream(id !== 0, 'DATA');
    const from = flags & Flag.padded ? start + 1 : start;
    expectSize(from <= end, 'DATA');
    const to = from === start ? end : paddingStart(buffer[start] as number, from, end);
    this.#handler.onData(id, buffer.subarray(from, to), end - start, (flags & Flag.endStream) !== 0);
  }

  #headers(id: number, flags: number, buffer: Buffer, start: number, end: number): void {
    expectStream(id % 2 === 1, 'HEADERS');
    const from = start + (flags & Flag.padded ? 1 : 0) + (flags & Flag.priority ? PRIORITY_BYTES : 0);
    expectSize(from <= end, 'HEADERS');
    const to = flags & Flag.padded ? paddingStart(buffer[start] as number, from, end) : end;
    if (flags & Flag.priority) checkPriority(buffer, from - PRIORITY_BYTES, id);
    const endsStream = (flags & Flag.endStream) !== 0;
    if (flags & Flag.endHeaders) {
      this.#handler.onHeaders(id, buffer, from, to, endsStream);
      return;
    }
    const pieces = new Gathering(Math.max(this.#maxBlockBytes, MAX_PAYLOAD_BYTES));
    pieces.add(buffer, from, to);
    this.#partial = { id, endsStream, pieces, frames: 1 };
    this.#handler.onPartialHeaders();
  }

  #continue(partial: PartialBlock, flags: number, buffer: Buffer, start: number, end: number): void {
    const { id, pieces, endsStream } = partial;
    if (pieces.size + end - start > this.#maxBlockBytes)
      throw new ConnectionError(Code.enhanceYourCalm, `A header block is longer than ${this.#maxBlockBytes} bytes`);
    if (partial.frames++ > MAX_CONTINUATIONS + this.#maxBlockBytes / MAX_PAYLOAD_BYTES)
      throw new ConnectionError(Code.enhanceYourCalm, 'A header block is in too many frames');
    pieces.add(buffer, start, end);
    if (!(flags & Flag.endHeaders)) return;
    this.#partial = undefined;
    this.#handler.onHeaders(id, pieces.buffer, 0, pieces.size, endsStream);
    pieces.free();
  }

  #control(type: number, id: number, flags: number, buffer: Buffer, start: number, end: number): void {
    const handler = this.#handler;
    const length = end - start;
    switch (type) {
      case FrameType.windowUpdate:
        expectSize(length === 4, 'WINDOW_UPDATE');
        handler.onWindowUpdate(id, numberAt(buffer, start));
        break;
      case FrameType.reset:
        expectStream(id !== 0, 'RST_STREAM');
        expectSize(length === 4, 'RST_STREAM');
        handler.onReset(id, buffer.readUInt32BE(start));
        break;
      case FrameType.settings:
        expectStream(id === 0, 'SETTINGS');
        expectSize(length === 0 || !(flags & Flag.ack), 'SETTINGS');
        if (flags & Flag.ack) handler.onIgnored();
        else handler.onSettings(settingsIn(buffer, start, end));
        break;
      case FrameType.ping:
        expectStream(id === 0, 'PING');
        expectSize(length === 8, 'PING');
        handler.onPing(readLatin1(buffer, start, end), (flags & Flag.ack) !== 0);
        break;
      case FrameType.priority:
        expectStream(id !== 0, 'PRIORITY');
        expectSize(length === PRIORITY_BYTES, 'PRIORITY');
        checkPriority(buffer, start, id);
        handler.onIgnored();
        break;
      case FrameType.goAway:
        expectStream(id === 0, 'GOAWAY');
        expectSize(length >= 8, 'GOAWAY');
        if (handler.onGoAway === undefined) handler.onIgnored();
        else handler.onGoAway(numberAt(buffer, start));
        break;
      case FrameType.pushPromise:
        throw protocolError(this.#handler.onGoAway === undefined ? 'A client cannot push' : 'Pushes are turned off');
      case FrameType.continuation:
        throw protocolError('A CONTINUATION frame continues nothing');
      default:
        handler.onIgnored();
    }
  }
}
