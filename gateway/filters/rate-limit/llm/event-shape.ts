// Nearly every event of a stream is the one before it with other words. To compare the two, in place of reading JSON,
// makes a stream 16% faster. A shape is an event's bytes as Latin-1, with one control character in place of each part that may
// differ. It is one string, as each further object would be a miss in the processor's cache.
import type { JsonWalker } from '../../../services/format/json-walker.ts';

const [LF, CR, SPACE, QUOTE, BACKSLASH, CLOSE_OBJECT] = [0x0a, 0x0d, 0x20, 0x22, 0x5c, 0x7d];
const [ZERO, NINE] = [0x30, 0x39];
/** The gaps: the characters of output or of another string, the digits of a whole number, and padding. */
const [OUTPUT, TEXT, DIGITS, SPACES] = [0, 1, 2, 3];

/** No shape is kept of a longer event. */
export const MAX_SHAPE_BYTES = 1024;
/** Providers give these another value in each event, and they say nothing of its cost. */
const VARYING = new Set<unknown>(['obfuscation', 'sequence_number', 'created', 'id', 'p']);

/** Where the string ends, or -1 if it does not within its line. */
function endOfText(chunk: Buffer, from: number): number {
  let escaped = false;
  for (let at = from; at < chunk.length; at++) {
    const byte = chunk[at];
    if (byte === LF || byte === CR) return -1;
    if (byte === QUOTE && !escaped) return at;
    escaped = byte === BACKSLASH && !escaped;
  }
  return -1;
}

/** Where the digits end, or -1 if there are none. */
function endOfDigits(chunk: Buffer, from: number): number {
  let at = from;
  while (at < chunk.length && (chunk[at] as number) >= ZERO && (chunk[at] as number) <= NINE) at++;
  return at === from ? -1 : at;
}

function endOfGap(gap: number, chunk: Buffer, from: number): number {
  if (gap !== SPACES) return gap === DIGITS ? endOfDigits(chunk, from) : endOfText(chunk, from);
  let at = from;
  while (at < chunk.length && chunk[at] === SPACE) at++;
  return at;
}

/** Where the event at `start` ends and how long its output is, if it is whole and has the shape. */
export function fit(shape: string, chunk: Buffer, start: number): { end: number; outputBytes: number } | undefined {
  const { length } = chunk;
  let at = start;
  let outputBytes = 0;
  for (let i = 0; i < shape.length; i++) {
    const wanted = shape.charCodeAt(i);
    if (wanted > SPACES) {
      if (at === length || chunk[at++] !== wanted) return undefined;
      continue;
    }
    const end = endOfGap(wanted, chunk, at);
    if (end === -1) return undefined;
    if (wanted === OUTPUT) outputBytes += end - at;
    at = end;
  }
  return { end: at, outputBytes };
}

/** Finds the shape of an event that is one JSON object and all of its chunk, while that is walked. */
export class ShapeDraft {
  readonly #event: Buffer;
  readonly #gaps: { from: number; to: number; gap: number }[] = [];
  #documents = 0;
  #hasSplitString = false;

  constructor(event: Buffer) {
    this.#event = event;
  }

  note({ path, type, start, end, place }: JsonWalker, isOutput: boolean): void {
    if (path.length === 0) this.#documents++;
    else if (!isOutput && !VARYING.has(path.at(-1))) return;
    else if (type === 'string') {
      this.#hasSplitString ||= place.to - place.from !== end - start - 2;
      this.#gaps.push({ ...place, gap: isOutput ? OUTPUT : TEXT });
    } else if (type === 'literal' && endOfDigits(this.#event, place.from) === place.to)
      this.#gaps.push({ ...place, gap: DIGITS });
  }

  finish(): string | undefined {
    const event = this.#event;
    if (this.#documents !== 1 || this.#hasSplitString || event.some((byte) => byte <= SPACES)) return undefined;
    // Anthropic pads each event before its last brace.
    const brace = event.lastIndexOf(CLOSE_OBJECT);
    let padding = brace;
    while (event[padding - 1] === SPACE) padding--;
    const pieces: string[] = [];
    let at = 0;
    for (const { from, to, gap } of [...this.#gaps, { from: padding, to: brace, gap: SPACES }]) {
      pieces.push(event.toString('latin1', at, from), String.fromCharCode(gap));
      at = to;
    }
    return [...pieces, event.toString('latin1', at)].join('');
  }
}
