import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { throttledWarning } from '../log.ts';
import type { Cell } from './metrics.ts';

/** Bytes that may wait for a slow reader. Lines beyond that are dropped and counted. */
export const MAX_UNWRITTEN = 4 * 1024 * 1024;
/** A write of up to this size to a pipe is atomic, so the lines of workers that share it do not interleave. */
const PIPE_BUF = 4096;
const GATHER_MS = 10;
const CLOSE_MS = 2000;

const warnOfDrops = throttledWarning('Standard output is not being read fast enough, so lines are dropped');

/** Writes lines in batches, and never makes a request wait for the reader. */
export class LineWriter {
  readonly #output: Writable;
  readonly #dropped: Cell;
  readonly #chunks: Buffer[] = [];
  #open = Buffer.allocUnsafeSlow(PIPE_BUF);
  #openSize = 0;
  #waiting = 0;
  #draining: Promise<void> | undefined;
  #broken = false;
  readonly #onError = (): void => {
    this.#broken = true;
  };

  constructor(output: Writable, dropped: Cell) {
    this.#output = output;
    this.#dropped = dropped;
    output.on('error', this.#onError);
  }

  /** `line` ends in a line feed. */
  write(line: string): void {
    const size = Buffer.byteLength(line);
    if (this.#broken || this.#waiting + size > MAX_UNWRITTEN) {
      this.#dropped.value++;
      warnOfDrops({});
      return;
    }
    if (this.#openSize + size > PIPE_BUF) this.#seal();
    if (size > PIPE_BUF) this.#chunks.push(Buffer.from(line));
    else this.#openSize += this.#open.write(line, this.#openSize);
    this.#waiting += size;
    this.#draining ??= this.#drain();
  }

  async close(): Promise<void> {
    await Promise.race([this.#draining, sleep(CLOSE_MS, undefined, { ref: false })]);
    if (this.#draining === undefined && !this.#broken) this.#output.off('error', this.#onError);
  }

  #seal(): void {
    if (this.#openSize === 0) return;
    this.#chunks.push(this.#open.subarray(0, this.#openSize));
    this.#open = Buffer.allocUnsafeSlow(PIPE_BUF);
    this.#openSize = 0;
  }

  /** One write at a time: the stream would join queued ones into a write that a pipe may split. */
  async #drain(): Promise<void> {
    await sleep(GATHER_MS);
    while (this.#waiting > 0) {
      if (this.#chunks.length === 0) this.#seal();
      const chunk = this.#chunks.shift() as Buffer;
      if (!this.#broken) await new Promise((resolve) => this.#output.write(chunk, resolve));
      this.#waiting -= chunk.length;
    }
    this.#draining = undefined;
  }
}
