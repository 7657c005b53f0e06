import { EMPTY } from '../../engine/body.ts';
import { causes, Failure } from '../../engine/failure.ts';
import type { Limits } from '../../services/limits.ts';
import { CR, type Head, LF, type LineEnds, parseHead } from './head.ts';

/** Gathers a head that arrives in pieces. Each byte is looked at a fixed number of times, however small the pieces. */
export class HeadReader {
  readonly #limits: Limits;
  readonly #hasStartLine: boolean;
  readonly #lineEnds: LineEnds;
  #held: Buffer = EMPTY;
  #size = 0;
  /** The size at the last attempt to parse. */
  #tried = 0;

  constructor(limits: Limits, hasStartLine: boolean, lineEnds: LineEnds = 'crlf') {
    this.#lineEnds = lineEnds;
    this.#limits = limits;
    this.#hasStartLine = hasStartLine;
  }

  get started(): boolean {
    return this.#size > 0;
  }

  /** The memory that a head in pieces takes. */
  get held(): number {
    return this.#held.length;
  }

  /** The head, once complete; until then all of the bytes are taken. Throws a Failure. */
  read(buffer: Buffer, start: number, end: number): Head | undefined {
    const limits = this.#limits;
    const before = this.#size;
    const stop = Math.min(end, start + limits.headerBytes - before);
    if (before === 0) {
      const head = parseHead(buffer, start, stop, this.#hasStartLine, limits, this.#lineEnds);
      if (head !== undefined) return head;
      this.#tried = stop - start;
    }
    this.#hold(buffer, start, stop);
    // Trying again at each doubling refuses rubbish early, and keeps the total linear.
    if (before > 0 && (this.#size >= this.#tried * 2 || this.#mayHaveEnded(before))) {
      this.#tried = this.#size;
      const head = parseHead(this.#held, 0, this.#size, this.#hasStartLine, limits, this.#lineEnds);
      if (head !== undefined) {
        head.end += start - before;
        this.#held = EMPTY;
        this.#size = 0;
        return head;
      }
    }
    if (this.#size < limits.headerBytes) return undefined;
    throw new Failure(causes.headersTooLarge, `The headers are longer than ${limits.headerBytes} bytes`);
  }

  #hold(buffer: Buffer, start: number, end: number): void {
    const needed = this.#size + end - start;
    if (needed > this.#held.length)
      this.#held = Buffer.concat([this.#held], Math.min(needed * 2, this.#limits.headerBytes));
    this.#size += buffer.copy(this.#held, this.#size, start, end);
  }

  /** Whether the new bytes have an empty line, or a forbidden bare LF, either of which settles the matter. */
  #mayHaveEnded(from: number): boolean {
    const held = this.#held.subarray(0, this.#size);
    for (let at = held.indexOf(LF, from); at !== -1; at = held.indexOf(LF, at + 1)) {
      const lineEnd = held[at - 1] === CR ? at - 1 : at;
      if (lineEnd === 0 || held[lineEnd - 1] === LF || (lineEnd === at && this.#lineEnds === 'crlf')) return true;
    }
    return false;
  }
}
