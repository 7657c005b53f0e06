import type { Socket } from 'node:net';
import { AnswerSize, type Holder, type Tally } from '../../engine/holding.ts';
import type { ClientConnection } from '../../protocols/server-callbacks.ts';
import { PLAIN_SOCKET_BYTES, TLS_SOCKET_BYTES } from '../../protocols/wire/wire.ts';
import { grew } from '../../services/memory/pressure.ts';

/** A connection that has no codec yet, as its handshakes are not over. */
export class Handshake implements ClientConnection, Holder {
  readonly address: string;
  readonly sheddable = true;
  mark: Holder['mark'] = undefined;
  readonly connection: object = this;
  readonly progress = 0;
  readonly answer = AnswerSize.none;
  readonly #socket: Socket;
  readonly #secure: boolean;

  constructor(socket: Socket, address: string, secure: boolean) {
    this.#socket = socket;
    this.address = address;
    this.#secure = secure;
    grew(secure ? TLS_SOCKET_BYTES : PLAIN_SOCKET_BYTES);
  }

  holders(visit: (holder: Holder) => void): void {
    visit(this);
  }

  tally(tally: Tally): void {
    tally.heads += this.#secure ? TLS_SOCKET_BYTES : PLAIN_SOCKET_BYTES;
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
