// Nearly every event of a stream is the one before it with other words. To compare the two, in place of reading JSON,
// makes a stream 16% faster. To share shapes and compare four bytes at a time gives another 3.6%.
import type { JsonWalker } from '../../services/format/json-walker.ts';

const [LF, CR, SPACE, QUOTE, BACKSLASH, CLOSE_OBJECT] = [0x0a, 0x0d, 0x20, 0x22, 0x5c, 0x7d];
const [ZERO, NINE] = [0x30, 0x39];
/** The gaps: the characters of output or of another string, the digits of a whole number, and padding. */
const [OUTPUT, TEXT, DIGITS, SPACES, END] = [0, 1, 2, 3, 4];

/** No shape is kept of a longer event. */
export const MAX_SHAPE_BYTES = 1024;
const MAX_SHAPES = 256;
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

/** The memory that the last chunk was a view of, which is nearly always the one that sockets read into. */
let viewed: ArrayBufferLike | undefined;
let view: DataView;

/** An event's bytes, with a gap for each part that may differ. */
export class Shape {
  /** For each gap: how many bytes come before it, those bytes in fours and then singly, and its kind. */
  readonly #steps: Int32Array;
  /** Of the event that last fitted. */
  outputBytes = 0;

  /** `text` is Latin-1, with one control character for each gap. */
  constructor(text: string) {
    const bytes = Buffer.from(text + String.fromCharCode(END), 'latin1');
    const steps: number[] = [];
    for (let at = 0; at < bytes.length; ) {
      let gapAt = at;
      while ((bytes[gapAt] as number) > END) gapAt++;
      steps.push(gapAt - at);
      for (; at + 4 <= gapAt; at += 4) steps.push(bytes.readInt32LE(at));
      for (; at <= gapAt; at++) steps.push(bytes[at] as number);
    }
    this.#steps = Int32Array.from(steps);
  }

  /** Where the event at `start` ends, or -1 unless it is whole and has this shape. */
  fit(chunk: Buffer, start: number): number {
    const { buffer, byteOffset, length } = chunk;
    if (buffer !== viewed) view = new DataView(buffer);
    viewed = buffer;
    const [words, steps] = [view, this.#steps];
    this.outputBytes = 0;
    for (let at = start, step = 0; ; ) {
      const gapAt = at + (steps[step++] as number);
      if (gapAt > length) return -1;
      for (; at + 4 <= gapAt; at += 4) if (words.getInt32(byteOffset + at, true) !== steps[step++]) return -1;
      for (; at < gapAt; at++) if (chunk[at] !== steps[step++]) return -1;
      const gap = steps[step++] as number;
      if (gap === END) return at;
      at = endOfGap(gap, chunk, at);
      if (at === -1) return -1;
      if (gap === OUTPUT) this.outputBytes += at - gapAt;
    }
  }
}

/** The streams of one model share a shape, which so stays in the processor's cache. */
const known = new Map<string, Shape>();

function shapeOf(text: string): Shape {
  const shape = known.get(text) ?? new Shape(text);
  if (known.size === MAX_SHAPES) known.clear();
  known.set(text, shape);
  return shape;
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

  finish(): Shape | undefined {
    const event = this.#event;
    if (this.#documents !== 1 || this.#hasSplitString || event.some((byte) => byte <= END)) return undefined;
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
    return shapeOf([...pieces, event.toString('latin1', at)].join(''));
  }
}
