import { once } from 'node:events';
import net from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { ClientValidation, ListenerConfig } from '../config.ts';
import { Cancellation } from '../engine/cancellation.ts';
import type { Connection } from '../engine/exchange.ts';
import type { ClientConnection, Front } from '../engine/front.ts';
import type { Holder } from '../engine/holding.ts';
import type { Router } from '../engine/route.ts';
import { plainAddress } from '../engine/sanitise.ts';
import { Http1Server } from '../http1/server.ts';
import { Http2Server } from '../http2/server.ts';
import { throttledWarning } from '../telemetry/log.ts';
import { Deadline } from '../wire/deadline.ts';
import type { Admission } from './admission.ts';
import { BACKLOG, Backlog } from './backlog.ts';
import { Greeting } from './greeting.ts';
import { peek, startsLike } from './peek.ts';
import { parseProxyHeader } from './proxy-protocol.ts';
import { TlsTerminator } from './tls.ts';

const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0\r\n');
/** When closing: how long a connection that has not said anything yet may still begin a request. */
const SILENT_GRACE_MS = 1000;
const warnOfAccept = throttledWarning('A connection could not be accepted');

function sniff(bytes: Buffer): { used: 0; http2: boolean } | undefined {
  const http2 = startsLike(bytes, HTTP2_PREFACE);
  return http2 && bytes.length < HTTP2_PREFACE.length ? undefined : { used: 0, http2 };
}

/** One listening socket. It takes each connection through the PROXY protocol and TLS to the codec for its protocol. */
export class Port {
  readonly #port: number;
  readonly #front: Front;
  readonly #admission: Admission;
  readonly #proxyProtocol: boolean;
  readonly #server = net.createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect: true });
  readonly #backlog = new Backlog(this.#server);
  readonly #clients = new Map<net.Socket, ClientConnection>();
  #router: Router | undefined;
  #tls: TlsTerminator | undefined;
  #certificates: unknown;
  #trust: { secure: boolean; validation: ClientValidation | undefined } | undefined;
  #closing = false;

  constructor(port: number, front: Front, admission: Admission, proxyProtocol: boolean) {
    this.#port = port;
    this.#front = front;
    this.#admission = admission;
    this.#proxyProtocol = proxyProtocol;
    this.#server.on('connection', (socket) => this.#accept(socket));
  }

  async listen(host: string, port: number): Promise<void> {
    try {
      await once(this.#server.listen({ host, port, backlog: BACKLOG }), 'listening');
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (host === '::' && code === 'EAFNOSUPPORT') return this.listen('0.0.0.0', port);
      const reasons: Record<string, string> = {
        EADDRINUSE: 'the port is in use',
        EACCES: 'this user may not use that port',
      };
      throw new Error(`Cannot listen on ${host} port ${port}: ${reasons[code ?? ''] ?? (error as Error).message}`);
    }
    this.#server.on('error', (error) => warnOfAccept({ reason: error.message }));
  }

  get boundPort(): number {
    return (this.#server.address() as net.AddressInfo).port;
  }

  /** New connections get the new certificates. Open ones stay, unless they were let in on other terms. */
  configure(listeners: ListenerConfig[], router: Router): void {
    this.#router = router;
    const secure = listeners[0]?.protocol === 'HTTPS';
    const validation = listeners.find((listener) => listener.tls !== undefined)?.tls?.clientValidation;
    const certificates = listeners.map((listener) => [listener.protocol, listener.hostname, listener.tls]);
    if (isDeepStrictEqual(certificates, this.#certificates)) return;
    this.#certificates = certificates;
    this.#tls = secure
      ? new TlsTerminator(listeners, validation, (name) => this.#router?.listenerFor(this.#port, name))
      : undefined;
    if (isDeepStrictEqual({ secure, validation }, this.#trust)) return;
    this.#trust = { secure, validation };
    for (const [socket, client] of this.#clients) client instanceof Greeting ? socket.destroy() : client.drain();
  }

  #accept(socket: net.Socket): void {
    this.#backlog.onAccept();
    socket.on('error', () => socket.destroy());
    const peer = socket.remoteAddress;
    if (peer === undefined || this.#router === undefined) {
      socket.destroy();
      return;
    }
    if (!this.#admission.admit(socket, this.#tls === undefined)) return;
    const deadline = new Deadline(() => socket.destroy());
    deadline.set(this.#front.limits.headerTimeout);
    this.#clients.set(socket, new Greeting(socket, plainAddress(peer), this.#tls !== undefined));
    const closed = new Cancellation();
    socket.once('close', () => {
      closed.cancel();
      deadline.dispose();
      this.#clients.delete(socket);
    });

    const serve = (stream: net.Socket, connection: Connection, http2: boolean): void => {
      deadline.dispose();
      const client = new (http2 ? Http2Server : Http1Server)(stream, connection, this.#front);
      if (this.#clients.has(socket)) this.#clients.set(socket, client);
      if (this.#closing) client.drain();
    };
    const greet = (given: string): void => {
      const address = plainAddress(given);
      const port = this.#port;
      if (this.#tls === undefined)
        peek(socket, sniff, ({ http2 }) => serve(socket, { address, port, tls: undefined, closed }, http2));
      else
        this.#tls.accept(socket, (secure, tls) =>
          serve(secure, { address, port, tls, closed }, secure.alpnProtocol === 'h2'),
        );
    };
    if (this.#proxyProtocol) peek(socket, parseProxyHeader, ({ address }) => greet(address ?? peer));
    else greet(peer);
  }

  holders(visit: (holder: Holder) => void): void {
    for (const client of this.#clients.values()) client.holders(visit);
  }

  onPressure(): void {
    for (const client of this.#clients.values()) client.onPressure?.();
  }

  /** Stops listening, lets requests in flight finish for up to `grace` milliseconds, and then cuts the rest off. */
  async close(grace: number): Promise<void> {
    this.#closing = true;
    this.#server.close();
    const sockets = [...this.#clients.keys()];
    const closed = sockets.map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    const cutOff = (unwanted: (socket: net.Socket) => boolean): void => {
      for (const socket of sockets.filter(unwanted)) {
        this.#clients.get(socket)?.cutOff();
        socket.destroy();
      }
    };
    const timers = [
      setTimeout(cutOff, grace, () => true),
      setTimeout(cutOff, SILENT_GRACE_MS, (socket: net.Socket) => this.#clients.get(socket) instanceof Greeting),
    ];
    for (const client of this.#clients.values()) client.drain();
    await Promise.all(closed);
    for (const timer of timers) clearTimeout(timer);
  }
}
