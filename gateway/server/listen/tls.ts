import { constants, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { PassThrough } from 'node:stream';
import tls from 'node:tls';
import type { ClientValidation, KeyPair, ListenerConfig } from '../../config.ts';
import type { ConnectionTls } from '../../engine/exchange.ts';
import { plainSocketOf } from '../../protocols/wire/internals.ts';
import { log } from '../../services/telemetry/log.ts';
import type { TicketKeys } from './tickets.ts';

interface Identity {
  pair: KeyPair;
  certificate: X509Certificate;
  context: tls.SecureContext;
}

export type OnSecure = (socket: tls.TLSSocket, info: ConnectionTls) => void;
type ListenerFor = (name: string) => ListenerConfig | undefined;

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

function identitiesOf(
  listener: ListenerConfig,
  options: tls.SecureContextOptions,
  protocols: string[] | undefined,
): Identity[] {
  return (listener.tls?.certificates ?? []).flatMap((pair) => {
    try {
      const context = tls.createSecureContext({ ...options, cert: pair.certificate, key: pair.key });
      // A context learns to negotiate ALPN only from a socket that starts on it. Without this one, a client that has to
      // repeat its hello (RFC 8446 section 4.1.4) is by then on the context for its name, and loses HTTP/2.
      new tls.TLSSocket(new PassThrough(), {
        isServer: true,
        secureContext: context,
        ALPNProtocols: protocols,
      }).destroy();
      return [{ pair, certificate: new X509Certificate(pair.certificate), context }];
    } catch (error) {
      log.error(
        { port: listener.port, hostname: listener.hostname, reason: (error as Error).message },
        'A certificate cannot be used',
      );
      return [];
    }
  });
}

/** One version of the TLS settings of a port's HTTPS listeners, or of its TLS listeners. */
export class TlsTerminator {
  readonly #listeners: ListenerConfig[];
  readonly #validation: ClientValidation | undefined;
  readonly #tickets: TicketKeys;
  readonly #listenerFor: ListenerFor;
  /** Handshakes under way, by their TCP sockets. */
  readonly #pending = new WeakMap<Socket, OnSecure>();
  /** Node's contexts hold one ticket key each, so they are made anew when that changes. */
  #period: number;
  #server: tls.Server;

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
    this.#server = this.#createServer();
  }

  accept(socket: Socket, onSecure: OnSecure): void {
    const { period } = this.#tickets;
    if (period !== this.#period) this.#server = this.#createServer();
    this.#period = period;
    this.#pending.set(socket, onSecure);
    // Until the handshake is over, or one whose client has left would be kept until it timed out.
    socket.allowHalfOpen = false;
    this.#server.emit('connection', socket);
  }

  #createServer(): tls.Server {
    const listeners = this.#listeners;
    const validation = this.#validation;
    // Sorted, as pods may have heard of the listeners in different orders.
    const terms = listeners.map(({ port, protocol, hostname, tls }) => JSON.stringify([port, protocol, hostname, tls]));
    const options = contextOptions(validation, this.#tickets.keysFor(terms.sort()));
    // None for TLS listeners, as nobody knows what their backends speak.
    const protocols = listeners[0]?.protocol === 'HTTPS' ? PROTOCOLS : undefined;
    const known = new WeakMap<ListenerConfig, Identity[]>();
    function identityFor(listener: ListenerConfig | undefined, name?: string): Identity | undefined {
      if (listener === undefined) return undefined;
      const identities = known.get(listener) ?? identitiesOf(listener, options, protocols);
      known.set(listener, identities);
      if (identities.length === 1 || name === undefined) return identities[0];
      return identities.find(({ certificate }) => certificate.checkHost(name) !== undefined) ?? identities[0];
    }

    const fallback = identityFor(listeners.find((listener) => listener.hostname === undefined))?.pair;
    const server = tls.createServer({
      ...options,
      cert: fallback?.certificate,
      key: fallback?.key,
      ALPNProtocols: protocols,
      requestCert: validation !== undefined,
      rejectUnauthorized: validation?.required ?? false,
      SNICallback: (name, callback) => {
        const identity = identityFor(this.#listenerFor(name), name);
        if (identity === undefined) callback(new Error('No listener has a certificate for this name'));
        else callback(null, identity.pair === fallback ? undefined : identity.context);
      },
    });
    server.on('tlsClientError', (_error, socket) => socket.destroy());
    return server.on('secureConnection', (socket) => this.#onSecure(socket));
  }

  #onSecure(socket: tls.TLSSocket): void {
    const validation = this.#validation;
    // Asked of unauthorised clients too: a bad signature leaves an error in OpenSSL's queue, which would fail the next
    // read, and this call clears it.
    const certificate = validation && socket.getPeerX509Certificate();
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
      });
  }
}
