import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express, { type ErrorRequestHandler, type Express, type RequestHandler, type Response } from 'express';
import type { GatewayConfig, PurgeTarget } from '../config.ts';
import { hostOf } from '../engine/authority.ts';
import { createServer } from '../node-http.ts';
import { log } from '../telemetry/log.ts';
import type { MetricsSnapshot } from '../telemetry/snapshot.ts';
import { publicConfig } from './public-config.ts';
import { readPurgeRequest } from './purge-request.ts';

export interface AdminTarget {
  ready(): boolean;
  configs(): GatewayConfig[];
  /** One for each process. */
  metrics(): Promise<MetricsSnapshot[]>;
  purge(target: PurgeTarget): Promise<{ removed: number }>;
}

export interface AdminOptions {
  /** For a pod, whose port the whole cluster can reach: `/config` and `/cache/purge` serve only loopback peers. */
  localOnly?: boolean | undefined;
}

export interface AdminServer {
  readonly port: number;
  close(): Promise<void>;
}

const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT_MS = 10_000;

export async function startAdmin(
  host: string,
  port: number,
  target: AdminTarget,
  options: AdminOptions = {},
): Promise<AdminServer> {
  const timeouts = { headersTimeout: REQUEST_TIMEOUT_MS, requestTimeout: REQUEST_TIMEOUT_MS };
  const server = createServer(timeouts, adminApp(target, options));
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
      }),
  };
}

function adminApp(target: AdminTarget, { localOnly }: AdminOptions): Express {
  const app = express().disable('x-powered-by').disable('etag');
  app.use((_request, response, next) => {
    response.set({ 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff' });
    next();
  });
  if (localOnly) app.use(['/config', '/cache/purge'], refuseRemotePeers);

  app.get('/healthz', (_request, response) => response.type('text').send('ok\n'));
  app.get('/readyz', (_request, response) => {
    const ready = target.ready();
    response.status(ready ? 200 : 503);
    response.type('text').send(ready ? 'ready\n' : 'not ready\n');
  });
  app.get('/metrics', async (_request, response) => {
    const { PROMETHEUS_CONTENT_TYPE, prometheusText } = await import('../telemetry/prometheus.ts');
    response.type(PROMETHEUS_CONTENT_TYPE).send(prometheusText(await target.metrics()));
  });
  app.get('/config', refuseRebinding, (_request, response) => {
    response.type('json').send(`${publicConfig(target.configs())}\n`);
  });
  // Any content type is read as JSON, so that a bare `curl -d` works. Browsers are kept out by their own headers.
  const json = express.json({ type: () => true, limit: '32kb', strict: false });
  app.post('/cache/purge', refuseBrowsers, json, async (request, response) => {
    const purge = readPurgeRequest(request.body);
    if (typeof purge === 'string') refuse(response, 400, purge);
    else response.json(await target.purge(purge));
  });

  app.all(['/healthz', '/readyz', '/metrics', '/config'], onlyMethods('GET, HEAD'));
  app.all('/cache/purge', onlyMethods('POST'));
  app.use((_request, response) => {
    refuse(response, 404, 'The admin routes are GET /healthz, /readyz, /metrics and /config, and POST /cache/purge');
  });
  return app.use(reportError);
}

function refuse(response: Response, status: number, error: string): void {
  response.status(status).json({ error });
}

function onlyMethods(allowed: string): RequestHandler {
  return (_request, response) => refuse(response.set('Allow', allowed), 405, `This route takes only ${allowed}`);
}

const refuseRemotePeers: RequestHandler = ({ socket }, response, next) => {
  if (/^(?:(?:::ffff:)?127\.|::1$)/.test(socket.remoteAddress ?? '')) next();
  else refuse(response, 403, 'This route answers only from inside the pod: use `kubectl port-forward`');
};

/** Browsers put Origin on every POST, from a form or a script, and no page has any business here. */
const refuseBrowsers: RequestHandler = ({ headers }, response, next) => {
  if (headers.origin === undefined && headers['sec-fetch-site'] === undefined) next();
  else refuse(response, 403, 'A web page may not purge the cache: use `hopgate purge` or curl');
};

/** A page can point its own DNS name at this address, and then read what it serves as same-origin. */
const refuseRebinding: RequestHandler = ({ headers }, response, next) => {
  const isAddress = /^(?:localhost|[\d.]+|\[.*\])$/.test(hostOf(headers.host ?? ''));
  if (isAddress || !headers['user-agent']?.startsWith('Mozilla/')) next();
  else refuse(response, 403, 'In a browser, open this page by IP address or as localhost');
};

const reportError: ErrorRequestHandler = (error, _request, response, _next) => {
  const message = error instanceof Error ? error.message : String(error);
  if (error?.type === 'entity.parse.failed') return refuse(response, 400, `The body is not JSON: ${message}`);
  if (error?.status >= 400 && error.status < 500) return refuse(response, error.status, message);
  log.error({ err: error }, 'An admin request failed');
  // What can fail here is a worker or Redis, and either may be back for the next try.
  refuse(response, 503, message);
};
