import type net from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { ClientValidation, ListenerConfig } from '../../config.ts';
import { Cancellation } from '../../engine/cancellation.ts';
import type { Connection, ConnectionStart } from '../../engine/exchange.ts';
import { causes } from '../../engine/failure.ts';
import type { Holder } from '../../engine/holding.ts';
import type { Router } from '../../engine/request.ts';
import { Http1Server } from '../../protocols/http1/server.ts';
import { Http2Server } from '../../protocols/http2/server.ts';
import { plainAddress } from '../../protocols/sanitise.ts';
import type { ClientConnection, RelayCallbacks, ServerCallbacks } from '../../protocols/server-callbacks.ts';
import { Deadline } from '../../protocols/wire/deadline.ts';
import { FIRST_BUFFER_BYTES } from '../../protocols/wire/kernel-queue.ts';
import type { Receiver } from '../../protocols/wire/wire.ts';
import type { Gate } from '../overload/gate.ts';
import type { SlotOwner } from '../overload/slots.ts';
import { Acceptor } from './acceptor.ts';
import { awaitClientHello, parseClientHello } from './client-hello.ts';
import { Handshake } from './handshake.ts';
import { peek } from './peek.ts';
import { parseProxyHeader } from './proxy-protocol.ts';
import { Sniffer } from './sniffer.ts';
import type { TicketKeys } from './tickets.ts';
import { type OnSecure, TlsTerminator } from './tls.ts';

/** When closing: how long a connection that has not said anything yet may still begin a request. */
const SILENT_GRACE_MS = 1000;

/** Takes what serves a connection from now on, or nothing for one that is refused. */
type Adopt = (client: ClientConnection | undefined) => void;
type Terminate = (protocol: 'HTTPS' | 'TLS', serverName: string, onSecure: OnSecure) => void;

/** One port that is listened on. It takes each connection through the PROXY protocol and TLS to its codec, or to a relay. */
export class Port implements SlotOwner {
  readonly #port: number;
  readonly #callbacks: ServerCallbacks;
  readonly #relays: RelayCallbacks;
  readonly #gate: Gate;
  readonly #tickets: TicketKeys;
  readonly #proxyProtocol: boolean;
  readonly #acceptor = new Acceptor((socket) => this.#accept(socket));
  readonly #clients = new Map<net.Socket, ClientConnection>();
  #router: Router | undefined;
  #https: TlsTerminator | undefined;
  /** Set where the port has a TLS listener. */
  #tls: TlsTerminator | undefined;
  #certificates: unknown;
  #trust: { transport: 'http' | 'tls' | 'tcp'; validation: ClientValidation | undefined } | undefined;
  #closing = false;

  constructor(
    port: number,
    callbacks: ServerCallbacks,
    relays: RelayCallbacks,
    gate: Gate,
    tickets: TicketKeys,
    proxyProtocol: boolean,
  ) {
    this.#port = port;
    this.#callbacks = callbacks;
    this.#relays = relays;
    this.#gate = gate;
    this.#tickets = tickets;
    this.#proxyProtocol = proxyProtocol;
  }

  listen(host: string, port: number): Promise<void> {
    return this.#acceptor.listen(host, port);
  }

  get boundPort(): number {
    return this.#acceptor.port;
  }

  /** New connections get the new certificates. Open ones stay, unless they were let in on other terms. */
  configure(listeners: ListenerConfig[], router: Router): void {
    this.#router = router;
    const has = (protocol: string): boolean => listeners.some((listener) => listener.protocol === protocol);
    const transport = has('TCP') ? 'tcp' : has('HTTP') ? 'http' : 'tls';
    const validation = listeners.find((listener) => listener.tls !== undefined)?.tls?.clientValidation;
    const certificates = listeners.map((listener) => [listener.protocol, listener.hostname, listener.tls]);
    if (isDeepStrictEqual(certificates, this.#certificates)) return;
    this.#certificates = certificates;
    const terminator = (protocol: 'HTTPS' | 'TLS'): TlsTerminator | undefined => {
      const own = listeners.filter((listener) => listener.protocol === protocol);
      return own.length > 0
        ? new TlsTerminator(own, validation, this.#tickets, (name) => this.#listener(name, protocol))
        : undefined;
    };
    this.#https = terminator('HTTPS');
    this.#tls = terminator('TLS');
    if (isDeepStrictEqual({ transport, validation }, this.#trust)) return;
    this.#trust = { transport, validation };
    for (const [socket, client] of this.#clients) client instanceof Handshake ? socket.destroy() : client.drain();
  }

  /** The listener that owns a name, if it is of that protocol. */
  #listener(name: string, protocol: ListenerConfig['protocol']): ListenerConfig | undefined {
    const listener = this.#router?.listenerFor(this.#port, name);
    return listener?.protocol === protocol ? listener : undefined;
  }

  #accept(socket: net.Socket): void {
    socket.on('error', () => socket.destroy());
    const peer = socket.remoteAddress && plainAddress(socket.remoteAddress);
    if (peer === undefined || this.#router === undefined) {
      socket.destroy();
      return;
    }
    if (!this.#gate.admit(socket, peer, this.#trust?.transport === 'http', this)) return;
    const deadline = new Deadline(() => socket.destroy());
    deadline.set(this.#callbacks.limits.headerTimeout);
    const handshake = new Handshake(socket, peer);
    this.#clients.set(socket, handshake);
    this.#gate.memory.grew(FIRST_BUFFER_BYTES);
    const closed = new Cancellation();
    socket.once('close', () => {
      closed.cancel();
      handshake.ended.cancel();
      deadline.dispose();
      this.#clients.delete(socket);
    });

    const adopt: Adopt = (client) => {
      if (client === undefined) return void socket.destroy();
      handshake.ended.cancel();
      deadline.dispose();
      if (this.#clients.has(socket)) this.#clients.set(socket, client);
      if (this.#closing) client.drain();
    };
    if (!this.#proxyProtocol) this.#greet(socket, handshake, closed, adopt);
    else
      peek(socket, parseProxyHeader, ({ address }) => {
        handshake.address = plainAddress(address ?? peer);
        this.#greet(socket, handshake, closed, adopt);
      });
  }

  #greet(socket: net.Socket, handshake: Handshake, closed: Cancellation, adopt: Adopt): void {
    const port = this.#port;
    const { memory } = this.#gate;
    const { address } = handshake;
    const serve = (stream: net.Socket, tls: Connection['tls'], http2: boolean): Receiver => {
      const server = new (http2 ? Http2Server : Http1Server)(
        stream,
        { address, port, tls, closed, memory },
        this.#callbacks,
      );
      adopt(server);
      return server;
    };
    const terminate: Terminate = (protocol, serverName, onSecure) =>
      void handshake.takeTurn(this.#gate, () =>
        (protocol === 'TLS' ? this.#tls : this.#https)?.accept(
          socket,
          serverName,
          onSecure,
          protocol === 'HTTPS' ? this.#router?.routesFor(port, serverName) : [],
        ),
      );
    const https = (serverName: string): void =>
      terminate('HTTPS', serverName, (secure, tls) => serve(secure, tls, secure.alpnProtocol === 'h2'));
    const transport = this.#trust?.transport;
    if (transport === 'http') new Sniffer(socket, (http2) => serve(socket, undefined, http2));
    else if (transport === 'tcp') {
      const listener = this.#listener('', 'TCP');
      adopt(listener && this.#relays.serve(socket, { address, port, serverName: '' }, listener));
    } else
      peek(socket, this.#tls === undefined ? awaitClientHello : parseClientHello, ({ serverName }) => {
        if (this.#tls === undefined || this.#listener(serverName, 'HTTPS') !== undefined) https(serverName);
        else this.#relayTls(socket, { address, port, serverName }, terminate, adopt);
      });
  }

  #relayTls(socket: net.Socket, arrival: ConnectionStart, terminate: Terminate, adopt: Adopt): void {
    const listener = this.#listener(arrival.serverName, 'TLS');
    if (listener?.passthrough) adopt(this.#relays.serve(socket, arrival, listener));
    else if (this.#relays.refuses(arrival, listener)) adopt(undefined);
    else
      terminate('TLS', arrival.serverName, (secure) => {
        // The config may have changed during the handshake, and a passthrough backend must not be sent plain text.
        const now = this.#listener(arrival.serverName, 'TLS');
        adopt(now === undefined || now.passthrough ? undefined : this.#relays.serve(secure, arrival, now));
      });
  }

  holders(visit: (holder: Holder) => void): void {
    for (const client of this.#clients.values()) client.holders(visit);
  }

  evict(socket: net.Socket): void {
    const client = this.#clients.get(socket);
    client?.shed(causes.tooManyConnections);
    client?.cutOff();
  }

  keepApart(addresses: readonly string[]): void {
    this.#acceptor.keepApart(addresses);
  }

  onShortage(): void {
    for (const client of this.#clients.values()) client.onShortage?.();
  }

  /** Stops listening, lets requests in flight finish for up to `grace` milliseconds, and then cuts the rest off. */
  async close(grace: number): Promise<void> {
    this.#closing = true;
    this.#acceptor.close();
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
      setTimeout(cutOff, SILENT_GRACE_MS, (socket: net.Socket) => this.#clients.get(socket) instanceof Handshake),
    ];
    for (const client of this.#clients.values()) client.drain();
    await Promise.all(closed);
    for (const timer of timers) clearTimeout(timer);
  }
}
