import { fstatSync } from 'node:fs';

/** Linux's default ceilings for a socket's send queue, and for its receive queue, which older kernels keep to 6 MiB. */
const MOST_UNSENT = 4 * 1024 * 1024;
const MOST_UNREAD = 32 * 1024 * 1024;
/** What a socket can send without a wait, as good as always. */
const LITTLE_BYTES = 64 * 1024;
/** The kernel's records of queued bytes. */
const OVERHEAD = 1.2;
/** A packet stays whole until all of it is read. So a socket that is behind fills its first buffer with a third as much. */
const FIRST_BUFFER_BYTES = 128 * 1024;

/** What the kernel holds for one socket, which a pod is charged for. Node cannot ask one socket, so it is read for all of them now and then. */
export class KernelQueue {
  /** At the last reading. */
  unsent = 0;
  unread = 0;
  #writtenSince = 0;
  #inode: number | undefined;

  get bytes(): number {
    const received = Math.max(this.unread * OVERHEAD, Math.min(4 * this.unread, FIRST_BUFFER_BYTES));
    return Math.ceil(this.unsent * OVERHEAD + received);
  }

  wrote(bytes: number): void {
    // Capped, which also keeps it a small integer.
    if (this.#writtenSince < MOST_UNSENT) this.#writtenSince += bytes;
  }

  /** The most that it can hold now. Only a socket that is not being read gathers bytes. */
  bound(isPaused: boolean): number {
    return Math.min(MOST_UNSENT, this.unsent + this.#writtenSince) + (isPaused ? MOST_UNREAD : 0);
  }

  /** Whether a close would leave the kernel holding bytes for a peer that may never take them. */
  get isBackedUp(): boolean {
    return this.unsent > 0 || this.#writtenSince > LITTLE_BYTES;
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

  read(unsent: number, unread: number): void {
    this.unsent = unsent;
    this.unread = unread;
    this.#writtenSince = 0;
  }
}
