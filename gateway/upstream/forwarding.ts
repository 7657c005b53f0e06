import { type Body, discard, isStream } from '../engine/body.ts';
import { causes, Failure, replyToError } from '../engine/failure.ts';
import type { Holding, Tally } from '../engine/holding.ts';
import type { Request } from '../engine/request.ts';
import type { Response } from '../engine/response.ts';
import type { Span } from '../engine/span.ts';
import type { Attempt, Stage } from '../protocols/attempt.ts';
import { InboundBody } from '../protocols/inbound-body.ts';
import { endAttempt, startAttempt } from '../services/telemetry/spans.ts';
import type { Backend } from './backend.ts';
import type { Endpoint } from './endpoint.ts';
import { KeptBody } from './kept-body.ts';
import type { Affinity } from './selection.ts';
import type { ServicePort } from './service-ports.ts';
import type { UpstreamStats } from './stats.ts';

const MAX_ATTEMPTS = 4;
/** Refusals have their own limit, as the backend did no work and is not at fault. */
const MAX_REFUSALS = 8;
/** An HTTP/2 backend that takes one request per connection displaces the last stream of a full connection 127 times. */
const MAX_DISPLACEMENTS = 256;
/** RFC 9110 section 9.2.2. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'TRACE']);

export function isIdempotent(method: string): boolean {
  return IDEMPOTENT.has(method);
}

/**
 * Forwards one request to a backend. It picks an endpoint, and retries only where the request cannot take effect twice.
 */
export class Forwarding implements Attempt, Holding {
  readonly request: Request;
  abort: (() => void) | undefined = undefined;
  holding: Holding | undefined = undefined;
  /** The response's body, which may still hold bytes when the backend is done. */
  #body: Body = undefined;
  readonly #backend: Backend;
  /** Captured at the start, so that the count that was incremented is the one decremented. */
  readonly #port: ServicePort;
  readonly #affinity: Affinity | undefined;
  readonly #stats: UpstreamStats;
  #resolve: ((response: Response) => void) | undefined;
  /** Set while an attempt is under way. */
  #endpoint: Endpoint | undefined;
  /** The health of each endpoint that has failed it. */
  #tried: object[] | undefined;
  #refusals = 0;
  #displacements = 0;
  #kept: KeptBody | undefined;
  #span: Span | undefined;

  constructor(
    request: Request,
    backend: Backend,
    affinity: Affinity | undefined,
    stats: UpstreamStats,
    resolve: (response: Response) => void,
  ) {
    this.request = request;
    this.#backend = backend;
    this.#port = backend.shared.port;
    this.#affinity = affinity;
    this.#stats = stats;
    this.#resolve = resolve;
  }

  start(endpoint: Endpoint): void {
    this.request.exchange.hold(this);
    this.#try(endpoint, undefined);
    this.request.signal.on(() => this.#cancel());
  }

  /** `after` is how far the attempt before this one got. */
  #try(endpoint: Endpoint, after: Stage | undefined): void {
    const { request } = this;
    this.#endpoint = endpoint;
    endpoint.begin();
    this.#count(1);
    request.hop.upstream = endpoint.name;
    if (this.#affinity?.earlier !== undefined) request.attempts?.endpoints.push(endpoint.health);
    const resends = (this.#tried?.length ?? 0) + this.#refusals + this.#displacements;
    this.#span = startAttempt(request, endpoint.host, endpoint.port, request.resends + resends);
    if (this.#span !== undefined) this.#describe(this.#span, endpoint);
    if (this.#backend.shared.config.protocol === 'h2c' && request.tunnel === undefined)
      this.#sendOverHttp2(endpoint, after);
    else if (after === 'stale') endpoint.http1.sendOnNew(this);
    else endpoint.http1.send(this);
  }

  #describe(span: Span, endpoint: Endpoint): void {
    const { id, config } = this.#backend.shared;
    if (config.policy !== undefined) span.set('hopgate.backend.policy', config.policy.ids.join(', '));
    if (config.policy?.standby) span.set('hopgate.backend.standby', id);
    if (this.#affinity?.session?.health === endpoint.health) span.set('hopgate.endpoint.chosen_by', 'session');
    else if (this.#affinity?.key !== undefined) span.set('hopgate.endpoint.chosen_by', 'hash');
  }

  #sendOverHttp2({ http2 }: Endpoint, after: Stage | undefined): void {
    const { request } = this;
    if (this.#kept === undefined && isStream(request.body)) {
      this.#kept = new KeptBody(request.body, request);
      request.body = this.#kept.open();
    }
    if (after === undefined) http2.send(this);
    else http2.sendAgain(this, after === 'stale');
  }

  #count(change: number): void {
    this.#port.active += change;
    this.#stats.active += change;
  }

  tally(tally: Tally): void {
    this.holding?.tally(tally);
    if (this.#body instanceof InboundBody) this.#body.tally(tally);
  }

  respond(response: Response): void {
    this.#body = response.body;
    const endpoint = this.#endpoint as Endpoint;
    const { status, headers } = response;
    if (status < 500) endpoint.health.succeeded();
    else this.#stats.failed(this.#port, endpoint, false);
    if (status === 429 || status === 503) this.#port.pause(headers.first('retry-after'));
    const { shared } = this.#backend;
    const session = this.request.sessions?.get(shared.id);
    const tag = session && shared.tagOf(endpoint);
    if (tag !== undefined) session?.answeredBy(tag);
    this.#settle(response);
  }

  #settle(response: Response): void {
    this.#kept?.release();
    if (this.#span !== undefined) endAttempt(this.#span, response);
    this.#resolve?.(response);
    this.#resolve = undefined;
  }

  done(): void {
    if (this.#endpoint !== undefined) {
      this.#endpoint.end();
      this.#count(-1);
    }
    this.#endpoint = this.abort = this.holding = undefined;
  }

  fail(error: unknown, stage: Stage): void {
    const endpoint = this.#endpoint as Endpoint;
    const { request } = this;
    const reply = replyToError(error);
    this.done();
    if (stage === 'sent' || stage === 'stale') request.hop.wentUnanswered = true;
    if (stage === 'unsent' || stage === 'busy' || stage === 'sent')
      this.#stats.failed(this.#port, endpoint, stage === 'unsent');
    const notBegun = stage === 'refused' || stage === 'displaced';
    const next = notBegun ? this.#afterRefusal(endpoint, stage) : this.#afterFailure(endpoint, stage);
    if (next === undefined || request.signal.cancelled) {
      discard(request.body);
      this.#settle(reply);
      return;
    }
    endAttempt(this.#span, reply);
    this.#stats.resends.value++;
    request.hop.retries++;
    if (notBegun && this.#kept !== undefined) request.body = this.#kept.open();
    this.#try(next, stage);
  }

  #afterFailure(failed: Endpoint, stage: Stage): Endpoint | undefined {
    const { method, body, atMostOnce } = this.request;
    const tried = [...(this.#tried ?? []), failed.health];
    this.#tried = tried;
    if (tried.length === MAX_ATTEMPTS) return undefined;
    if (stage === 'unsent' || stage === 'busy') return this.#backend.pick(this.#affinity, tried);
    const harmless = stage === 'stale' && isIdempotent(method) && !isStream(body) && !atMostOnce;
    return harmless ? (this.#backend.pick(this.#affinity, tried) ?? failed) : undefined;
  }

  #afterRefusal(refuser: Endpoint, stage: 'refused' | 'displaced'): Endpoint | undefined {
    if (this.#kept?.canResend === false) return undefined;
    if (stage === 'displaced')
      return ++this.#displacements < MAX_DISPLACEMENTS
        ? (this.#backend.pick(this.#affinity, this.#tried) ?? refuser)
        : undefined;
    if (++this.#refusals === MAX_REFUSALS) return undefined;
    // An endpoint that is failing is a worse choice than one that answers, even with a refusal.
    const other = this.#backend.pick(this.#affinity, [...(this.#tried ?? []), refuser.health]);
    return other?.health.failingUntil === 0 && !other.health.unhealthy ? other : refuser;
  }

  #cancel(): void {
    const endpoint = this.#endpoint;
    if (endpoint === undefined) return;
    const hasConnection = this.holding !== undefined;
    this.abort?.();
    this.done();
    if (this.#resolve === undefined) return;
    const { hop, exchange } = this.request;
    if (hasConnection) hop.wentUnanswered = true;
    // The client is still connected, so it was one of the rule's timeouts that cancelled the request.
    if (hop.route.timed && exchange.ending === undefined) this.#stats.failed(this.#port, endpoint, false);
    discard(this.request.body);
    this.#settle(replyToError(new Failure(causes.cancelled, 'The request was cancelled')));
  }
}
