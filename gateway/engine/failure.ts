import { BodyCancelled } from './body.ts';
import { ExpectedError } from './expected-error.ts';
import { reportFault } from './faults.ts';
import { HeaderList } from './headers.ts';
import type { Cause } from './response.ts';
import { Response } from './response.ts';

function cause(name: string, status: number, error: string): Cause {
  return { name, status, error };
}

/** The causes that belong to no one feature. */
export const causes = {
  badRequest: cause('bad_request', 400, 'http_request_error'),
  noRoute: cause('no_route', 404, 'destination_not_found'),
  requestTimeout: cause('request_timeout', 408, 'http_request_error'),
  requestTooLarge: cause('request_too_large', 413, 'http_request_error'),
  expectationFailed: cause('expectation_failed', 417, 'http_request_error'),
  misdirected: cause('misdirected_request', 421, 'http_request_error'),
  tooManyPipelined: cause('too_many_pipelined', 429, 'http_request_denied'),
  headersTooLarge: cause('headers_too_large', 431, 'http_request_error'),
  notImplemented: cause('not_implemented', 501, 'http_request_error'),
  versionNotSupported: cause('version_not_supported', 505, 'http_request_error'),
  tooManyConnections: cause('too_many_connections', 503, 'connection_limit_reached'),
  overloaded: cause('overloaded', 503, 'proxy_internal_error'),
  memoryFull: cause('memory_full', 503, 'proxy_internal_error'),
  stalled: cause('stalled_memory_short', 503, 'proxy_internal_error'),
  cancelled: cause('cancelled', 499, 'http_request_error'),
  invalidConfig: cause('invalid_config', 500, 'proxy_configuration_error'),
  internalError: cause('internal_error', 500, 'proxy_internal_error'),
  responseTooLarge: cause('response_too_large', 500, 'http_response_body_size'),
  noEndpoints: cause('no_endpoints', 503, 'destination_unavailable'),
  backendOverloaded: cause('backend_overloaded', 503, 'connection_limit_reached'),
  dnsError: cause('dns_error', 502, 'dns_error'),
  addressProhibited: cause('address_prohibited', 502, 'destination_ip_prohibited'),
  connectionRefused: cause('connection_refused', 503, 'connection_refused'),
  connectTimeout: cause('connect_timeout', 504, 'connection_timeout'),
  upstreamTls: cause('upstream_tls_error', 502, 'tls_protocol_error'),
  upstreamReset: cause('upstream_reset', 502, 'connection_terminated'),
  upstreamProtocol: cause('upstream_protocol_error', 502, 'http_protocol_error'),
  upstreamTimeout: cause('upstream_timeout', 504, 'http_response_timeout'),
} as const satisfies Record<string, Cause>;

/** Thrown, or given to a body's reader, to end a request with that cause. The client reads the message. */
export class Failure extends ExpectedError {
  override readonly cause: Cause;
  /** For the log: the message, and the `reason` that no client is told, as it may name what is private. */
  readonly detail: string;

  constructor(cause: Cause, message: string, reason?: string) {
    super(message);
    this.cause = cause;
    this.detail = reason === undefined ? message : `${message}: ${reason}`;
  }
}

/** For a request that is cut to make room, before its response has begun. */
export function shedFailure(cause: Cause): Failure {
  return new Failure(cause, 'The gateway is full, and cut this request to make room');
}

export function proxyStatus(cause: Cause): string {
  return `hopgate; error=${cause.error}; details="${cause.name}"`;
}

/** The gateway's own reply. The client reads `message`, so it names nothing private. */
export function localReply(cause: Cause, message: string, detail: string = message): Response {
  const headers = new HeaderList()
    .add('Content-Type', 'text/plain; charset=utf-8')
    .add('X-Content-Type-Options', 'nosniff')
    .add('Cache-Control', 'no-store')
    .add('Proxy-Status', proxyStatus(cause));
  const response = new Response(cause.status, headers, Buffer.from(`${message}\n`));
  response.cause = cause;
  response.detail = detail;
  return response;
}

/** The one place where anything thrown becomes a response. */
export function replyToError(error: unknown): Response {
  if (error instanceof Failure) return localReply(error.cause, error.message, error.detail);
  if (error instanceof BodyCancelled) return localReply(causes.cancelled, 'The request was cancelled');
  reportFault(error, 'A request failed with an unexpected error');
  return localReply(causes.internalError, 'The gateway failed to handle this request');
}
