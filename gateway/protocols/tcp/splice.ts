import type { Socket } from 'node:net';
import type { Holding, Tally } from '../../engine/holding.ts';
import type { Memory } from '../../engine/memory.ts';
import { type Receiver, Wire } from '../wire/wire.ts';

/** A read of this size has filled the short buffer, so more is probably waiting. */
const BULK_BYTES = 32 * 1024;

export type Peer = 'client' | 'backend';

export interface SpliceEvents {
  /** `bytes` is 0 where earlier ones have left, or the peer has ended its half. */
  onProgress(from: Peer, bytes: number): void;
  /** The peer is gone although the other had more to say, or without ending its own half. */
  onBroken(peer: Peer): void;
  /** Both sockets are closed. */
  onClosed(): void;
}

/** One of the two sockets. What it reads is written to the other, and it is read only while the other keeps up. */
class Side implements Receiver {
  readonly wire: Wire;
  other!: Side;
  /** The peer has ended its half. */
  ended = false;
  #writeFailed = false;
  #closed = false;
  readonly #peer: Peer;
  readonly #socket: Socket;
  readonly #events: SpliceEvents;

  constructor(peer: Peer, socket: Socket, events: SpliceEvents, memory: Memory) {
    this.#peer = peer;
    this.#socket = socket;
    this.#events = events;
    this.wire = new Wire(socket, this, memory);
  }

  start(): void {
    // A peer that said nothing may have ended its half while nobody was listening.
    const hasEnded = this.#socket.readableEnded;
    this.wire.start();
    if (hasEnded) this.onEnd();
  }

  onData(buffer: Buffer, length: number): void {
    const { wire } = this.other;
    if (wire.closed) return;
    this.wire.bulk = length >= BULK_BYTES;
    wire.write('', buffer.subarray(0, length), true);
    if (wire.congested) this.wire.pause();
    this.#events.onProgress(this.#peer, length);
  }

  onDrain(): void {
    this.other.wire.resume();
    this.#events.onProgress(this.#peer, 0);
  }

  onEnd(): void {
    // The failed write has taken the reset for itself, and left the reader what looks like an orderly end.
    if (this.#writeFailed) {
      this.wire.destroy();
      return;
    }
    this.ended = true;
    this.other.wire.end();
    this.#events.onProgress(this.#peer, 0);
  }

  onWriteError(): void {
    this.#writeFailed = true;
    if (this.ended) this.#socket.destroy();
  }

  onClose(): void {
    const { other } = this;
    this.#closed = true;
    if (other.#closed) this.#events.onClosed();
    if (other.#closed || (this.ended && other.ended && !this.#writeFailed)) return;
    this.#events.onBroken(this.#peer);
    // A peer that had finished has its last bytes delivered, which a reset would drop.
    if (this.ended) other.wire.resume();
    else other.wire.reset(true);
  }
}

/** Copies bytes both ways between two sockets, and passes on each half's end and a reset. */
export class Splice implements Holding {
  readonly #client: Side;
  readonly #backend: Side;

  /** `address` is the client's. */
  constructor(client: Socket, backend: Socket, events: SpliceEvents, memory: Memory, address: string) {
    this.#client = new Side('client', client, events, memory);
    this.#backend = new Side('backend', backend, events, memory);
    this.#client.wire.readFor(address);
    this.#backend.wire.readFor(address);
    this.#client.other = this.#backend;
    this.#backend.other = this.#client;
  }

  start(): void {
    this.#backend.start();
    this.#client.start();
  }

  get isHalfClosed(): boolean {
    return this.#client.ended || this.#backend.ended;
  }

  get progress(): number {
    return this.#client.wire.progress;
  }

  tally(tally: Tally): void {
    this.#client.wire.tally(tally);
    this.#backend.wire.tally(tally);
  }

  /** Closes both so that neither peer takes it for the other's end. */
  reset(): void {
    this.#client.wire.reset(true);
    this.#backend.wire.reset(true);
  }
}
