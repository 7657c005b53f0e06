import { causes, localReply, replyToError } from './engine/failure.ts';
import type { Answer, Handler } from './engine/filter.ts';
import type { Front } from './engine/front.ts';
import { translateForGrpc } from './engine/grpc.ts';
import { REQUEST_BYTES } from './engine/holding.ts';
import type { Limits } from './engine/limits.ts';
import { type Request, Response } from './engine/message.ts';
import { grew, isCrowded, pressure } from './engine/pressure.ts';
import type { Router } from './engine/route.ts';
import { sanitise } from './engine/sanitise.ts';
import { finishRateLimits } from './filters/rate-limit/index.ts';
import type { Telemetry } from './telemetry/index.ts';

/** One version of one Gateway, compiled. */
export interface Site {
  readonly router: Router;
  /** The hop loop. */
  readonly handler: Handler;
}

/** The part of the request path that runs once per client request, for one port. */
export class Entrance implements Front {
  readonly limits: Limits;
  /** Swapped whole; a request finishes on the one that it started with. */
  site: Site;
  readonly #telemetry: Telemetry;
  readonly #trustedProxies: number;
  readonly #mergeSlashes: boolean;

  constructor(site: Site, telemetry: Telemetry, limits: Limits, trustedProxies: number, mergeSlashes: boolean) {
    this.#mergeSlashes = mergeSlashes;
    this.site = site;
    this.limits = limits;
    this.#telemetry = telemetry;
    this.#trustedProxies = trustedProxies;
  }

  handle(request: Request): Answer {
    const asksAboutServer = request.path === '*' && request.method === 'OPTIONS';
    // First, so that nothing further in sees a forged header or a second spelling of the path.
    const refusal = sanitise(request, this.#trustedProxies, this.#mergeSlashes);
    // Outside the hop loop, so that all hops make one trace and one log line.
    this.#telemetry.observe(request);
    if (asksAboutServer) return serverOptions();
    if (refusal !== undefined) return refusal;
    grew(REQUEST_BYTES);
    const { site } = this;
    if (!isCrowded()) {
      request.exchange.begin();
      return this.#run(request, site);
    }
    const mayBegin = pressure.enter(request.exchange);
    const proceed = (admitted: boolean): Answer => (admitted ? this.#run(request, site) : outOfMemory());
    return typeof mayBegin === 'boolean' ? proceed(mayBegin) : mayBegin.then(proceed);
  }

  #run(request: Request, site: Site): Answer {
    try {
      return this.#misdirected(request) ?? site.handler(request);
    } catch (error) {
      return replyToError(error);
    }
  }

  /** A TLS connection serves only the listener whose certificate it was shown (RFC 9110 section 7.4). */
  #misdirected(request: Request): Response | undefined {
    const { port, tls } = request.exchange.connection;
    const { router } = this.site;
    // The port may have turned from HTTP to HTTPS under an open connection.
    if (tls === undefined ? router.ports.get(port) !== 'https' : tls.serverName === undefined) return undefined;
    const wanted = router.listenerFor(port, request.authority);
    if (tls?.serverName !== undefined && (wanted === undefined || wanted === router.listenerFor(port, tls.serverName)))
      return undefined;
    return localReply(causes.misdirected, 'This connection was opened for another host');
  }

  refused(request: Request): void {
    this.#telemetry.observe(request);
  }

  finish(request: Request, response: Response): Response {
    finishRateLimits(request.exchange, response);
    translateForGrpc(request, response);
    return response;
  }
}

function outOfMemory(): Response {
  const response = localReply(causes.memoryFull, 'The gateway has no memory left for another request');
  response.headers.add('Retry-After', '1');
  return response;
}

/** `OPTIONS *` names no route, so it is the gateway's to answer (RFC 9110 section 9.3.7). */
function serverOptions(): Response {
  const response = new Response(200);
  response.headers.add('Proxy-Status', 'hopgate; error=proxy_internal_response; details="server_options"');
  return response;
}
