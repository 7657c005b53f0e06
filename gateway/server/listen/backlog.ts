import type { Server } from 'node:net';
import { setBacklog } from '../../protocols/wire/internals.ts';
import { pressure } from '../../services/memory/pressure.ts';

export const BACKLOG = 4096;
const LEAST_BACKLOG = 2;
/** A queue that lasts this long is no burst, and is cut to what can be accepted in this time. */
const TARGET_WAIT_MS = 250;
export const CALM_MS = 5000;

/**
 * Shortens the kernel's queue of new connections while it stands. In a long one each connection is accepted after its
 * client has given up, so that none is ever of use; what the kernel turns away costs this process nothing.
 */
export class Backlog {
  readonly #server: Server;
  readonly #length: number;
  #turn = 0;
  #since = 0;
  #accepted = 0;
  #restore: NodeJS.Timeout | undefined;

  constructor(server: Server, length: number) {
    this.#server = server;
    this.#length = length;
  }

  /**
   * Gives whether it has shortened the queue. libuv accepts one connection in a turn of the event loop, so a turn without
   * one has found the queue empty.
   */
  onAccept(turn = performance.nodeTiming.uvMetricsInfo?.loopCount, now = performance.now()): boolean {
    if (turn === undefined) return false;
    const hasStood = turn - this.#turn <= 1;
    this.#turn = turn;
    this.#accepted++;
    if (hasStood && now - this.#since < TARGET_WAIT_MS) return false;
    // A pile-up's clients do not give up. A short queue would turn an honest one away each time that it retried among them.
    const shortens = hasStood && !pressure.tight;
    if (shortens) this.#shorten((this.#accepted * TARGET_WAIT_MS) / (now - this.#since));
    this.#since = now;
    this.#accepted = 0;
    return shortens;
  }

  #shorten(length: number): void {
    setBacklog(this.#server, Math.min(Math.max(Math.round(length), LEAST_BACKLOG), this.#length));
    clearTimeout(this.#restore);
    this.#restore = setTimeout(setBacklog, CALM_MS, this.#server, this.#length).unref();
  }
}
