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

  get total(): number {
    const { connections, requests, heads, windows, writes, sockets, replay, decoders } = this;
    return connections + requests + heads + windows + writes + sockets + replay + decoders;
  }
}

/** Something that a client or a backend can make the process hold. It is asked now and then, so no count can drift. */
export interface Holding {
  tally(tally: Tally): void;
}
