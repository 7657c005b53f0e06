import type { Socket } from 'node:net';
import { Cancellation } from '../../engine/cancellation.ts';
import type { Holder, Tally } from '../../engine/holding.ts';
import type { ClientConnection } from '../../protocols/server-callbacks.ts';
import { FIRST_BUFFER_BYTES } from '../../protocols/wire/kernel-queue.ts';
import { PLAIN_SOCKET_BYTES } from '../../protocols/wire/wire.ts';
import type { Gate } from '../overload/gate.ts';
import type { Entrant } from '../overload/queue.ts';

/** With OpenSSL's keys and buffers for a handshake, as measured. */
const TLS_HANDSHAKE_BYTES = 80 * 1024;

/** A connection that has no codec yet, as its handshakes are not over. */
export class Handshake implements ClientConnection, Entrant {
  /** The peer's, until the PROXY protocol names another. */
  address: string;
  readonly isHandshake = true;
  readonly sheddable = true;
  mark: Holder['mark'] = undefined;
  readonly progress = 0;
  /** Fires when it has a codec, or has closed. */
  readonly ended: Cancellation = new Cancellation();
  readonly #socket: Socket;
  #state: 'opening' | 'queued' | 'tls' = 'opening';

  constructor(socket: Socket, address: string) {
    this.#socket = socket;
    this.address = address;
  }

  /** Calls `begin` when it is this client's turn for a TLS handshake, which costs as much as twenty requests. */
  async takeTurn(gate: Gate, begin: () => void): Promise<void> {
    this.#state = 'queued';
    if ((await gate.enter(this)) !== undefined || this.#socket.destroyed) return this.cutOff();
    this.#state = 'tls';
    gate.memory.grew(TLS_HANDSHAKE_BYTES);
    begin();
  }

  get clientAddress(): string {
    return this.address;
  }

  onEnd(listener: () => void): void {
    this.ended.on(listener);
  }

  holders(visit: (holder: Holder) => void): void {
    visit(this);
  }

  tally(tally: Tally): void {
    const bytes = this.#state === 'tls' ? TLS_HANDSHAKE_BYTES : PLAIN_SOCKET_BYTES + this.#socket.readableLength;
    tally.connections += bytes;
    if (this.#state !== 'queued') tally.awaited += bytes;
    if (this.#state === 'opening' && this.#socket.bytesRead === 0) tally.unheard += FIRST_BUFFER_BYTES;
  }

  /** It may still begin a request, and its port gives it a moment for that. */
  drain(): void {}

  cutOff(): void {
    this.#socket.destroy();
  }

  shed(): void {
    this.#socket.destroy();
  }
}
