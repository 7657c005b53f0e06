import cluster from 'node:cluster';
import { once } from 'node:events';
import net from 'node:net';
import { descriptorOf, isFree } from '../../protocols/wire/internals.ts';
import { throttledWarning } from '../../services/log.ts';
import { steer } from './steering.ts';

/**
 * libuv accepts one connection from a listening socket in a turn of the event loop. A busy process has some hundred turns
 * a second, so with one socket it would let in a hundred clients. Many also make a request on a new connection a quarter faster.
 */
export const SOCKETS_PER_PORT = 64;
/** Of those, for the clients that are kept apart. So few keep a turn short, and the rest of a flood waits in the kernel. */
const SOCKETS_APART = 8;
/** The connections that the kernel queues for a port. One that finds no place tries again only after a second. */
const BACKLOG = 16_384;
/** Only Linux spreads connections over the sockets of a port. Several workers get theirs from the primary process. */
const SHARES_PORTS = process.platform === 'linux' && cluster.isPrimary;

const REASONS: Record<string, string> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'this user may not use that port',
};
const warnOfAccept = throttledWarning('A connection could not be accepted');

/** The listening sockets of one port. Connections are handed over paused. */
export class Acceptor {
  readonly #onConnection: (socket: net.Socket) => void;
  readonly #servers: net.Server[] = [];
  #apart = '';

  constructor(onConnection: (socket: net.Socket) => void) {
    this.#onConnection = onConnection;
  }

  async listen(host: string, port: number): Promise<void> {
    try {
      // A socket that shares its port would join another gateway's and take half of its clients, so one alone is tried first.
      if (SHARES_PORTS && port !== 0 && isFree(host, port)) return await this.#share(host, port);
      await this.#open({ host, port }, BACKLOG);
      if (SHARES_PORTS) await this.#share(host, this.port);
    } catch (error) {
      const { code = '', message } = error as NodeJS.ErrnoException;
      if (host === '::' && code === 'EAFNOSUPPORT') return this.listen('0.0.0.0', port);
      throw new Error(`Cannot listen on ${host} port ${port}: ${REASONS[code] ?? message}`);
    }
  }

  async #share(host: string, port: number): Promise<void> {
    this.close();
    try {
      while (this.#servers.length < SOCKETS_PER_PORT)
        await this.#open({ host, port, reusePort: true }, BACKLOG / SOCKETS_PER_PORT);
    } catch {
      // Node before 22.12 ignores the option, and a sandbox's kernel may refuse it.
      this.close();
      await this.#open({ host, port }, BACKLOG);
    }
  }

  async #open(options: net.ListenOptions, backlog: number): Promise<void> {
    const server = net.createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect: true }, this.#onConnection);
    // Workers that each ask for any free port must not be given one between them.
    await once(server.listen({ ...options, backlog, exclusive: options.port === 0 }), 'listening');
    this.#servers.push(server.on('error', (error) => warnOfAccept({ reason: error.message })));
  }

  /** Gives these clients' new connections queues of their own in the kernel, so that nobody else's wait behind them. */
  keepApart(addresses: readonly string[]): void {
    if (this.#servers.length < SOCKETS_PER_PORT || String(addresses) === this.#apart) return;
    this.#apart = String(addresses);
    steer(descriptorOf(this.#servers[0] as net.Server), addresses, SOCKETS_APART, SOCKETS_PER_PORT);
  }

  get port(): number {
    return ((this.#servers[0] as net.Server).address() as net.AddressInfo).port;
  }

  close(): void {
    for (const server of this.#servers.splice(0)) server.close();
  }
}
