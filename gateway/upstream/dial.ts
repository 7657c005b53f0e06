import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import type { BackendConfig, BackendTls, KeyPair } from '../config.ts';
import { causes, Failure } from '../engine/failure.ts';
import type { Dialling } from '../protocols/attempt.ts';
import { throttledWarning } from '../services/log.ts';
import { isLocalAddress, lookupRemoteOnly, prohibited } from './local-address.ts';

/** `tcp` is any protocol, in the backend's TLS if it has any. `raw` is never wrapped, as it is the client's own TLS. */
type Protocol = 'http/1.1' | 'h2' | 'tcp' | 'raw';

const warn = throttledWarning('A connection to a backend failed');

/** Node quotes an entry that has a comma in it, so such an entry equals no name. */
function hasAltName(certificate: tls.PeerCertificate, { type, value }: BackendTls['subjectAltNames'][number]): boolean {
  const entries = certificate.subjectaltname?.split(', ') ?? [];
  if (type === 'URI') return entries.includes(`URI:${value}`);
  return entries.some((entry) => entry.startsWith('DNS:')) && tls.checkServerIdentity(value, certificate) === undefined;
}

function tlsOptions(
  { hostname, authorities, subjectAltNames, unverified }: BackendTls,
  own: KeyPair | undefined,
): tls.ConnectionOptions {
  return {
    // Whatever a policy's bundle holds is trusted, also an intermediate without its root.
    secureContext: tls.createSecureContext({
      ca: authorities,
      allowPartialTrustChain: authorities !== undefined,
      cert: own?.certificate,
      key: own?.key,
    }),
    servername: net.isIP(hostname) === 0 ? hostname : undefined,
    ...(unverified && { rejectUnauthorized: false }),
    checkServerIdentity(_host, certificate) {
      if (subjectAltNames.length === 0) return tls.checkServerIdentity(hostname, certificate);
      if (subjectAltNames.some((name) => hasAltName(certificate, name))) return undefined;
      return new Error('The certificate has none of the subject alternative names of the BackendTLSPolicy');
    },
  };
}

function failureOf(error: NodeJS.ErrnoException, handshaking: boolean): Failure {
  if (error instanceof Failure) return error;
  // A name with several addresses fails with an AggregateError, which has a code and no message.
  const reason = error.message.trim() || error.code;
  if (handshaking) return new Failure(causes.upstreamTls, 'The TLS handshake with the backend failed', reason);
  if (error.syscall === 'getaddrinfo')
    return new Failure(causes.dnsError, "The backend's name did not resolve", reason);
  return new Failure(causes.connectionRefused, 'The backend could not be reached', reason);
}

function destroy(this: net.Socket): void {
  this.destroy();
}

/** How one backend's endpoints are reached. */
export class Dialler {
  readonly #config: BackendConfig;
  readonly #certificate: KeyPair | undefined;
  readonly #timeout: number;
  #tls: tls.ConnectionOptions | undefined;

  constructor(config: BackendConfig, certificate: KeyPair | undefined, timeout: number) {
    this.#config = config;
    this.#certificate = certificate;
    this.#timeout = timeout;
  }

  /** `preamble` is sent first, and outside any TLS. */
  dial(host: string, port: number, protocol: Protocol, preamble?: Buffer): Dialling {
    let socket: net.Socket | undefined;
    let handshaking = false;
    const timer = setTimeout(
      () => socket?.destroy(new Failure(causes.connectTimeout, 'The backend did not accept a connection in time')),
      this.#timeout,
    );
    const open = async (): Promise<net.Socket> => {
      const options = this.#netOptions(host, port, protocol);
      const secure = this.#tlsOptions(protocol);
      const plain = secure && !preamble ? tls.connect({ ...options, ...secure }) : net.connect(options);
      socket = plain.on('error', destroy);
      await once(plain, 'connect');
      if (preamble) {
        await new Promise((resolve) => plain.write(preamble, resolve));
        if (plain.destroyed) throw plain.errored ?? new Error('The connection closed at once');
        if (secure) socket = tls.connect({ ...secure, socket: plain }).on('error', destroy);
      }
      handshaking = secure !== undefined;
      if (handshaking) await once(socket, 'secureConnect');
      return socket.setNoDelay(true);
    };
    const explain = (error: Error): never => {
      const failure = failureOf(error, handshaking);
      if (failure.cause !== causes.cancelled) warn({ host, port, cause: failure.cause.name, reason: error.message });
      throw failure;
    };
    return {
      socket: open()
        .finally(() => clearTimeout(timer))
        .catch(explain),
      cancel: () => socket?.destroy(new Failure(causes.cancelled, 'The request was cancelled')),
    };
  }

  #netOptions(host: string, port: number, protocol: Protocol): net.TcpNetConnectOpts {
    const options: net.TcpNetConnectOpts = { host, port, keepAlive: true, keepAliveInitialDelay: 30_000 };
    if (protocol === 'tcp' || protocol === 'raw') options.allowHalfOpen = true;
    if (this.#config.refuseLocalAddresses) {
      if (net.isIP(host) !== 0 && isLocalAddress(host)) throw prohibited();
      options.lookup = lookupRemoteOnly;
    }
    return options;
  }

  #tlsOptions(protocol: Protocol): tls.ConnectionOptions | undefined {
    if (this.#config.tls === undefined || protocol === 'raw') return undefined;
    this.#tls ??= tlsOptions(this.#config.tls, this.#certificate);
    return { ...this.#tls, ALPNProtocols: protocol === 'tcp' ? undefined : [protocol] };
  }
}
