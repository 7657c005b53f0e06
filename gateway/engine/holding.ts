import type { Cause } from './response.ts';

/** Bytes of memory, by what holds them. */
export class Tally {
  /** The objects of connections and of requests in flight, with TLS's state. */
  connections = 0;
  requests = 0;
  /** Heads, whole or half-sent. */
  heads = 0;
  /** Bytes of bodies that have been read and not yet passed on, which HTTP/2's windows bound. */
  windows = 0;
  /** Bytes that wait for a socket or for a peer's window. */
  writes = 0;
  /** Bytes in the kernel's queues. */
  sockets = 0;
  /** Bodies that are kept for a redirect, a retry, a mirror or a rate limit. */
  replay = 0;
  decoders = 0;
  /** Of all those, the bytes that wait for a peer: to be taken by it, or for the rest of its head or its handshake. */
  awaited = 0;
  /** What connections that have sent nothing yet could receive before they are read. It is no part of the total. */
  unheard = 0;

  get total(): number {
    const bodies = this.windows + this.writes + this.sockets + this.replay + this.decoders;
    return this.connections + this.requests + this.heads + bodies;
  }
}

/** Something that a client or a backend can make the process hold. It is asked now and then, so no count can drift. */
export interface Holding {
  tally(tally: Tally): void;
}

/** A request's objects with those of its way to a backend, as measured on the heap and rounded up. */
export const REQUEST_BYTES = 12 * 1024;

/** What the memory budget can cut short: an HTTP/1.1 connection, an HTTP/2 stream, or an HTTP/2 connection as a whole. */
export interface Holder extends Holding {
  /** The client's. */
  readonly address: string;
  /** Bytes that its peers have sent or taken so far. */
  readonly progress: number;
  /** Kept by the budget while bytes are awaited: the `progress` that is due, and since when. */
  mark: { due: number; tick: number } | undefined;
  /** False where cutting it would cost more than it frees. */
  readonly sheddable: boolean;
  /** Lets go of all that it holds. The log has the cause, and so has the client if its response has not begun. */
  shed(cause: Cause): void;
}
