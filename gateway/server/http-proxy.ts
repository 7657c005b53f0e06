import { hostOf } from '../engine/authority.ts';
import type { Exchange } from '../engine/exchange.ts';
import { causes, localReply, replyToError } from '../engine/failure.ts';
import type { Handler } from '../engine/filter.ts';
import type { HeaderList } from '../engine/headers.ts';
import { REQUEST_BYTES } from '../engine/holding.ts';
import type { Request, Router } from '../engine/request.ts';
import type { Answer } from '../engine/response.ts';
import { type Cause, Response } from '../engine/response.ts';
import { translateForGrpc } from '../protocols/grpc.ts';
import { type Edge, isGatewayHeader, newRequestId, sanitise } from '../protocols/sanitise.ts';
import type { ServerCallbacks } from '../protocols/server-callbacks.ts';
import type { Limits } from '../services/limits.ts';
import type { Telemetry } from '../services/telemetry/index.ts';
import type { Gate } from './overload/gate.ts';

/** One version of one Gateway, compiled. */
export interface CompiledRoutes {
  readonly router: Router;
  /** The hop loop. */
  readonly handler: Handler;
}

/** The part of the request path that runs once per client request, for one port. */
export class HttpProxy implements ServerCallbacks {
  readonly limits: Limits;
  /** Swapped whole; a request finishes on the one that it started with. */
  compiled: CompiledRoutes;
  readonly #telemetry: Telemetry;
  readonly #gate: Gate;
  readonly #edge: Edge;

  constructor(compiled: CompiledRoutes, telemetry: Telemetry, gate: Gate, limits: Limits, edge: Edge = {}) {
    this.compiled = compiled;
    this.limits = limits;
    this.#telemetry = telemetry;
    this.#gate = gate;
    this.#edge = edge;
  }

  handle(request: Request): Answer {
    const asksAboutServer = request.path === '*' && request.method === 'OPTIONS';
    // First, so that nothing further in sees a forged header or a second spelling of the path.
    const refusal = sanitise(request, this.#edge);
    // Outside the hop loop, so that all hops make one trace and one log line.
    this.#telemetry.observe(request);
    if (asksAboutServer) return serverOptions();
    if (refusal !== undefined) return refusal;
    request.exchange.memory.grew(REQUEST_BYTES);
    const { compiled } = this;
    const entry = this.#gate.enter(request.exchange);
    if (entry === undefined) return this.#run(request, compiled);
    return Promise.resolve(entry).then((cause) => (cause ? tryLater(cause) : this.#run(request, compiled)));
  }

  shedsLoad(peer: string): boolean {
    return this.#gate.refusesStream(peer);
  }

  #run(request: Request, compiled: CompiledRoutes): Answer {
    try {
      return this.#misdirected(request) ?? compiled.handler(request);
    } catch (error) {
      return replyToError(error);
    }
  }

  /** A TLS connection serves only the listener whose certificate it was shown (RFC 9110 section 7.4). */
  #misdirected(request: Request): Response | undefined {
    const { port, tls } = request.exchange.connection;
    const { router } = this.compiled;
    // The port may have turned from HTTP to HTTPS under an open connection.
    if (tls === undefined) return router.ports.get(port) === 'https' ? misdirected() : undefined;
    if (tls.hostAuthorities && hostOf(request.authority) !== hostOf(tls.serverName ?? '')) return misdirected();
    const wanted = router.listenerFor(port, request.authority);
    // A browser reuses a connection for any host on its certificate, also for one that a TLSRoute serves.
    if (wanted?.protocol === 'TLS') return misdirected();
    if (wanted === undefined || tls.serverName === undefined) return undefined;
    return wanted === router.listenerFor(port, tls.serverName) ? undefined : misdirected();
  }

  refused(request: Request): void {
    // It has not been sanitised, and the access log may read its headers.
    request.headers.deleteWhere(isGatewayHeader);
    this.#telemetry.observe(request);
  }

  finish(request: Request, response: Response): Response {
    request.exchange.runHeadHooks(response);
    translateForGrpc(request, response);
    returnRequestId(request.exchange, response.headers);
    return response;
  }
}

/**
 * The client gets the id of its own log line. It is added last, outside the cache, and replaces any other: a backend's own,
 * which is logged, or the one that a cached response was stored with.
 */
function returnRequestId(exchange: Exchange, headers: HeaderList): void {
  const other = headers.first('x-request-id');
  if (other !== undefined) {
    headers.delete('x-request-id');
    if (other !== exchange.requestId && exchange.hops.at(-1)?.upstream !== undefined) exchange.backendRequestId = other;
  }
  // `sanitise` has checked or made it, unless the codec refused the request first.
  exchange.requestId ||= newRequestId();
  headers.fields.push('x-request-id', 'X-Request-Id', exchange.requestId);
}

function misdirected(): Response {
  return localReply(causes.misdirected, 'This connection was opened for another host');
}

function tryLater(cause: Cause): Response {
  const response = localReply(cause, 'The gateway has no room for this request just now');
  response.headers.add('Retry-After', '1');
  return response;
}

/** `OPTIONS *` names no route, so it is the gateway's to answer (RFC 9110 section 9.3.7). */
function serverOptions(): Response {
  const response = new Response(200);
  response.headers.add('Proxy-Status', 'hopgate; error=proxy_internal_response; details="server_options"');
  return response;
}
