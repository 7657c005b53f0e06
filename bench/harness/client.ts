import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

/** A kept-alive connection with one request at a time. It is this bare so that it adds little to a measured latency. */
export class Client {
  readonly #socket: Socket;
  readonly #ending: string;
  #received = '';
  #pending: { resolve(): void; reject(error: Error): void } | undefined;

  static async open(port: number, expectedBody: string, signal?: AbortSignal): Promise<Client> {
    const socket = connect({ port, host: '127.0.0.1', noDelay: true, signal });
    await once(socket, 'connect');
    return new Client(socket, expectedBody);
  }

  private constructor(socket: Socket, expectedBody: string) {
    this.#socket = socket;
    this.#ending = `\r\n\r\n${expectedBody}`;
    socket.setEncoding('latin1');
    socket.on('data', (text: string) => this.#read(text));
    socket.on('error', (error) => this.#pending?.reject(error));
    socket.on('close', () => this.#pending?.reject(new Error('The proxy closed a connection.')));
  }

  get isOpen(): boolean {
    return !this.#socket.destroyed;
  }

  /** Rejects unless the response is a 200 with the expected body. */
  send(request: string): Promise<void> {
    return new Promise((resolve, reject) => {
      if (!this.isOpen) throw new Error('The proxy closed a connection.');
      this.#pending = { resolve, reject };
      this.#socket.write(request, 'latin1');
    });
  }

  close(): void {
    this.#socket.destroy();
  }

  #read(text: string): void {
    const received = this.#received + text;
    const headEnd = received.indexOf('\r\n\r\n');
    const isOk = received.startsWith('HTTP/1.1 200');
    if (headEnd === -1 || (isOk && received.length < headEnd + this.#ending.length)) {
      this.#received = received;
      return;
    }
    this.#received = '';
    if (isOk && received.slice(headEnd) === this.#ending) this.#pending?.resolve();
    else this.#pending?.reject(new Error(`Not the right response:\n${received.slice(0, 500)}`));
  }
}
