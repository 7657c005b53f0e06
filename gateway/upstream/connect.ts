import type { Socket } from 'node:net';
import type { Cancellation } from '../engine/cancellation.ts';
import { causes, Failure } from '../engine/failure.ts';
import type { Limits } from '../services/limits.ts';
import type { SharedBackend } from './backend.ts';
import type { Endpoint } from './endpoint.ts';
import type { UpstreamStats } from './stats.ts';

const MAX_ATTEMPTS = 4;

/**
 * Opens a connection that one client has to itself. It counts as its endpoint's load until `ended`. No byte of the
 * client's has left yet, so another endpoint may always be tried. It rejects with a Failure.
 */
export async function connect(
  backend: SharedBackend,
  raw: boolean,
  limits: Limits,
  stats: UpstreamStats,
  ended: Cancellation,
): Promise<{ socket: Socket; endpoint: Endpoint }> {
  if (backend.active >= limits.backendRequests)
    throw new Failure(causes.backendOverloaded, 'The backend has too many connections');
  let failure: unknown = new Failure(causes.noEndpoints, 'The backend has no ready endpoint');
  const tried: Endpoint[] = [];
  while (tried.length < MAX_ATTEMPTS && !ended.cancelled) {
    const endpoint = backend.pick(tried.length > 0 ? tried : undefined);
    if (endpoint === undefined) break;
    const dialling = backend.dialler.dial(endpoint.host, endpoint.port, raw ? 'raw' : 'tcp');
    let isCounted = true;
    const release = (): void => {
      if (!isCounted) return;
      isCounted = false;
      endpoint.end();
      backend.active--;
      dialling.cancel();
    };
    endpoint.begin();
    backend.active++;
    ended.on(release);
    try {
      const socket = await dialling.socket;
      endpoint.succeeded();
      return { socket, endpoint };
    } catch (error) {
      release();
      if (!ended.cancelled) stats.failed(endpoint, true);
      failure = error;
      tried.push(endpoint);
    }
  }
  throw failure;
}
