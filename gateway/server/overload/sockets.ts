import { Tally } from '../../engine/holding.ts';
import { Wire } from '../../protocols/wire/wire.ts';
import { machineSocketBytes, readSocketTable } from './socket-table.ts';

/** The table is read for at most this part of the time, unless the queues may have surged. */
const MOST_BUSY = 0.1;
/** While there is room, it is read only this often, for the metric, and only if the queues may hold this much. */
const CALM_INTERVAL_MS = 10_000;
const NOTEWORTHY_BYTES = 16 * 1024 * 1024;
/** The part of the room by which the queues may grow unseen. */
const SURGE = 1 / 16;

/** Keeps every socket's `KernelQueue` up to date, as cheaply as the moment allows. */
export class SocketWatch {
  /** What sockets that this process has closed had yet to send at the last reading. */
  orphaned = 0;
  #readAt = Number.NEGATIVE_INFINITY;
  #cost = 0;
  /** What the machine's sockets held at the last update, and the least since the last reading. */
  #lastCeiling = 0;
  #lowestCeiling = 0;

  /** Whether the kernel may have taken on much since the last update, which it does with no event in this process. */
  hasSurged(room: number): boolean {
    return (machineSocketBytes() ?? 0) - this.#lastCeiling > SURGE * room;
  }

  /** `slack` is how much the queues may hold before it matters. */
  update(slack: number, room: number): void {
    const now = performance.now();
    const ceiling = machineSocketBytes();
    if (ceiling === undefined) return;
    this.#lastCeiling = ceiling;
    this.#lowestCeiling = Math.min(this.#lowestCeiling, ceiling);
    let bound = this.orphaned + Wire.leftUnsent;
    for (const wire of Wire.all) bound += wire.kernelBound;
    bound = Math.min(bound, ceiling);
    const age = now - this.#readAt;
    const hasSurged = ceiling - this.#lowestCeiling > SURGE * room;
    if (hasSurged) this.#read(now, ceiling);
    else if (bound < Math.min(NOTEWORTHY_BYTES, SURGE * room)) this.#assumeEmpty();
    else if (age >= (bound >= slack ? this.#cost / MOST_BUSY : CALM_INTERVAL_MS)) this.#read(now, ceiling);
  }

  #assumeEmpty(): void {
    this.orphaned = Wire.leftUnsent = 0;
    for (const { queue } of Wire.all) queue.unsent = queue.unread = 0;
  }

  #read(now: number, ceiling: number): void {
    const { queues, orphaned } = readSocketTable();
    this.#readAt = now;
    this.#cost = performance.now() - now;
    this.#lowestCeiling = ceiling;
    // The table does not say whose they were, and outside a pod it has other programs' too.
    this.orphaned = Math.min(orphaned, this.orphaned + Wire.leftUnsent);
    Wire.leftUnsent = 0;
    for (const wire of Wire.all) {
      const { unsent = 0, unread = 0 } = (queues.size > 0 && queues.get(wire.inode)) || {};
      wire.queue.read(unsent, unread);
    }
  }
}

/** All sockets, with the idle and the shared ones to backends, which belong to no request. */
export function tallyWires(): Tally {
  const tally = new Tally();
  for (const wire of Wire.all) wire.tally(tally);
  return tally;
}
