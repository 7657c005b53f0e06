import net from 'node:net';
import tls from 'node:tls';
import type { BackendConfig, BackendTls, KeyPair } from '../config.ts';
import { causes, Failure } from '../engine/failure.ts';
import type { Dialling } from '../protocols/attempt.ts';
import { throttledWarning } from '../services/telemetry/log.ts';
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
  { hostname, authorities, subjectAltNames }: BackendTls,
  own: KeyPair | undefined,
): tls.ConnectionOptions {
  return {
    secureContext: tls.createSecureContext({ ca: authorities, cert: own?.certificate, key: own?.key }),
    servername: net.isIP(hostname) === 0 ? hostname : undefined,
    checkServerIdentity(_host, certificate) {
      if (subjectAltNames.length === 0) return tls.checkServerIdentity(hostname, certificate);
      if (subjectAltNames.some((name) => hasAltName(certificate, name))) return undefined;
      return new Error('The certificate has none of the subject alternative names of the BackendTLSPolicy');
    },
  };
}

function failureOf(error: NodeJS.ErrnoException, handshaking: boolean): Failure {
  if (error instanceof Failure) return error;
  if (handshaking) return new Failure(causes.upstreamTls, 'The TLS handshake with the backend failed');
  if (error.syscall === 'getaddrinfo') return new Failure(causes.dnsError, "The backend's name did not resolve");
  return new Failure(causes.connectionRefused, 'The backend could not be reached');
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

  dial(host: string, port: number, protocol: Protocol): Dialling {
    let socket: net.Socket | undefined;
    let handshaking = false;
    let timer: NodeJS.Timeout | undefined;
    const connecting = new Promise<net.Socket>((resolve, reject) => {
      const opened = this.#open(host, port, protocol);
      socket = opened;
      timer = setTimeout(
        () => opened.destroy(new Failure(causes.connectTimeout, 'The backend did not accept a connection in time')),
        this.#timeout,
      );
      opened.on('error', reject);
      opened.once('connect', () => {
        handshaking = true;
      });
      opened.once(opened instanceof tls.TLSSocket ? 'secureConnect' : 'connect', () => {
        // Or the connection would keep all of this alive.
        resolve(opened.off('error', reject).on('error', destroy).setNoDelay(true));
      });
    });
    const explain = (error: Error): never => {
      const failure = failureOf(error, handshaking);
      if (failure.cause !== causes.cancelled) warn({ host, port, cause: failure.cause.name, reason: error.message });
      throw failure;
    };
    return {
      socket: connecting.finally(() => clearTimeout(timer)).catch(explain),
      cancel: () => socket?.destroy(new Failure(causes.cancelled, 'The request was cancelled')),
    };
  }

  #open(host: string, port: number, protocol: Protocol): net.Socket {
    const config = this.#config;
    const isRelayed = protocol === 'tcp' || protocol === 'raw';
    const options: net.TcpNetConnectOpts = { host, port, keepAlive: true, keepAliveInitialDelay: 30_000 };
    if (isRelayed) options.allowHalfOpen = true;
    if (config.refuseLocalAddresses) {
      if (net.isIP(host) !== 0 && isLocalAddress(host)) throw prohibited();
      options.lookup = lookupRemoteOnly;
    }
    if (config.tls === undefined || protocol === 'raw') return net.connect(options);
    this.#tls ??= tlsOptions(config.tls, this.#certificate);
    return tls.connect({ ...options, ...this.#tls, ALPNProtocols: isRelayed ? undefined : [protocol] });
  }
}
