const [LF, CR] = [0x0a, 0x0d];
const DATA_FIELD = Buffer.from('data:');
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];
const NEWLINE = Buffer.from('\n');

export interface EventSink {
  /** A piece of the present event's data. */
  data(chunk: Buffer, start: number, end: number): void;
  /** `end` is where the next event starts in the chunk that is being written. */
  endEvent(end: number): void;
}

/** Finds the data of server-sent events in bytes that arrive in pieces, and keeps none of them. */
export class EventParser {
  readonly #sink: EventSink;
  /** How many bytes of `data:` this line has begun with, or -1 on any other line. */
  #matched = 0;
  #atStart = true;
  /** What the last chunk's final CR ended, as its LF may follow. */
  #endedByCr: 'line' | 'event' | undefined;

  constructor(sink: EventSink) {
    this.#sink = sink;
  }

  write(chunk: Buffer, from = 0): void {
    if (from === chunk.length) return;
    let i = this.#endedByCr !== undefined && chunk[from] === LF ? from + 1 : from;
    if (i > from && this.#endedByCr === 'event') this.#sink.endEvent(i);
    this.#endedByCr = undefined;
    while (i < chunk.length) {
      const byte = chunk[i] as number;
      this.#atStart &&= BYTE_ORDER_MARK.includes(byte);
      if (byte === LF || byte === CR) i = this.#endLine(chunk, i);
      else if (this.#matched === DATA_FIELD.length) i = this.#data(chunk, i);
      else {
        if (!this.#atStart) this.#matched = byte === DATA_FIELD[this.#matched] ? this.#matched + 1 : -1;
        i++;
      }
    }
  }

  /** Takes the rest of the line, as far as this chunk has it, and gives the position after it. */
  #data(chunk: Buffer, start: number): number {
    let end = start;
    while (end < chunk.length && chunk[end] !== LF && chunk[end] !== CR) end++;
    this.#sink.data(chunk, start, end);
    return end;
  }

  #endLine(chunk: Buffer, at: number): number {
    const isCr = chunk[at] === CR;
    const next = isCr && chunk[at + 1] === LF ? at + 2 : at + 1;
    if (isCr && at + 1 === chunk.length) this.#endedByCr = this.#matched === 0 ? 'event' : 'line';
    if (this.#matched === DATA_FIELD.length) this.#sink.data(NEWLINE, 0, 1);
    if (this.#matched === 0) this.#sink.endEvent(next);
    this.#matched = 0;
    return next;
  }
}
