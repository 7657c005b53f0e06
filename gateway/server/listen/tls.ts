import { constants, type X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { PassThrough } from 'node:stream';
import tls from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { ClientValidation, KeyPair, ListenerConfig, RouteConfig } from '../../config.ts';
import type { ConnectionTls } from '../../engine/exchange.ts';
import { authoritiesOf } from '../../filters/client-certificate.ts';
import { plainSocketOf } from '../../protocols/wire/internals.ts';
import { certificatesFor, hasSeveralKeyTypes, routeCertificatesFor } from './certificate-choice.ts';
import type { TicketKeys } from './tickets.ts';

export type OnSecure = (socket: tls.TLSSocket, info: ConnectionTls) => void;
type ServerFor = (name: string, routes: readonly RouteConfig[]) => tls.Server;
type ListenerFor = (name: string) => ListenerConfig | undefined;

/** Each holds some 50 KiB, and takes a millisecond to make again. */
const MAX_SERVERS = 1024;
const PROTOCOLS = ['h2', 'http/1.1', 'http/1.0'];
/**
 * Node's own, but with SHA-256 first for TLS 1.3, as most processors have instructions for it and none for SHA-384.
 * That is 5% of a resumed handshake.
 */
export const CIPHERS = `TLS_AES_128_GCM_SHA256:${tls.DEFAULT_CIPHERS.replace('TLS_AES_128_GCM_SHA256:', '')}`;
/** How long a ticket is good for, unless the keys change first. */
const TICKET_SECONDS = 2 * 60 * 60;

function contextOptions(validation: ClientValidation | undefined, ticketKeys: Buffer): tls.SecureContextOptions {
  return {
    // An empty list trusts nobody, where none at all would trust every public authority.
    ca: validation?.authorities ?? [],
    // Whatever the bundle holds is trusted, also an intermediate without its root.
    allowPartialTrustChain: true,
    minVersion: 'TLSv1.2',
    honorCipherOrder: true,
    ciphers: CIPHERS,
    ticketKeys,
    sessionTimeout: TICKET_SECONDS,
    // Node's default follows the command line, which differs between pods.
    sessionIdContext: 'hopgate',
    // A resumed handshake shows no certificate, so one that has expired since would pass.
    secureOptions: validation === undefined ? 0 : constants.SSL_OP_NO_TICKET,
  };
}

function withPairs(options: tls.SecureContextOptions, pairs: readonly KeyPair[]): tls.SecureContextOptions {
  return { ...options, cert: pairs.map(({ certificate }) => certificate), key: pairs.map(({ key }) => key) };
}

/**
 * Nobody knows what a TLS listener's backend speaks, and some clients insist on agreement. So they get their first
 * wish, or of HTTP's versions the one that every server has.
 */
function anyProtocol({ protocols }: { protocols: string[] }): string | undefined {
  return ['http/1.1', 'h2'].find((protocol) => protocols.includes(protocol)) ?? protocols[0];
}

/** For a client that names no host. */
function defaultCertificates(listeners: ListenerConfig[]): KeyPair[] {
  return certificatesFor(listeners.find(({ hostname }) => hostname === undefined)?.tls?.certificates ?? [], '');
}

function contextFor(pair: KeyPair, options: tls.SecureContextOptions, alpn: tls.TlsOptions): tls.SecureContext {
  const context = tls.createSecureContext(withPairs(options, [pair]));
  // A context learns to negotiate ALPN only from a socket that starts on it. Without this one, a client that has to
  // repeat its hello (RFC 8446 section 4.1.4) is by then on the context for its name, and loses HTTP/2.
  new tls.TLSSocket(new PassThrough(), { isServer: true, secureContext: context, ...alpn }).destroy();
  return context;
}

/** As RFC 4514 writes a name: Node has escaped each part, and lists them the other way round. */
function distinguishedName(lines: string | undefined): string {
  return (lines ?? '').split('\n').reverse().join(',').replaceAll(' + ', '+');
}

function namesOf({ subject, issuer }: X509Certificate): ConnectionTls['client'] {
  return { subject: distinguishedName(subject), issuer: distinguishedName(issuer) };
}

/** One version of the TLS settings of a port's HTTPS listeners, or of its TLS listeners. */
export class TlsTerminator {
  readonly #listeners: ListenerConfig[];
  readonly #validation: ClientValidation | undefined;
  readonly #tickets: TicketKeys;
  readonly #listenerFor: ListenerFor;
  /** Handshakes under way, by their TCP sockets. */
  readonly #pending = new WeakMap<Socket, OnSecure>();
  /**
   * Node's choice by name brings along one certificate only, and leaves the default on offer if its type of key differs.
   * Where that could matter, a name's certificates are given a server of their own.
   */
  readonly #hasSeveralKeyTypes: boolean;
  /** Node's contexts hold one ticket key each, so they are made anew when that changes. */
  #period: number;
  #serverFor: ServerFor;

  constructor(
    listeners: ListenerConfig[],
    validation: ClientValidation | undefined,
    tickets: TicketKeys,
    listenerFor: ListenerFor,
  ) {
    this.#listeners = listeners;
    this.#validation = validation;
    this.#tickets = tickets;
    this.#listenerFor = listenerFor;
    this.#period = tickets.period;
    const defaults = defaultCertificates(listeners);
    this.#hasSeveralKeyTypes = listeners.some((listener) =>
      hasSeveralKeyTypes([...defaults, ...(listener.tls?.certificates ?? [])]),
    );
    this.#serverFor = this.#createServers();
  }

  /** `routes` are those of that name, which may bring certificates, and authorities for its clients. */
  accept(socket: Socket, serverName: string, onSecure: OnSecure, routes: readonly RouteConfig[] = []): void {
    const { period } = this.#tickets;
    if (period !== this.#period) this.#serverFor = this.#createServers();
    this.#period = period;
    this.#pending.set(socket, onSecure);
    // Until the handshake is over, or one whose client has left would be kept until it timed out.
    socket.allowHalfOpen = false;
    this.#serverFor(serverName, routes).emit('connection', socket);
  }

  #createServers(): ServerFor {
    const listeners = this.#listeners;
    const validation = this.#validation;
    // Sorted, as pods may have heard of the listeners in different orders.
    const terms = listeners.map(({ port, protocol, hostname, tls }) => JSON.stringify([port, protocol, hostname, tls]));
    const ticketKeys = this.#tickets.keysFor(terms.sort());
    const options = contextOptions(validation, ticketKeys);
    const alpn = listeners[0]?.protocol === 'HTTPS' ? { ALPNProtocols: PROTOCOLS } : { ALPNCallback: anyProtocol };
    const pairsFor = (name: string): KeyPair[] =>
      certificatesFor(this.#listenerFor(name)?.tls?.certificates ?? [], name);
    const create = (
      pairs: KeyPair[],
      authorities?: string[],
      SNICallback?: tls.TlsOptions['SNICallback'],
    ): tls.Server => {
      // A route's filter refuses the request, so that the client is told why.
      const asked = authorities ? { authorities, required: false } : validation;
      const asking = { requestCert: asked !== undefined, rejectUnauthorized: asked?.required ?? false };
      const server = tls.createServer({
        ...withPairs(contextOptions(asked, ticketKeys), pairs),
        ...alpn,
        ...asking,
        SNICallback,
      });
      server.on('tlsClientError', (_error, socket) => socket.destroy());
      return server.on('secureConnection', (socket) => this.#onSecure(socket, authorities));
    };

    const nameless = defaultCertificates(listeners);
    const contexts = new WeakMap<KeyPair, tls.SecureContext>();
    const shared = create(nameless, undefined, (name, callback) => {
      const [pair] = pairsFor(name);
      if (pair === undefined) return callback(new Error('No listener has a certificate for this name'));
      if (pair === nameless[0] && nameless.length === 1) return callback(null, undefined);
      const context = contexts.get(pair) ?? contextFor(pair, options, alpn);
      contexts.set(pair, context);
      callback(null, context);
    });
    /** By their certificates and authorities. */
    const servers = new LRUCache<string, tls.Server>({ max: MAX_SERVERS });
    return (name, routes) => {
      if (name === '') return shared;
      const authorities = validation === undefined ? authoritiesOf(routes) : undefined;
      let pairs = routeCertificatesFor(routes, this.#listenerFor(name)?.tls?.certificates ?? [], name);
      if (pairs.length === 0 && (authorities !== undefined || this.#hasSeveralKeyTypes)) pairs = pairsFor(name);
      if (pairs.length === 0) return shared;
      const id = `${pairs.map(({ certificate }) => certificate)} ${authorities ?? ''}`;
      const server = servers.get(id) ?? create(pairs, authorities);
      servers.set(id, server);
      return server;
    };
  }

  #onSecure(socket: tls.TLSSocket, hostAuthorities: string[] | undefined): void {
    const validation = this.#validation;
    // Asked of unauthorised clients too: a bad signature leaves an error in OpenSSL's queue, which would fail the next
    // read, and this call clears it.
    const certificate = (validation ?? hostAuthorities) && socket.getPeerX509Certificate();
    const clientVerified = socket.authorized && certificate !== undefined;
    const plain = plainSocketOf(socket);
    const onSecure = plain && this.#pending.get(plain);
    if (plain !== undefined) this.#pending.delete(plain);
    socket.disableRenegotiation();
    socket.allowHalfOpen = true;
    if (onSecure === undefined || (validation?.required && !clientVerified)) socket.destroy();
    else
      onSecure(socket, {
        serverName: socket.servername || (socket.isSessionReused() ? undefined : ''),
        clientVerified,
        hostAuthorities,
        client: clientVerified && certificate ? namesOf(certificate) : undefined,
      });
  }
}
