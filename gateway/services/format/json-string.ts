// The strings of JSON, where they lie in a Buffer.
import { WASM } from './quote-search.generated.ts';

const BACKSLASH = 0x5c;
/** A string's characters that JSON.parse takes. A thousand thrown errors would hold up other requests. */
const WELL_ESCAPED = /^(?:[ !#-[\]-\uffff]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*$/;

/** The most that can be searched at once. */
export const MAX_SEARCH_BYTES = 16 * 1024;
/** In the search's memory, backslashes lie before this, so that it stops at any quote that an earlier chunk may decide. */
const SEARCH_START = 16;

interface Search {
  readonly memory: { buffer: ArrayBuffer };
  nextQuote(at: number, to: number): number;
}

/** TypeScript has its types only among a browser's. */
declare const WebAssembly: {
  Module: new (bytes: Buffer) => object;
  Instance: new (module: object) => { exports: Search };
};

let search: (Search & { bytes: Buffer }) | undefined;
/** From a place in the chunk that is being searched to the same in the search's memory. */
let shift = 0;

function loadSearch(): Search & { bytes: Buffer } {
  const { memory, nextQuote } = new WebAssembly.Instance(new WebAssembly.Module(WASM)).exports;
  return { memory, nextQuote, bytes: Buffer.from(memory.buffer).fill(BACKSLASH, 0, SEARCH_START) };
}

/** Makes these the bytes in which `endOfString` looks, until the next call. */
export function searchIn(chunk: Buffer, from: number, to: number): void {
  search ??= loadSearch();
  chunk.copy(search.bytes, SEARCH_START, from, to);
  shift = SEARCH_START - from;
}

/**
 * The first quote from `from` on that no backslash escapes. Without one: `to`, or one more if the byte there is escaped.
 * Code has thousands of escaped quotes, at each of which `indexOf` would stop. This spares a prompt of code a tenth of its time.
 */
export function endOfString(chunk: Buffer, from: number, to: number): number {
  const { nextQuote } = search as Search;
  let at = from;
  while (at < to) {
    const end = Math.min(to, nextQuote(at + shift, to + shift) - shift);
    let before = end;
    while (before > at && chunk[before - 1] === BACKSLASH) before--;
    if ((end - before) % 2 === 0) return end;
    at = end + 1;
  }
  return at;
}

const MAX_WORD_BYTES = 32;
/** Short strings that are their own bytes, each in a slot that a few of those bytes choose. */
const words: string[] = new Array(1024).fill('');

function decode(chunk: Buffer, from: number, to: number): string | undefined {
  const raw = chunk.toString('utf8', from, to);
  if (!raw.includes('\\')) return raw;
  return WELL_ESCAPED.test(raw) ? JSON.parse(`"${raw}"`) : undefined;
}

/**
 * The characters between two quotes, unless they are ill escaped. The same few keys come again and again, and to decode
 * each only once nearly halves the walk of a long conversation.
 */
export function textOf(chunk: Buffer, from: number, to: number): string | undefined {
  const length = to - from;
  if (length === 0 || length > MAX_WORD_BYTES) return decode(chunk, from, to);
  const slot = ((chunk[from] as number) * 37 + (chunk[to - 1] as number) * 5 + length * 131) % words.length;
  const word = words[slot] as string;
  let same = 0;
  if (word.length === length) while (same < length && word.charCodeAt(same) === chunk[from + same]) same++;
  if (same === length) return word;
  const text = decode(chunk, from, to);
  if (text?.length === length) words[slot] = text;
  return text;
}
