import type { Socket } from 'node:net';
import type { Holder, Tally } from '../../engine/holding.ts';
import type { ClientConnection } from '../../protocols/server-callbacks.ts';
import { PLAIN_SOCKET_BYTES } from '../../protocols/wire/wire.ts';

/** With OpenSSL's keys and buffers for a handshake, as measured. */
const HANDSHAKE_BYTES = 80 * 1024;

/** A connection that has no codec yet, as its handshakes are not over. */
export class Handshake implements ClientConnection {
  /** The peer's, until the PROXY protocol names another. */
  address: string;
  readonly sheddable = true;
  mark: Holder['mark'] = undefined;
  readonly progress = 0;
  readonly bytes: number;
  readonly #socket: Socket;

  constructor(socket: Socket, address: string, secure: boolean) {
    this.#socket = socket;
    this.address = address;
    this.bytes = secure ? HANDSHAKE_BYTES : PLAIN_SOCKET_BYTES;
  }

  holders(visit: (holder: Holder) => void): void {
    visit(this);
  }

  tally(tally: Tally): void {
    tally.connections += this.bytes;
    tally.awaited += this.bytes;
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
