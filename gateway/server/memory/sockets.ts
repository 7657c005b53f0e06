import { Tally } from '../../engine/holding.ts';
import { Wire } from '../../protocols/wire/wire.ts';
import { pressure } from '../../services/memory/pressure.ts';
import { machineSocketBytes, readSocketTable } from './socket-table.ts';

/** The table is read for at most this part of the time, unless the queues may have surged. */
const MOST_BUSY = 0.2;
/** While there is room, it is read only this often, for the metric, and only if the queues may hold this much. */
const CALM_INTERVAL_MS = 10_000;
const NOTEWORTHY_BYTES = 16 * 1024 * 1024;

/** Keeps every socket's `KernelQueue` up to date, as cheaply as the moment allows. */
export class SocketWatch {
  /** At the last reading. */
  orphaned = 0;
  #readAt = Number.NEGATIVE_INFINITY;
  #cost = 0;
  /** The least that the machine's sockets have held since the last reading. */
  #lowestCeiling = 0;

  /** `slack` is how much the queues may hold before it matters, and `surge` how much they may grow unseen. */
  update(now: number, slack: number, surge: number): void {
    const ceiling = machineSocketBytes();
    pressure.watchesSockets = ceiling !== undefined;
    if (ceiling === undefined) return;
    let bound = this.orphaned;
    for (const wire of Wire.all) bound += wire.kernelBound;
    bound = Math.min(bound, ceiling);
    this.#lowestCeiling = Math.min(this.#lowestCeiling, ceiling);
    const age = now - this.#readAt;
    const isAffordable = age >= this.#cost / MOST_BUSY || ceiling - this.#lowestCeiling > surge;
    if (bound < NOTEWORTHY_BYTES && bound < slack && !pressure.tight) this.#assumeEmpty();
    else if (pressure.tight || bound >= slack ? isAffordable : age >= CALM_INTERVAL_MS) this.#read(now, ceiling);
  }

  #assumeEmpty(): void {
    this.orphaned = 0;
    for (const { queue } of Wire.all) queue.unsent = queue.unread = 0;
  }

  #read(now: number, ceiling: number): void {
    const { queues, orphaned } = readSocketTable();
    this.#readAt = now;
    this.#cost = performance.now() - now;
    this.#lowestCeiling = ceiling;
    this.orphaned = orphaned;
    // A copy, as a socket that may write again can close others.
    for (const wire of [...Wire.all]) {
      const { unsent = 0, unread = 0 } = (queues.size > 0 && queues.get(wire.inode)) || {};
      wire.onReading(unsent, unread);
    }
  }
}

/** All sockets, with the idle and the shared ones to backends, which belong to no request. */
export function tallyWires(): Tally {
  const tally = new Tally();
  for (const wire of Wire.all) wire.tally(tally);
  return tally;
}
