import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf } from '../../engine/error-message.ts';
import { log } from '../../services/log.ts';
import { createServer } from '../../services/node-http.ts';
import type { Metering, MeteringOptions } from './metering.ts';
import { answer, refusal } from './routes.ts';
import type { AdminReply, AdminTarget } from './target.ts';

export interface AdminServer {
  readonly port: number;
  close(): Promise<void>;
}

const METERING_PATHS = /^\/(?:apis\/|openapi)/;
const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT_MS = 10_000;

export async function startAdmin(
  host: string,
  port: number,
  target: AdminTarget,
  options: MeteringOptions = {},
): Promise<AdminServer> {
  const timeouts = { headersTimeout: REQUEST_TIMEOUT_MS, requestTimeout: REQUEST_TIMEOUT_MS };
  let metering: Promise<Metering> | undefined;
  const server = createServer(timeouts, async (request, response) => {
    if (METERING_PATHS.test(request.url ?? '')) {
      // On first use, as Express and zod would slow every start.
      metering ??= import('./metering.ts').then(({ adminMetering }) => adminMetering(target, options));
      return (await metering).serve(request, response);
    }
    send(response, await answer(target, request, options.localOnly ?? false).catch(replyToError));
    request.resume();
  });
  server.maxConnections = MAX_CONNECTIONS;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    const reason = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE' ? 'it is in use' : (cause as Error).message;
    throw new Error(`The admin server cannot listen on ${host}:${port}: ${reason}`, { cause });
  }
  server.on('error', (err) => log.error({ err }, 'The admin server failed to accept a connection'));
  return {
    port: (server.address() as AddressInfo).port,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
        void metering?.then(({ close }) => close());
      }),
  };
}

function send(response: ServerResponse, { status, type, body, headers }: AdminReply): void {
  response.writeHead(status, {
    'Content-Type': type,
    'Content-Length': Buffer.byteLength(body),
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    ...headers,
  });
  response.end(body);
}

/** The failure is a worker's or Redis's, so a retry may succeed. */
function replyToError(err: unknown): AdminReply {
  log.error({ err }, 'An admin request failed');
  return refusal(503, messageOf(err));
}
