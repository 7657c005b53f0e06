import { Deadline } from '../wire/deadline.ts';
import type { Wire } from '../wire/wire.ts';

const PROBE_MS = 100;
/** A response that has stood still for this many probes, to a client that closed while it ran, has lost its reader. */
const QUIET_PROBES = 5;

/**
 * A client that has only finished sending and a client that has left both show as a FIN. Only a write tells them apart,
 * as the one that left answers it with a reset. Before the response, the write is the `H` that every response starts
 * with. In mid-response there is nothing to write, so a stream that is quiet after the FIN counts as abandoned.
 */
export class HalfClose {
  /** How much of the next status line has been sent. */
  #ahead = 0;
  readonly #deadline: Deadline;

  /** `progress` is given once the response has begun, and reads the bytes sent. */
  constructor(wire: Wire, progress: (() => number) | undefined) {
    let seen = -1;
    let quiet = 0;
    this.#deadline = new Deadline(() => {
      this.#deadline.set(PROBE_MS);
      wire.probe();
      if (progress === undefined) return;
      quiet = progress() === seen && !wire.flushing ? quiet + 1 : 0;
      seen = progress();
      if (quiet === QUIET_PROBES) wire.reset();
    });
    this.#deadline.set(0);
    if (progress !== undefined) return;
    wire.write('H');
    this.#ahead = 1;
    wire.probe();
  }

  /** The part of a head that has not been sent yet. */
  rest(head: string): string {
    const rest = head.slice(this.#ahead);
    this.#ahead = 0;
    return rest;
  }

  dispose(): void {
    this.#deadline.dispose();
  }
}
