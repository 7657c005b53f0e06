import { fstatSync } from 'node:fs';
import { pressure } from '../../services/memory/pressure.ts';

/** Linux's default ceilings for a socket's send queue, and for its receive queue, which older kernels keep to 6 MiB. */
const MOST_UNSENT = 4 * 1024 * 1024;
const MOST_UNREAD = 32 * 1024 * 1024;
/** What a socket may have queued while memory is tight. It doubles each time that the peer has taken it all, unless there is no room left. */
const LEAST_ALLOWANCE = 64 * 1024;

/**
 * What the kernel holds for one socket, which a pod is charged for. Node cannot limit that, nor ask one socket, so it is
 * read for all of them now and then, and a socket that may have too much queued is written no more until the next reading.
 */
export class KernelQueue {
  /** At the last reading. */
  unsent = 0;
  unread = 0;
  #writtenSince = 0;
  #allowance = LEAST_ALLOWANCE;
  #inode: number | undefined;

  /** Gives whether writes must now wait for the next reading. */
  wrote(bytes: number): boolean {
    // Capped, which also keeps it a small integer.
    if (this.#writtenSince < MOST_UNSENT) this.#writtenSince += bytes;
    return pressure.tight && pressure.watchesSockets && this.unsent + this.#writtenSince > this.#allowance;
  }

  /** The most that it can hold now. Only a socket that is not being read gathers bytes. */
  bound(isPaused: boolean): number {
    return Math.min(MOST_UNSENT, this.unsent + this.#writtenSince) + (isPaused ? MOST_UNREAD : 0);
  }

  /** Whether a close would leave the kernel holding bytes for a peer that may never take them. */
  get isBackedUp(): boolean {
    return this.unsent > 0 || this.#writtenSince > LEAST_ALLOWANCE;
  }

  /** How the kernel's table names the socket. */
  inodeOf(descriptor: number): number {
    try {
      this.#inode ??= fstatSync(descriptor).ino;
    } catch {
      this.#inode = -1;
    }
    return this.#inode;
  }

  /** Takes a reading, and gives whether there is room to write again. */
  read(unsent: number, unread: number): boolean {
    const wasUsed = this.unsent + this.#writtenSince > this.#allowance;
    if (pressure.places <= 0) this.#allowance = LEAST_ALLOWANCE;
    else if (unsent > this.#allowance / 2) this.#allowance = Math.max(LEAST_ALLOWANCE, this.#allowance / 2);
    else if (wasUsed && unsent < this.#allowance / 4) this.#allowance = Math.min(MOST_UNSENT, this.#allowance * 2);
    this.unsent = unsent;
    this.unread = unread;
    this.#writtenSince = 0;
    return unsent <= this.#allowance / 2;
  }
}
