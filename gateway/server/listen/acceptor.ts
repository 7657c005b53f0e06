import cluster from 'node:cluster';
import { once } from 'node:events';
import net from 'node:net';
import { isFree } from '../../protocols/wire/internals.ts';
import { pressure } from '../../services/memory/pressure.ts';
import { throttledWarning } from '../../services/telemetry/log.ts';
import { BACKLOG, Backlog, CALM_MS } from './backlog.ts';

/**
 * libuv accepts one connection from a listening socket in a turn of the event loop. A busy process has some forty turns
 * a second, so with one socket it would let in forty clients. Many also make a request on a new connection a quarter faster.
 */
export const SOCKETS_PER_PORT = 32;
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
  /** Set while its sockets share a port. */
  #shared: net.ListenOptions | undefined;
  /** Set while it is down to one of them. */
  #widening: NodeJS.Timeout | undefined;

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
      this.#shared = { host, port, reusePort: true };
      await this.#fill();
    } catch {
      // Node before 22.12 ignores the option, and a sandbox's kernel may refuse it.
      this.close();
      await this.#open({ host, port }, BACKLOG);
    }
  }

  async #fill(): Promise<void> {
    while (this.#shared !== undefined && this.#widening === undefined && this.#servers.length < SOCKETS_PER_PORT)
      await this.#open(this.#shared, BACKLOG / SOCKETS_PER_PORT);
  }

  /**
   * Goes down to one socket until there is calm, and so resets the connections that wait at the others. Clients of an
   * overloaded process give up and connect anew, and to accept them all would take the time that is left for serving.
   * A pile-up's clients do not give up, and would keep an honest one waiting behind them.
   */
  narrow(): void {
    if (this.#shared === undefined || pressure.tight) return;
    for (const server of this.#servers.splice(1)) server.close();
    this.#widening = this.#widening?.refresh() ?? setTimeout(() => this.widen(), CALM_MS).unref();
  }

  widen(): void {
    if (this.#widening === undefined) return;
    clearTimeout(this.#widening);
    this.#widening = undefined;
    this.#fill().catch((error) => warnOfAccept({ reason: error.message }));
  }

  async #open(options: net.ListenOptions, queueLength: number): Promise<void> {
    const server = net.createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect: true });
    const backlog = new Backlog(server, queueLength);
    server.on('connection', (socket) => {
      if (backlog.onAccept()) this.#widening?.refresh();
      this.#onConnection(socket);
    });
    // A worker that asks for any free port wants its own, where node:cluster would give all workers the same one.
    await once(server.listen({ ...options, backlog: queueLength, exclusive: options.port === 0 }), 'listening');
    if (options.reusePort && this.#shared === undefined) server.close();
    else this.#servers.push(server.on('error', (error) => warnOfAccept({ reason: error.message })));
  }

  get port(): number {
    return ((this.#servers[0] as net.Server).address() as net.AddressInfo).port;
  }

  close(): void {
    this.#shared = undefined;
    for (const server of this.#servers.splice(0)) server.close();
  }
}
