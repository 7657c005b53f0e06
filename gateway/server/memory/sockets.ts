import { Tally } from '../../engine/holding.ts';
import { Wire } from '../../protocols/wire/wire.ts';
import { pressure } from '../../services/memory/pressure.ts';
import { machineSocketBytes, readSocketTable } from './socket-table.ts';

/** The table is read for at most this part of the time. */
const MOST_BUSY = 0.2;
/** While there is room, it is read only this often, for the metric, and only if the queues may hold this much. */
const CALM_INTERVAL_MS = 10_000;
const NOTEWORTHY_BYTES = 16 * 1024 * 1024;

/** Keeps every socket's `KernelQueue` up to date, as cheaply as the moment allows. */
export class SocketWatch {
  /** At the last reading. */
  ownerless = 0;
  #readAt = Number.NEGATIVE_INFINITY;
  #cost = 0;

  /** `slack` is how much the queues may hold before it matters. */
  update(now: number, slack: number): void {
    const ceiling = machineSocketBytes();
    pressure.watchesSockets = ceiling !== undefined;
    if (ceiling === undefined) return;
    let bound = this.ownerless;
    for (const wire of Wire.all) bound += wire.kernelBound;
    bound = Math.min(bound, ceiling);
    const age = now - this.#readAt;
    if (bound < NOTEWORTHY_BYTES && bound < slack && !pressure.tight) this.#assumeEmpty();
    else if (pressure.tight || bound >= slack ? age >= this.#cost / MOST_BUSY : age >= CALM_INTERVAL_MS)
      this.#read(now);
  }

  #assumeEmpty(): void {
    this.ownerless = 0;
    for (const { queue } of Wire.all) queue.unsent = queue.unread = 0;
  }

  #read(now: number): void {
    const { queues, ownerless } = readSocketTable();
    this.ownerless = ownerless;
    // A copy, as a socket that may write again can close others.
    for (const wire of [...Wire.all]) {
      const { unsent = 0, unread = 0 } = (queues.size > 0 && queues.get(wire.inode)) || {};
      wire.onReading(unsent, unread);
    }
    this.#readAt = now;
    this.#cost = performance.now() - now;
  }
}

/** All sockets, with the idle and the shared ones to backends, which belong to no request. */
export function tallyWires(): Tally {
  const tally = new Tally();
  for (const wire of Wire.all) wire.tally(tally);
  return tally;
}
