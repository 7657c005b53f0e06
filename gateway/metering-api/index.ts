// The metering API, which the operator and the admin server both serve. operator/ imports no other code of gateway/.
import type { RequestListener } from 'node:http';
import { promisify } from 'node:util';
import express, { type NextFunction, type Request, type Response } from 'express';
import { throttledWarning } from '../services/log.ts';
import { reasonOf } from '../services/redis/connect.ts';
import { ACCOUNT_OPERATIONS } from './accounts.ts';
import { BACKUP_OPERATIONS } from './backups.ts';
import { BALANCE_OPERATIONS } from './balances.ts';
import { ROOT } from './group.ts';
import { discoveryDocument, openApiDocument } from './openapi.ts';
import { type ApiOperation, type Host, MeteringError, parse, permissionFor } from './operation.ts';

export { usageInRedis } from '../filters/rate-limit/records/index.ts';
export type { RedisClient } from '../services/redis/connect.ts';
export { GROUP, VERSION } from './group.ts';
export { type Balances, type Host, MeteringError, type Permission, type Scope } from './operation.ts';
export { RedisConnection } from './redis.ts';

export const OPERATIONS: ApiOperation[] = [...ACCOUNT_OPERATIONS, ...BALANCE_OPERATIONS, ...BACKUP_OPERATIONS];

const MAX_BODY_BYTES = 64 * 1024;

const warn = throttledWarning('A call to the metering API failed');

export function meteringApi(host: Host): RequestListener {
  // Routing is exact, so that a path means here what it meant to the API server.
  const app = express()
    .disable('x-powered-by')
    .disable('etag')
    .enable('case sensitive routing')
    .enable('strict routing');
  app.use((_request, response, next) => {
    response.set({ 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff' });
    next();
  });
  const index = { paths: { [ROOT.slice(1)]: { serverRelativeURL: `/openapi/v3${ROOT}` } } };
  app.get('/openapi/v3', (_request, response) => response.json(index));
  app.get(['/openapi.json', `/openapi/v3${ROOT}`], (_request, response) => response.json(openApiDocument(OPERATIONS)));
  app.get(ROOT, (_request, response) => response.json(discoveryDocument(OPERATIONS)));
  for (const operation of OPERATIONS) {
    const path = `${ROOT}/namespaces/:namespace/${operation.path.replace(/\{(\w+)\}/g, ':$1')}`;
    app[operation.method](path, handlerOf(operation, host));
  }
  app.use(() => {
    throw new MeteringError(404, `The metering API has no such method and path; see /openapi/v3${ROOT}`);
  });
  app.use(fail);
  return app;
}

function handlerOf(operation: ApiOperation, host: Host): express.RequestHandler<Record<string, string>> {
  // Any content type is read as JSON, so that a bare `curl -d` works.
  const readBody = promisify(express.json({ type: () => true, limit: operation.maxBodyBytes ?? MAX_BODY_BYTES }));
  return async (request, response) => {
    const { namespace = '', name, policy } = request.params;
    await host.authorize({ ...permissionFor(operation), namespace, name: name ?? policy }, request);
    // kubectl adds `timeout`, which is for the API server.
    const { timeout: _, ...query } = request.query;
    const parameters = parse(operation.parameters, { ...query, ...request.params });
    if (operation.body) await readBody(request, response);
    const body = operation.body && parse(operation.body, request.body ?? {});
    response.status(operation.status ?? 200).json(await operation.run(host, parameters, body));
  };
}

function refusalFor(error: Error & { status?: number; type?: string; limit?: number }): MeteringError {
  if (error instanceof MeteringError) return error;
  // The parser's own message quotes the body, which may hold a credential.
  if (error.type === 'entity.parse.failed') return new MeteringError(400, 'The body is not a JSON object');
  if (error.type === 'entity.too.large')
    return new MeteringError(413, `The body may have at most ${error.limit} bytes`);
  if (error.name === 'UsageError') return new MeteringError(400, error.message);
  if (error.status !== undefined && error.status < 500) return new MeteringError(error.status, error.message);
  // Any other error comes from Redis or a worker, so a retry may succeed.
  warn({ reason: reasonOf(error) });
  return new MeteringError(503, reasonOf(error));
}

function fail(error: Error, _request: Request, response: Response, _next: NextFunction): void {
  const { status: code, message } = refusalFor(error);
  response.status(code).json({ kind: 'Status', apiVersion: 'v1', status: 'Failure', code, message });
}
