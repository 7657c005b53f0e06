import type { Socket } from 'node:net';
import type { Cancellation } from '../engine/cancellation.ts';
import { causes, Failure } from '../engine/failure.ts';
import type { SharedBackend } from './backend.ts';
import type { Endpoint } from './endpoint.ts';
import { proxyHeader, type SocketAddress } from './proxy-protocol.ts';
import type { UpstreamStats } from './stats.ts';

const MAX_ATTEMPTS = 4;

export interface RelayedClient {
  source: SocketAddress;
  /** Where it reached the gateway. */
  destination: SocketAddress;
  /** Set for TLS passthrough: its bytes are never wrapped, whatever TLS the backend's config asks for. */
  raw: boolean;
}

export interface Connected {
  socket: Socket;
  endpoint: Endpoint;
}

/**
 * Opens a connection that one client has to itself. It counts as its endpoint's load until `ended`. No byte of the
 * client's has left yet, so another endpoint may always be tried. It rejects with a Failure.
 */
export async function connect(
  backend: SharedBackend,
  { source, destination, raw }: RelayedClient,
  stats: UpstreamStats,
  ended: Cancellation,
): Promise<Connected> {
  if (backend.isFull) throw new Failure(causes.backendOverloaded, 'The backend has too many connections');
  const { port } = backend;
  const { hashOn, proxyProtocol } = backend.config.policy ?? {};
  const affinity = hashOn?.type === 'remoteAddress' ? { key: source.host } : undefined;
  const preamble = proxyProtocol ? proxyHeader(source, destination) : undefined;
  let failure: unknown = new Failure(causes.noEndpoints, 'The backend has no ready endpoint');
  const tried: object[] = [];
  while (tried.length < MAX_ATTEMPTS && !ended.cancelled) {
    const endpoint = backend.pick(affinity, tried.length > 0 ? tried : undefined);
    if (endpoint === undefined) break;
    const dialling = backend.dialler.dial(endpoint.host, endpoint.port, raw ? 'raw' : 'tcp', preamble);
    let isCounted = true;
    const release = (): void => {
      if (!isCounted) return;
      isCounted = false;
      endpoint.end();
      port.active--;
      dialling.cancel();
    };
    endpoint.begin();
    port.active++;
    ended.on(release);
    try {
      const socket = await dialling.socket;
      endpoint.health.succeeded();
      return { socket, endpoint };
    } catch (error) {
      release();
      if (!ended.cancelled) stats.failed(port, endpoint, true);
      failure = error;
      tried.push(endpoint.health);
    }
  }
  throw failure;
}
