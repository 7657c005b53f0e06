import { EMPTY } from '../../engine/body.ts';
import { endOfString, MAX_SEARCH_BYTES, searchIn, textOf } from './json-string.ts';

/** Only this much of a key or a value is kept. */
const MAX_TOKEN_BYTES = 8192;
const MAX_DEPTH = 512;

const [QUOTE, COMMA, COLON, SPACE] = [0x22, 0x2c, 0x3a, 0x20];
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = [0x7b, 0x7d, 0x5b, 0x5d];
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];
/** Wider than JSON's numbers and words, as Python writes `NaN` and `-Infinity`. */
const IN_LITERAL = Uint8Array.from({ length: 256 }, (_, byte) => Number(/[\w+.-]/.test(String.fromCharCode(byte))));

export type JsonType = 'string' | 'literal' | 'object' | 'array';

type State = 'value' | 'first' | 'key' | 'colon' | 'next' | 'in_key' | 'in_string' | 'in_literal' | 'failed';

/**
 * Shows every value of JSON that arrives in pieces, in bounded memory whatever its size. It fails on
 * a structure that is not JSON's, so that what it reads is what a backend reads. Documents may follow one another.
 * All walkers share one search for the ends of strings, so `visit` must not write to another.
 */
export class JsonWalker {
  /** These describe the value that `visit` is called for. A container is visited after its members. */
  readonly path: (string | number)[] = [];
  type: JsonType = 'literal';
  /** Offsets among all the bytes written, with a string's quotes. */
  start = 0;
  end = 0;
  /** How many have been completed. */
  documents = 0;
  readonly #visit: (walker: JsonWalker) => void;
  /** Where each open container began. */
  readonly #opened: number[] = [];
  #state: State = 'value';
  #escaped = false;
  /** The offset of the present chunk's first byte. */
  #base = 0;
  #written = 0;
  #chunk: Buffer | undefined;
  #tokenFrom = 0;
  #tokenTo = 0;
  /** Its first `#carried` bytes are the start of a token that began in an earlier chunk. */
  #carry: Buffer = EMPTY;
  #carried = 0;

  readonly #skipsDeep: boolean;
  /** How many containers are open beyond `MAX_DEPTH`. */
  #tooDeep = 0;

  /** What is nested too deep fails a request. In a response it is skipped, or a prompt could so hide the usage after it. */
  constructor(visit: (walker: JsonWalker) => void, skipsDeep = false) {
    this.#skipsDeep = skipsDeep;
    this.#visit = visit;
  }

  get failed(): boolean {
    return this.#state === 'failed';
  }

  /** The last step of the path. */
  get key(): string | number | undefined {
    const { path } = this;
    return path.length === 0 ? undefined : path[path.length - 1];
  }

  /** Whether nothing is left open. */
  get complete(): boolean {
    return this.#state === 'value' && this.path.length === 0;
  }

  /** Only in `visit`: where a string's characters or a literal lie in the present chunk, if they began in it. */
  get place(): { from: number; to: number } {
    return { from: this.#tokenFrom, to: this.#tokenTo };
  }

  /** Only in `visit`: a string's characters or a literal as written. Undefined for one that is too long or ill escaped. */
  text(): string | undefined {
    if (this.end - this.start > MAX_TOKEN_BYTES) return undefined;
    const chunk = this.#chunk as Buffer;
    if (this.#carried === 0) return textOf(chunk, this.#tokenFrom, this.#tokenTo);
    const length = this.#addToCarried(chunk, this.#tokenTo);
    return textOf(this.#carry, 0, length);
  }

  /** Puts the token's bytes up to `to` after those that are carried, and gives how many there are in all. */
  #addToCarried(chunk: Buffer, to: number): number {
    const length = this.#carried + to - this.#tokenFrom;
    if (length > this.#carry.length) this.#carry = Buffer.concat([this.#carry], Math.min(2 * length, MAX_TOKEN_BYTES));
    chunk.copy(this.#carry, this.#carried, this.#tokenFrom, to);
    return length;
  }

  /** Forgets a document that is unfinished or has failed. */
  reset(): void {
    if (this.path.length > 0) this.path.length = this.#opened.length = 0;
    this.#state = 'value';
    this.#tooDeep = 0;
    this.#escaped = false;
    this.#carried = 0;
  }

  write(chunk: Buffer, from = 0, to: number = chunk.length): void {
    for (let at = from; at < to; at += MAX_SEARCH_BYTES) this.#walk(chunk, at, Math.min(to, at + MAX_SEARCH_BYTES));
  }

  #walk(chunk: Buffer, from: number, to: number): void {
    searchIn(chunk, from, to);
    this.#chunk = chunk;
    this.#base = this.#written - from;
    this.#written += to - from;
    this.#tokenFrom = from;
    for (let at = from; at < to && this.#state !== 'failed'; ) {
      if (this.#state === 'in_literal') at = this.#literal(chunk, at, to);
      else if (this.#state === 'in_string' || this.#state === 'in_key') at = this.#string(chunk, at, to);
      else if (this.#tooDeep > 0) this.#skip(chunk[at] as number, at++);
      else this.#structure(chunk[at] as number, at++);
    }
    if (this.#inToken && this.#written - this.start <= MAX_TOKEN_BYTES) this.#carried = this.#addToCarried(chunk, to);
    this.#chunk = undefined;
  }

  get #inToken(): boolean {
    return this.#state === 'in_string' || this.#state === 'in_key' || this.#state === 'in_literal';
  }

  #string(chunk: Buffer, from: number, to: number): number {
    const at = endOfString(chunk, this.#escaped ? from + 1 : from, to);
    this.#escaped = at > to;
    if (at >= to) return to;
    this.#tokenTo = at;
    this.end = this.#base + at + 1;
    if (this.#tooDeep > 0) this.#state = 'next';
    else if (this.#state === 'in_string') this.#endValue('string');
    else {
      const key = this.text();
      this.path[this.path.length - 1] = key ?? '';
      // A lenient backend may read any key in one that is ill escaped.
      this.#state = key === undefined && this.end - this.start <= MAX_TOKEN_BYTES ? 'failed' : 'colon';
    }
    return at + 1;
  }

  #literal(chunk: Buffer, from: number, to: number): number {
    let at = from;
    while (at < to && IN_LITERAL[chunk[at] as number] === 1) at++;
    if (at === to) return to;
    this.#tokenTo = at;
    this.end = this.#base + at;
    this.#endValue('literal');
    return at;
  }

  #structure(byte: number, at: number): void {
    if (byte === SPACE || byte === 0x0a || byte === 0x0d || byte === 0x09) return;
    const { path } = this;
    const state = this.#state;
    const index = this.key;
    const inArray = typeof index === 'number';
    if (byte === (inArray ? CLOSE_ARRAY : CLOSE_OBJECT) && (state === 'first' || state === 'next')) {
      path.pop();
      this.start = this.#opened.pop() as number;
      this.end = this.#base + at + 1;
      this.#endValue(inArray ? 'array' : 'object');
    } else if (state === 'value' || (state === 'first' && inArray)) this.#startValue(byte, at);
    else if (state === 'colon') this.#state = byte === COLON ? 'value' : 'failed';
    else if (state === 'next') {
      if (inArray) path[path.length - 1] = index + 1;
      this.#state = byte !== COMMA ? 'failed' : inArray ? 'value' : 'key';
    } else if (byte === QUOTE) this.#startToken('in_key', at, at + 1);
    else this.#state = 'failed';
  }

  #skip(byte: number, at: number): void {
    this.#state = 'next';
    if (byte === QUOTE) this.#startToken('in_string', at, at + 1);
    else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) this.#tooDeep++;
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) this.#tooDeep--;
  }

  #startValue(byte: number, at: number): void {
    const opens = byte === OPEN_OBJECT || byte === OPEN_ARRAY;
    if (opens && this.#skipsDeep && this.path.length === MAX_DEPTH) this.#skip(byte, at);
    else if (opens) {
      this.#opened.push(this.#base + at);
      this.#state = this.path.push(byte === OPEN_ARRAY ? 0 : '') > MAX_DEPTH ? 'failed' : 'first';
    } else if (this.path.length === 0) {
      if (BYTE_ORDER_MARK[this.#base + at] !== byte) this.#state = 'failed';
    } else if (byte === QUOTE) this.#startToken('in_string', at, at + 1);
    else if (IN_LITERAL[byte] === 1) this.#startToken('in_literal', at, at);
    else this.#state = 'failed';
  }

  #startToken(state: State, at: number, textFrom: number): void {
    this.#state = state;
    this.start = this.#base + at;
    this.#tokenFrom = textFrom;
    this.#carried = 0;
  }

  #endValue(type: JsonType): void {
    this.type = type;
    this.#state = this.path.length === 0 ? 'value' : 'next';
    if (this.path.length === 0) this.documents++;
    this.#visit(this);
  }
}
