import type { HeaderList } from '../engine/headers.ts';
import type { Request } from '../engine/request.ts';
import type { Cause, Response } from '../engine/response.ts';

const GRPC_CONTENT_TYPE = /^application\/grpc(?:$|[+;])/i;
const UNKNOWN = 2;
const CODES: Record<number, number> = {
  400: 3, // INVALID_ARGUMENT
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  404: 12, // UNIMPLEMENTED
  408: 4, // DEADLINE_EXCEEDED
  413: 8, // RESOURCE_EXHAUSTED
  421: 14, // UNAVAILABLE
  429: 8,
  431: 8,
  499: 1, // CANCELLED
  500: 13, // INTERNAL
  501: 12,
  502: 14,
  503: 14,
  504: 4,
};

export function isGrpc(headers: HeaderList | undefined): boolean {
  return GRPC_CONTENT_TYPE.test(headers?.get('content-type') ?? '');
}

function codeFor(cause: Cause): number {
  // The Gateway API asks for UNAVAILABLE where a GRPCRoute's backend is invalid.
  return cause.error === 'proxy_configuration_error' ? 14 : (CODES[cause.status] ?? UNKNOWN);
}

/** gRPC clients read only their own statuses, so an error that the gateway made goes to them as one, with no body. */
export function translateForGrpc(request: Request, response: Response): void {
  const { cause, body, headers } = response;
  if (cause === undefined || cause.status < 400 || !isGrpc(request.headers)) return;
  const message = Buffer.isBuffer(body) ? body.toString().trim() : cause.name;
  headers.set('Content-Type', 'application/grpc').set('grpc-status', String(codeFor(cause)));
  headers.set('grpc-message', message.replace(/[^ -$&-~]+/g, encodeURIComponent));
  response.status = 200;
  response.body = undefined;
}
