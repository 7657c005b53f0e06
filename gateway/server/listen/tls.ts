import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { PassThrough } from 'node:stream';
import tls from 'node:tls';
import type { ClientValidation, KeyPair, ListenerConfig } from '../../config.ts';
import type { ConnectionTls } from '../../engine/exchange.ts';
import { log } from '../../services/telemetry/log.ts';

interface Identity {
  pair: KeyPair;
  certificate: X509Certificate;
  context: tls.SecureContext;
}

type OnSecure = (socket: tls.TLSSocket, info: ConnectionTls) => void;

const PROTOCOLS = ['h2', 'http/1.1', 'http/1.0'];

function contextOptions(pair: KeyPair | undefined, validation: ClientValidation | undefined): tls.SecureContextOptions {
  // An empty list trusts nobody, where none at all would trust every public authority.
  return {
    cert: pair?.certificate,
    key: pair?.key,
    ca: validation?.authorities ?? [],
    minVersion: 'TLSv1.2',
    honorCipherOrder: true,
  };
}

function identitiesOf(listener: ListenerConfig, protocols: string[] | undefined): Identity[] {
  return (listener.tls?.certificates ?? []).flatMap((pair) => {
    try {
      const context = tls.createSecureContext(contextOptions(pair, listener.tls?.clientValidation));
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

function addressesOf(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
}

/**
 * One version of the TLS settings of a port's HTTPS listeners, or of its TLS listeners. A new version has new ticket keys,
 * so no session outlives its authorities.
 */
export class TlsTerminator {
  readonly #server: tls.Server;
  /** None for TLS listeners, as nobody knows what their backends speak. */
  readonly #protocols: string[] | undefined;
  readonly #identities = new WeakMap<ListenerConfig, Identity[]>();
  /** Handshakes under way, by their TCP addresses; bounded by `limits.connections`. */
  readonly #pending = new Map<string, OnSecure>();

  constructor(
    listeners: ListenerConfig[],
    validation: ClientValidation | undefined,
    listenerFor: (name: string) => ListenerConfig | undefined,
  ) {
    this.#protocols = listeners[0]?.protocol === 'HTTPS' ? PROTOCOLS : undefined;
    const catchAll = listeners.find((listener) => listener.hostname === undefined);
    this.#server = tls.createServer({
      ...contextOptions(catchAll && this.#identitiesOf(catchAll)[0]?.pair, validation),
      ALPNProtocols: this.#protocols,
      requestCert: validation !== undefined,
      rejectUnauthorized: validation?.required ?? false,
      SNICallback: (name, callback) => {
        const context = this.#contextFor(listenerFor(name), name);
        callback(context === undefined ? new Error('No listener has a certificate for this name') : null, context);
      },
    });
    this.#server.on('tlsClientError', (_error, socket) => socket.destroy());
    this.#server.on('secureConnection', (socket) => {
      // Asked of unauthorised clients too: a bad signature leaves an error in OpenSSL's queue, which would fail the next
      // read, and this call clears it.
      const certificate = socket.getPeerX509Certificate();
      // Node calls a resumed session authorised even if it never had a certificate.
      const clientVerified = socket.authorized && certificate !== undefined;
      const onSecure = this.#pending.get(addressesOf(socket));
      socket.disableRenegotiation();
      if (onSecure === undefined || (validation?.required && !clientVerified)) socket.destroy();
      else
        onSecure(socket, {
          serverName: socket.servername || (socket.isSessionReused() ? undefined : ''),
          clientVerified,
        });
    });
  }

  #identitiesOf(listener: ListenerConfig): Identity[] {
    const identities = this.#identities.get(listener) ?? identitiesOf(listener, this.#protocols);
    this.#identities.set(listener, identities);
    return identities;
  }

  #contextFor(listener: ListenerConfig | undefined, name: string): tls.SecureContext | undefined {
    if (listener === undefined) return undefined;
    const identities = this.#identitiesOf(listener);
    return (identities.find(({ certificate }) => certificate.checkHost(name) !== undefined) ?? identities[0])?.context;
  }

  accept(socket: Socket, onSecure: OnSecure): void {
    const key = addressesOf(socket);
    this.#pending.set(key, onSecure);
    socket.once('close', () => this.#pending.get(key) === onSecure && this.#pending.delete(key));
    this.#server.emit('connection', socket);
  }
}
