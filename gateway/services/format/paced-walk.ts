import { setImmediate as nextTurn } from 'node:timers/promises';
import type { JsonWalker } from './json-walker.ts';

/** The most costly JSON takes a third of a millisecond for this much. */
const SLICE_BYTES = 16 * 1024;
/** Another request needs several turns of the event loop, and waits for this long in each. */
const TURN_MS = 0.5;
const SNIFFED_BYTES = 64;

/** The walks that wait for their next turn. They share one `TURN_MS`, though each gets a slice. */
let waiting = 0;

/** Shows a body to a walker in slices, so that no body, whatever is in it, keeps other requests waiting. */
export class PacedWalk {
  /** Of the bytes that it has taken. */
  size = 0;
  /** The first of them, after any white space. */
  opening = '';
  readonly #walker: JsonWalker;
  #busy = 0;

  constructor(walker: JsonWalker) {
    this.#walker = walker;
  }

  /** Takes as much of `chunk` as there is time for in this turn, and gives how much that was. */
  take(chunk: Buffer): number {
    let at = 0;
    while (at < chunk.length && this.#busy < TURN_MS / (1 + waiting)) {
      const [startedAt, to] = [performance.now(), Math.min(chunk.length, at + SLICE_BYTES)];
      this.#walker.write(chunk, at, to);
      this.#busy += performance.now() - startedAt;
      at = to;
    }
    if (this.opening.length < SNIFFED_BYTES)
      this.opening = (this.opening + chunk.toString('latin1', 0, Math.min(at, SNIFFED_BYTES))).trimStart();
    this.size += at;
    return at;
  }

  async takeAll(chunk: Buffer): Promise<void> {
    for (let at = this.take(chunk); at < chunk.length; at += this.take(chunk.subarray(at))) {
      waiting++;
      await nextTurn();
      waiting--;
      this.#busy = 0;
    }
  }
}
