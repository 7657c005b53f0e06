import { causes, Failure } from '../../engine/failure.ts';
import { HeaderList, isContentLength, isToken, tokenList } from '../../engine/headers.ts';
import type { Limits } from '../../services/limits.ts';
import { readLatin1 } from '../wire/internals.ts';
import { type FieldName, nameAt } from './names.ts';

const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
const SPACE = 0x20;
const COLON = 0x3a;
const IN_TOKEN = Uint8Array.from({ length: 256 }, (_, byte) => Number(isToken(String.fromCharCode(byte))));

/** How lines must end. With `either` the first line decides for all, as a mixture may hide an injected line. */
export type LineEnds = 'crlf' | 'lf' | 'either';

export function malformed(message: string): Failure {
  return new Failure(causes.badRequest, message);
}

/** A start line and its fields, with those that concern only this connection set apart. */
export class Head {
  /** Empty for trailers. */
  line = '';
  readonly headers: HeaderList = new HeaderList();
  /** Where the head ended in the buffer that completed it. */
  end = 0;
  /** Whether its lines end in LF alone. */
  bareLf = false;
  host: string | undefined = undefined;
  /** A fault only in a request. A response's Host means nothing, and is dropped. */
  repeatsHost = false;
  contentLength: number | undefined = undefined;
  transferEncoding: string | undefined = undefined;
  close = false;
  keepAlive = false;
  keepAliveParameters: string | undefined = undefined;
  /** What Connection lists besides `close` and `keep-alive`. */
  options: string[] | undefined = undefined;
  upgrade: string | undefined = undefined;
  expect: string | undefined = undefined;
  acceptsTrailers = false;

  take(name: FieldName, value: string): void {
    switch (name.role) {
      case 'end-to-end':
        this.headers.fields.push(name.key, name.text, value);
        break;
      case 'content-length':
        if (this.contentLength !== undefined) throw malformed('There is more than one Content-Length');
        if (!isContentLength(value)) throw malformed('Content-Length is not a number of bytes');
        this.contentLength = Number(value);
        this.headers.fields.push(name.key, name.text, value);
        break;
      case 'host':
        this.repeatsHost = this.host !== undefined;
        this.host = value;
        break;
      case 'connection':
        if (value === 'keep-alive') this.keepAlive = true;
        else this.#takeOptions(value);
        break;
      case 'transfer-encoding':
        if (this.transferEncoding !== undefined) throw malformed('There is more than one Transfer-Encoding');
        this.transferEncoding = value.toLowerCase();
        break;
      case 'keep-alive':
        this.keepAliveParameters = value;
        break;
      case 'upgrade':
        this.upgrade = value.toLowerCase();
        break;
      case 'expect':
        this.expect = value.toLowerCase();
        break;
      case 'te':
        this.acceptsTrailers ||= tokenList(value).includes('trailers');
        break;
    }
  }

  #takeOptions(value: string): void {
    for (const option of tokenList(value)) {
      if (option === 'close') this.close = true;
      else if (option === 'keep-alive') this.keepAlive = true;
      else if (this.options === undefined) this.options = [option];
      else this.options.push(option);
    }
  }
}

// Scratch space: the fields found by the first pass, for the second.
const names: FieldName[] = [];
const valueBounds: number[] = [];

/** Where the line at `at` ends, having checked each of its bytes; -1 when its end has yet to come. */
function lineEnd(buffer: Buffer, from: number, end: number, bareLf: boolean): number {
  let at = from;
  for (; at < end; at++) {
    const byte = buffer[at] as number;
    if (byte >= SPACE ? byte === 0x7f : byte !== TAB) break;
  }
  if (at === end) return -1;
  if (bareLf) {
    if (buffer[at] === LF) return at;
    throw malformed(
      buffer[at] === CR ? 'Lines end with a bare LF, and one has a CR' : 'The head has a control character',
    );
  }
  if (buffer[at] !== CR)
    throw malformed(buffer[at] === LF ? 'A line ends with a bare LF' : 'The head has a control character');
  if (at + 1 === end) return -1;
  if (buffer[at + 1] !== LF) throw malformed('A line has a bare CR');
  return at;
}

function firstLineEndsInBareLf(buffer: Buffer, start: number, end: number): boolean {
  let at = start;
  while (at < end && buffer[at] !== CR && buffer[at] !== LF) at++;
  return at < end && buffer[at] === LF;
}

function badName(byte: number, atLineStart: boolean): Failure {
  if (byte === LF) return malformed('A header has no colon');
  if (byte !== SPACE && byte !== TAB)
    return malformed('A header name is empty or has a character that names may not have');
  return malformed(atLineStart ? 'A header is folded over two lines' : 'A header name has a space in or after it');
}

/**
 * Parses a head by RFC 9112 with no leniency but that of `lineEnds`; undefined while it is incomplete.
 * One pass over the bytes checks them and finds the fields, and then one string is made and cut up.
 */
export function parseHead(
  buffer: Buffer,
  start: number,
  end: number,
  hasStartLine: boolean,
  limits: Limits,
  lineEnds: LineEnds,
): Head | undefined {
  const bareLf = lineEnds === 'either' ? firstLineEndsInBareLf(buffer, start, end) : lineEnds === 'lf';
  const endLength = bareLf ? 1 : 2;
  const firstLineEnd = hasStartLine ? lineEnd(buffer, start, end, bareLf) : start;
  if (firstLineEnd === -1) return undefined;
  let at = hasStartLine ? firstLineEnd + endLength : start;
  let count = 0;
  while (at < end && buffer[at] !== CR && buffer[at] !== LF) {
    const nameStart = at;
    let hash = 0;
    for (; at < end && IN_TOKEN[buffer[at] as number] === 1; at++)
      hash = (Math.imul(hash, 31) + (buffer[at] as number)) | 0;
    if (at === end) return undefined;
    if (buffer[at] !== COLON || at === nameStart) throw badName(buffer[at] as number, at === nameStart);
    if (count === limits.headerCount) throw new Failure(causes.headersTooLarge, `There are more than ${count} headers`);
    names[count] = nameAt(buffer, nameStart, at, hash);
    for (at++; at < end && (buffer[at] === SPACE || buffer[at] === TAB); ) at++;
    const stop = lineEnd(buffer, at, end, bareLf);
    if (stop === -1) return undefined;
    let valueEnd = stop;
    while (valueEnd > at && (buffer[valueEnd - 1] as number) <= SPACE) valueEnd--;
    valueBounds[count * 2] = at - start;
    valueBounds[count * 2 + 1] = valueEnd - start;
    count++;
    at = stop + endLength;
  }
  if (lineEnd(buffer, at, end, bareLf) === -1) return undefined;

  const text = readLatin1(buffer, start, at);
  const head = new Head();
  head.line = text.slice(0, firstLineEnd - start);
  head.end = at + endLength;
  head.bareLf = bareLf;
  for (let i = 0; i < count; i++)
    head.take(names[i] as FieldName, text.slice(valueBounds[i * 2], valueBounds[i * 2 + 1]));
  if (head.options !== undefined) {
    const named = new Set(head.options);
    head.headers.deleteWhere((key) => named.has(key));
  }
  return head;
}
