import { causes, Failure } from '../../engine/failure.ts';
import type { Limits } from '../../services/limits.ts';
import { Gathering } from '../gathering.ts';
import { CR, type Head, LF, type LineEnds, parseHead } from './head.ts';

/** Gathers a head that arrives in pieces. Each byte is looked at a fixed number of times, however small the pieces. */
export class HeadReader {
  readonly #limits: Limits;
  readonly #hasStartLine: boolean;
  readonly #lineEnds: LineEnds;
  /** Set while a head is in pieces. */
  #pieces: Gathering | undefined;
  /** The size at the last attempt to parse. */
  #tried = 0;

  constructor(limits: Limits, hasStartLine: boolean, lineEnds: LineEnds = 'crlf') {
    this.#lineEnds = lineEnds;
    this.#limits = limits;
    this.#hasStartLine = hasStartLine;
  }

  get started(): boolean {
    return this.#pieces !== undefined;
  }

  /** The memory that a head in pieces takes. */
  get held(): number {
    return this.#pieces?.buffer.length ?? 0;
  }

  /** The head, once complete; until then all of the bytes are taken. Throws a Failure. */
  read(buffer: Buffer, start: number, end: number): Head | undefined {
    const limits = this.#limits;
    const before = this.#pieces?.size ?? 0;
    const stop = Math.min(end, start + limits.headerBytes - before);
    if (before === 0) {
      const head = parseHead(buffer, start, stop, this.#hasStartLine, limits, this.#lineEnds);
      if (head !== undefined) return head;
      this.#tried = stop - start;
    }
    if (start === end) return undefined;
    this.#pieces ??= new Gathering(limits.headerBytes);
    this.#pieces.add(buffer, start, stop);
    const { buffer: held, size } = this.#pieces;
    // Trying again at each doubling refuses rubbish early, and keeps the total linear.
    if (before > 0 && (size >= this.#tried * 2 || this.#mayHaveEnded(held.subarray(0, size), before))) {
      this.#tried = size;
      const head = parseHead(held, 0, size, this.#hasStartLine, limits, this.#lineEnds);
      if (head !== undefined) {
        head.end += start - before;
        this.clear();
        return head;
      }
    }
    if (size < limits.headerBytes) return undefined;
    throw new Failure(causes.headersTooLarge, `The headers are longer than ${limits.headerBytes} bytes`);
  }

  /** Drops what it has of a head. */
  clear(): void {
    this.#pieces?.free();
    this.#pieces = undefined;
  }

  /** Whether the new bytes have an empty line, or a forbidden bare LF, either of which settles the matter. */
  #mayHaveEnded(held: Buffer, from: number): boolean {
    for (let at = held.indexOf(LF, from); at !== -1; at = held.indexOf(LF, at + 1)) {
      const lineEnd = held[at - 1] === CR ? at - 1 : at;
      if (lineEnd === 0 || held[lineEnd - 1] === LF || (lineEnd === at && this.#lineEnds === 'crlf')) return true;
    }
    return false;
  }
}
