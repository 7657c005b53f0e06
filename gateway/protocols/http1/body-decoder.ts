import { EMPTY } from '../../engine/body.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Limits } from '../../services/limits.ts';
import { cleanTrailers } from '../trailers.ts';
import { CR, LF, type LineEnds, malformed } from './head.ts';
import { HeadReader } from './head-reader.ts';
import type { Framing } from './start-line.ts';

const MAX_SIZE_DIGITS = 16;
const MAX_EXTENSION_BYTES = 1024;
const MAX_PADDING_BYTES = 1024;
const TOKEN = "[!#$%&'*+\\-.^_`|~0-9A-Za-z]+";
const QUOTED = '"(?:[\\t !#-\\[\\]-~\\x80-\\xff]|\\\\[\\t -~\\x80-\\xff])*"';
const EXTENSIONS = new RegExp(`^(?:;${TOKEN}(?:=(?:${TOKEN}|${QUOTED}))?)+$`);
/** RFC 9112's optional spaces too, and any text without a quote, as only a quote can seem to hide the line's end. */
const BACKEND_EXTENSIONS = new RegExp(`^(?:[\\t !#-~\\x80-\\xff]|${QUOTED})+$`);
const SEMICOLON = 0x3b;
const HEX = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
);

type Phase = 'size' | 'padding' | 'extension' | 'size-lf' | 'data' | 'data-cr' | 'data-lf' | 'trailers' | 'done';

/** Finds a body's bytes and its end. */
export class BodyDecoder {
  /** What the last `decode` found: a view of its buffer. */
  data: Buffer = EMPTY;
  trailers: HeaderList | undefined = undefined;
  readonly framing: Framing;
  readonly #limits: Limits;
  /** A backend may pad a chunk's size, as its body is framed afresh for the one client that asked. */
  readonly #lenient: boolean;
  #lineEnds: LineEnds;
  #padding = 0;
  #phase: Phase;
  #remaining: number;
  #digits = 0;
  #extension = '';
  #trailerReader: HeadReader | undefined;

  constructor(framing: Framing, limits: Limits, sender: 'client' | 'backend' = 'client', lineEnds: LineEnds = 'crlf') {
    this.#lenient = sender === 'backend';
    this.#lineEnds = lineEnds;
    this.framing = framing;
    this.#limits = limits;
    this.#phase = framing === 'chunked' ? 'size' : framing === 0 ? 'done' : 'data';
    this.#remaining = framing === 'chunked' ? 0 : framing === 'close' ? Number.POSITIVE_INFINITY : framing;
  }

  get done(): boolean {
    return this.#phase === 'done';
  }

  /** The bytes still to come; infinite where the framing does not say. */
  get remaining(): number {
    return this.framing === 'chunked' ? Number.POSITIVE_INFINITY : this.#remaining;
  }

  /**
   * Returns where it stopped: at `end`, or at the end of the body. Chunks are moved together within the buffer, so that
   * one read makes one piece of data however finely it was cut. Throws a Failure.
   */
  decode(buffer: Buffer, start: number, end: number): number {
    let at = start;
    let dataStart = start;
    let dataEnd = start;
    while (at < end && this.#phase !== 'done') {
      if (this.#phase === 'data') {
        const size = Math.min(this.#remaining, end - at);
        if (dataEnd === dataStart) dataStart = dataEnd = at;
        else buffer.copyWithin(dataEnd, at, at + size);
        dataEnd += size;
        at += size;
        this.#remaining -= size;
        if (this.#remaining === 0) this.#phase = this.framing === 'chunked' ? 'data-cr' : 'done';
      } else if (this.#phase === 'trailers') at = this.#readTrailers(buffer, at, end);
      else this.#phase = this.#step(buffer[at++] as number);
    }
    this.data = buffer.subarray(dataStart, dataEnd);
    return at;
  }

  /** RFC 9112 section 7.1. A client may not use the optional spaces, on which parsers disagree. */
  #step(byte: number): Phase {
    switch (this.#phase) {
      case 'size':
        return this.#sizeByte(byte);
      case 'padding':
        return this.#afterDigits(byte);
      case 'extension':
        if (this.#endsLine(byte) && (this.#lenient ? BACKEND_EXTENSIONS : EXTENSIONS).test(this.#extension))
          return this.#endSizeLine(byte);
        if (byte === CR || byte === LF || this.#extension.length === MAX_EXTENSION_BYTES)
          throw malformed('A chunk extension is not valid');
        this.#extension += String.fromCharCode(byte);
        return 'extension';
      case 'size-lf':
        if (byte !== LF) throw malformed('A chunk size is not followed by CRLF');
        return this.#beginChunk();
      default:
        if (byte !== (this.#phase === 'data-cr' && this.#lineEnds === 'crlf' ? CR : LF))
          throw malformed('A chunk is not followed by CRLF');
        return byte === CR ? 'data-lf' : 'size';
    }
  }

  #sizeByte(byte: number): Phase {
    const digit = HEX[byte] as number;
    if (digit !== -1) {
      this.#remaining = this.#remaining * 16 + digit;
      if (
        ++this.#digits > (this.#lenient ? MAX_PADDING_BYTES : MAX_SIZE_DIGITS) ||
        !Number.isSafeInteger(this.#remaining)
      )
        throw malformed('A chunk size is too large');
      return 'size';
    }
    return this.#afterDigits(byte);
  }

  #afterDigits(byte: number): Phase {
    // A parser that stops at the first space would read one before the digits as the last chunk.
    if (this.#digits > 0 && this.#pads(byte)) return 'padding';
    if (this.#digits === 0 || (byte !== SEMICOLON && !this.#endsLine(byte)))
      throw malformed('A chunk size is not a hexadecimal number');
    this.#extension = ';';
    return byte === SEMICOLON ? 'extension' : this.#endSizeLine(byte);
  }

  #pads(byte: number): boolean {
    return this.#lenient && (byte === 0x20 || byte === 0x09) && ++this.#padding <= MAX_PADDING_BYTES;
  }

  #endsLine(byte: number): boolean {
    return byte === CR ? this.#lineEnds !== 'lf' : byte === LF && this.#lineEnds !== 'crlf';
  }

  #endSizeLine(byte: number): Phase {
    this.#lineEnds = byte === CR ? 'crlf' : 'lf';
    return byte === CR ? 'size-lf' : this.#beginChunk();
  }

  #beginChunk(): Phase {
    this.#digits = this.#padding = 0;
    return this.#remaining === 0 ? 'trailers' : 'data';
  }

  #readTrailers(buffer: Buffer, at: number, end: number): number {
    this.#trailerReader ??= new HeadReader(this.#limits, false, this.#lineEnds);
    const head = this.#trailerReader.read(buffer, at, end);
    if (head === undefined) return end;
    if (head.contentLength !== undefined || head.transferEncoding !== undefined)
      throw malformed('A trailer tries to frame the message');
    if (head.repeatsHost && !this.#lenient) throw malformed('There is more than one Host');
    this.trailers = cleanTrailers(head.headers);
    this.#phase = 'done';
    return head.end;
  }
}
