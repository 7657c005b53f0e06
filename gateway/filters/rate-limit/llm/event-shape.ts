import type { JsonWalker } from '../../../services/format/json-walker.ts';

const [LF, CR, SPACE, QUOTE, BACKSLASH, CLOSE_OBJECT] = [0x0a, 0x0d, 0x20, 0x22, 0x5c, 0x7d];
const [ZERO, NINE] = [0x30, 0x39];

/** No shape is kept of a longer event. */
export const MAX_SHAPE_BYTES = 1024;
/** Providers give these another value in each event, and they say nothing of its cost. */
const VARYING = new Set<unknown>(['obfuscation', 'sequence_number', 'created', 'id', 'p']);

/** What may differ from one event to the next: a string's characters, the digits of a whole number, or padding. */
interface Gap {
  readonly from: number;
  readonly to: number;
  readonly holds: 'output' | 'text' | 'digits' | 'spaces';
}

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

function endOfSpaces(chunk: Buffer, from: number): number {
  let at = from;
  while (at < chunk.length && chunk[at] === SPACE) at++;
  return at;
}

function endOfGap({ holds }: Gap, chunk: Buffer, from: number): number {
  if (holds === 'spaces') return endOfSpaces(chunk, from);
  return holds === 'digits' ? endOfDigits(chunk, from) : endOfText(chunk, from);
}

/**
 * An event's bytes, with gaps. Nearly every event of a stream is the one before it with other words, and to compare it
 * costs a fraction of reading it as JSON.
 */
export class EventShape {
  /** The length of the output in the event that last fitted. */
  outputBytes = 0;
  readonly #text: string;
  readonly #gaps: readonly Gap[];

  constructor(event: Buffer, gaps: readonly Gap[]) {
    this.#text = event.toString('latin1');
    this.#gaps = gaps;
  }

  /** Where the event at `start` ends, or -1 unless it is whole and has this shape. */
  fit(chunk: Buffer, start: number): number {
    let at = start;
    let from = 0;
    this.outputBytes = 0;
    for (const gap of this.#gaps) {
      at = this.#same(chunk, at, from, gap.from);
      if (at === -1) return -1;
      const end = endOfGap(gap, chunk, at);
      if (end === -1) return -1;
      if (gap.holds === 'output') this.outputBytes += end - at;
      at = end;
      from = gap.to;
    }
    return this.#same(chunk, at, from, this.#text.length);
  }

  #same(chunk: Buffer, start: number, from: number, to: number): number {
    if (start + to - from > chunk.length) return -1;
    const text = this.#text;
    let at = start;
    for (let i = from; i < to; i++) if (chunk[at++] !== text.charCodeAt(i)) return -1;
    return at;
  }
}

/** Finds the gaps of an event that is one JSON object and all of its chunk, while that is walked. */
export class ShapeDraft {
  readonly #event: Buffer;
  readonly #gaps: Gap[] = [];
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
      this.#gaps.push({ ...place, holds: isOutput ? 'output' : 'text' });
    } else if (type === 'literal' && endOfDigits(this.#event, place.from) === place.to)
      this.#gaps.push({ ...place, holds: 'digits' });
  }

  finish(): EventShape | undefined {
    if (this.#documents !== 1 || this.#hasSplitString) return undefined;
    // Anthropic pads each event before its last brace.
    const to = this.#event.lastIndexOf(CLOSE_OBJECT);
    let from = to;
    while (this.#event[from - 1] === SPACE) from--;
    return new EventShape(this.#event, [...this.#gaps, { from, to, holds: 'spaces' }]);
  }
}
