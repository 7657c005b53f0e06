import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { Cancellation } from '../engine/cancellation.ts';
import { causes, Failure } from '../engine/failure.ts';
import type { Holder, Tally } from '../engine/holding.ts';
import type { Cause } from '../engine/response.ts';
import type { ClientConnection } from '../protocols/server-callbacks.ts';
import { type Peer, Splice, type SpliceEvents } from '../protocols/tcp/splice.ts';
import { Deadline } from '../protocols/wire/deadline.ts';
import { resetSocket } from '../protocols/wire/internals.ts';
import { PLAIN_SOCKET_BYTES, TLS_SOCKET_BYTES } from '../protocols/wire/wire.ts';
import type { Limits } from '../services/limits.ts';
import { log } from '../services/log.ts';
import type { ConnectionRecord } from '../services/telemetry/connections.ts';
import type { Connected } from '../upstream/connect.ts';
import type { Gate } from './overload/gate.ts';
import type { Entrant } from './overload/queue.ts';

/** How long a peer has to take the last bytes of one that has gone. */
const LINGER_MS = 30_000;

/** One client's connection on its way to a backend, and then joined to it. */
export class Relay implements ClientConnection, Entrant, SpliceEvents {
  readonly sheddable = true;
  mark: Holder['mark'] = undefined;
  readonly #socket: Socket;
  readonly #record: ConnectionRecord;
  readonly #limits: Limits;
  readonly #ended = new Cancellation();
  readonly #deadline = new Deadline(() => this.cut('idle_timeout'));
  #splice: Splice | undefined;
  #isBroken = false;

  constructor(socket: Socket, record: ConnectionRecord, limits: Limits) {
    this.#socket = socket;
    this.#record = record;
    this.#limits = limits;
    socket.on('error', () => socket.destroy());
    socket.once('close', () => {
      if (this.#splice !== undefined) return;
      record.conclude('client_aborted');
      this.onClosed();
    });
  }

  async run(gate: Gate, connect: (ended: Cancellation) => Promise<Connected>): Promise<void> {
    try {
      const entry = gate.enter(this);
      const refusal = entry && (await entry);
      if (refusal !== undefined) return this.cut(refusal.name);
      const { socket, endpoint } = await connect(this.#ended);
      if (this.#socket.destroyed) return void socket.destroy();
      this.#record.upstream = endpoint.name;
      // Without it, a client that has vanished would hold its backend's connection until the idle timeout.
      this.#socket.setKeepAlive(true, 30_000);
      this.#deadline.set(this.#limits.tunnelTimeout);
      this.#splice = new Splice(this.#socket, socket, this, gate.memory, this.address);
      this.#splice.start();
    } catch (err) {
      if (!(err instanceof Failure)) log.error({ err }, 'A connection failed with an unexpected error');
      this.cut((err instanceof Failure ? err.cause : causes.internalError).name);
    }
  }

  onProgress(from: Peer, bytes: number): void {
    if (from === 'client') this.#record.received(bytes);
    else this.#record.sent(bytes);
    if (this.#isBroken) return;
    // A peer that has closed its socket looks like one that has ended its half, and should not be waited for as long.
    const { tunnelTimeout, idleTimeout } = this.#limits;
    this.#deadline.set(this.#splice?.isHalfClosed ? Math.min(idleTimeout, tunnelTimeout) : tunnelTimeout);
  }

  onBroken(peer: Peer): void {
    if (peer === 'client') this.#record.conclude('client_aborted');
    else this.#record.conclude('failed', causes.upstreamReset.name);
    this.#isBroken = true;
    this.#deadline.set(Math.min(LINGER_MS, this.#limits.idleTimeout));
  }

  onClosed(): void {
    this.#deadline.dispose();
    this.#record.conclude('complete');
    this.#ended.cancel();
  }

  /** Resets both connections. */
  cut(cause: string): void {
    this.#record.conclude('failed', cause);
    if (this.#splice !== undefined) this.#splice.reset();
    else resetSocket(this.#socket);
  }

  get address(): string {
    return this.#record.client;
  }

  get clientAddress(): string {
    return this.#record.client;
  }

  onEnd(listener: () => void): void {
    this.#ended.on(listener);
  }

  get progress(): number {
    return this.#splice?.progress ?? 0;
  }

  holders(visit: (holder: Holder) => void): void {
    visit(this);
  }

  tally(tally: Tally): void {
    const own = this.#socket instanceof TLSSocket ? TLS_SOCKET_BYTES : PLAIN_SOCKET_BYTES;
    if (this.#splice !== undefined) this.#splice.tally(tally);
    else tally.heads += own + PLAIN_SOCKET_BYTES + this.#socket.readableLength;
  }

  /** Bytes have no place at which to stop, so the connection goes on until its peers end it or it is cut off. */
  drain(): void {}

  cutOff(): void {
    this.cut('drained');
  }

  shed(cause: Cause): void {
    this.cut(cause.name);
  }
}
