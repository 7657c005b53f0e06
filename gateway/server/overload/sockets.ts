import { Tally } from '../../engine/holding.ts';
import { Wire } from '../../protocols/wire/wire.ts';
import { Rest } from './rest.ts';
import { machineSocketBytes, orphanedBytes } from './socket-table.ts';

/** While all of the machine's sockets hold less than this, ours are not asked. */
const NOTEWORTHY_BYTES = 16 * 1024 * 1024;
/** The part of the room by which the queues may grow unseen. */
const SURGE = 1 / 16;

/** Keeps every socket's `KernelQueue` up to date, and counts what closed sockets have left in the kernel. */
export class SocketWatch {
  /** What sockets that this process has closed had yet to send at the last reading. */
  orphaned = 0;
  readonly #tableRest = new Rest(20);
  /** What the machine's sockets held at the last update. */
  #lastCeiling = 0;

  /** Whether the kernel may have taken on much since the last update, which it does with no event in this process. */
  hasSurged(room: number): boolean {
    return machineSocketBytes() - this.#lastCeiling > SURGE * room;
  }

  update(room: number): void {
    const noteworthy = Math.min(NOTEWORTHY_BYTES, SURGE * room);
    this.#lastCeiling = machineSocketBytes();
    if (this.#lastCeiling < noteworthy) {
      for (const wire of Wire.all) wire.queue.clear();
      this.orphaned = Wire.leftUnsent = 0;
      return;
    }
    for (const wire of Wire.all) wire.readQueue();
    const mostOrphaned = this.orphaned + Wire.leftUnsent;
    if (mostOrphaned < noteworthy) this.orphaned = 0;
    else if (this.#tableRest.isOver) {
      // The table does not say whose they were, and outside a pod it has other programs' too.
      this.orphaned = Math.min(this.#tableRest.after(orphanedBytes), mostOrphaned);
      Wire.leftUnsent = 0;
    }
  }
}

/** All sockets, with the idle and the shared ones to backends, which belong to no request. */
export function tallyWires(): Tally {
  const tally = new Tally();
  for (const wire of Wire.all) wire.tally(tally);
  return tally;
}
