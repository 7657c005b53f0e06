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

  /** What it takes to move bodies, as opposed to what a request holds by being there. */
  get bodies(): number {
    return this.windows + this.writes + this.sockets + this.replay + this.decoders;
  }

  get total(): number {
    return this.connections + this.requests + this.heads + this.bodies;
  }
}

/** Something that a client or a backend can make the process hold. It is asked now and then, so no count can drift. */
export interface Holding {
  tally(tally: Tally): void;
}

/** A request's objects with those of its way to a backend, as measured on the heap and rounded up. */
export const REQUEST_BYTES = 12 * 1024;

/** The response that is on its way to a client. One of unknown length is long. */
export const AnswerSize = { none: 0, short: 1, long: 2 } as const;
export type AnswerSize = (typeof AnswerSize)[keyof typeof AnswerSize];

/** What the memory budget can cut short: an HTTP/1.1 connection, an HTTP/2 stream, or an HTTP/2 connection as a whole. */
export interface Holder extends Holding {
  /** The client's. */
  readonly address: string;
  /** The same for all of one connection's holders. */
  readonly connection: object;
  /** Bytes that it has moved so far. */
  readonly progress: number;
  /** When it was last seen to move, which the budget keeps. The holder clears it when it finishes a request. */
  mark: { progress: number; held: number; tick: number } | undefined;
  readonly answer: AnswerSize;
  /** The memory that a half-sent head takes, which is part of its tally. */
  readonly headInPieces?: number;
  /** False where cutting it would cost more than it frees. */
  readonly sheddable: boolean;
  /** Lets go of all that it holds, and tells the client why if its response has not begun. */
  shed(): void;
}
