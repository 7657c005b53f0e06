import type { Socket } from 'node:net';
import { LEAST_CLIENTS } from './shares.ts';

/** What can end the connection that has a slot. */
export interface SlotOwner {
  evict(socket: Socket): void;
}

/** The places for a process's client connections, over all ports. */
export class Slots {
  taken = 0;
  readonly limit: number;
  /** Each client's, the oldest first. Connections whose client is not known count as one client's. */
  readonly #byAddress = new Map<string | undefined, Map<Socket, SlotOwner>>();
  /** Those of the clients that have more than their share, who cannot be many. */
  readonly #overShare = new Map<string | undefined, Map<Socket, SlotOwner>>();

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Gives whether the socket has a slot until it closes. With none free, it may get one of the client that has most. */
  take(socket: Socket, address: string | undefined, owner: SlotOwner): boolean {
    const own = this.#byAddress.get(address) ?? new Map<Socket, SlotOwner>();
    const exceedsShare = own.size + 1 > this.limit / LEAST_CLIENTS;
    if (this.taken >= this.limit && (exceedsShare || !this.#evict())) return false;
    this.taken++;
    this.#byAddress.set(address, own.set(socket, owner));
    if (exceedsShare) this.#overShare.set(address, own);
    socket.once('close', () => this.#free(socket, address));
    return true;
  }

  #free(socket: Socket, address: string | undefined): void {
    const own = this.#byAddress.get(address);
    if (!own?.delete(socket)) return;
    this.taken--;
    if (own.size <= this.limit / LEAST_CLIENTS) this.#overShare.delete(address);
    if (own.size === 0) this.#byAddress.delete(address);
  }

  #evict(): boolean {
    const [most] = [...this.#overShare].sort(([, a], [, b]) => b.size - a.size);
    if (most === undefined) return false;
    const [address, [oldest]] = most;
    const [socket, owner] = oldest as [Socket, SlotOwner];
    this.#free(socket, address);
    owner.evict(socket);
    return true;
  }
}
