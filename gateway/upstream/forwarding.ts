import { type Body, discard, isStream } from '../engine/body.ts';
import { causes, Failure, replyToError } from '../engine/failure.ts';
import type { Holding, Tally } from '../engine/holding.ts';
import { InboundBody } from '../engine/inbound-body.ts';
import type { Request, Response } from '../engine/message.ts';
import type { Span } from '../telemetry/span.ts';
import { endAttempt, startAttempt } from '../telemetry/spans.ts';
import type { Attempt, Stage } from './attempt.ts';
import type { Backend } from './backend.ts';
import type { Endpoint } from './endpoint.ts';
import type { UpstreamStats } from './stats.ts';

const MAX_ATTEMPTS = 4;
/** RFC 9110 section 9.2.2. */
const IDEMPOTENT = new Set(['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'TRACE']);

/** One request's way to a backend: it picks an endpoint, and tries again where that cannot do anything twice. */
export class Forwarding implements Attempt, Holding {
  readonly request: Request;
  abort: (() => void) | undefined = undefined;
  holding: Holding | undefined = undefined;
  /** The response's, which may still hold bytes when the backend is done. */
  #body: Body = undefined;
  readonly #backend: Backend;
  readonly #stats: UpstreamStats;
  #resolve: ((response: Response) => void) | undefined;
  /** Set while an attempt is under way. */
  #endpoint: Endpoint | undefined;
  #tried: Endpoint[] | undefined;
  #span: Span | undefined;

  constructor(request: Request, backend: Backend, stats: UpstreamStats, resolve: (response: Response) => void) {
    this.request = request;
    this.#backend = backend;
    this.#stats = stats;
    this.#resolve = resolve;
  }

  start(endpoint: Endpoint): void {
    this.request.exchange.hold(this);
    this.#try(endpoint, false);
    this.request.signal.on(() => this.#cancel());
  }

  #try(endpoint: Endpoint, onNewConnection: boolean): void {
    const { request } = this;
    this.#endpoint = endpoint;
    this.#count(endpoint, 1);
    request.hop.upstream = endpoint.name;
    this.#span = startAttempt(request, endpoint.host, endpoint.port, request.resends + (this.#tried?.length ?? 0));
    if (this.#backend.config.protocol === 'h2c' && request.tunnel === undefined) endpoint.http2.send(this);
    else if (onNewConnection) endpoint.http1.sendOnNew(this);
    else endpoint.http1.send(this);
  }

  #count(endpoint: Endpoint, change: number): void {
    endpoint.active += change;
    this.#backend.active += change;
    this.#stats.active += change;
  }

  tally(tally: Tally): void {
    this.holding?.tally(tally);
    if (this.#body instanceof InboundBody) this.#body.tally(tally);
  }

  respond(response: Response): void {
    this.#body = response.body;
    const endpoint = this.#endpoint as Endpoint;
    if (response.status < 500) endpoint.succeeded();
    else this.#stats.failed(endpoint, false);
    this.#settle(response);
  }

  #settle(response: Response): void {
    if (this.#span !== undefined) endAttempt(this.#span, response);
    this.#resolve?.(response);
    this.#resolve = undefined;
  }

  done(): void {
    if (this.#endpoint !== undefined) this.#count(this.#endpoint, -1);
    this.#endpoint = this.abort = this.holding = undefined;
  }

  fail(error: unknown, stage: Stage): void {
    const endpoint = this.#endpoint as Endpoint;
    const { request } = this;
    const reply = replyToError(error);
    this.done();
    if (stage === 'unsent' || stage === 'sent') this.#stats.failed(endpoint, stage === 'unsent');
    this.#tried = [...(this.#tried ?? []), endpoint];
    const next = this.#nextEndpoint(endpoint, stage, this.#tried);
    if (next === undefined) {
      discard(request.body);
      this.#settle(reply);
      return;
    }
    endAttempt(this.#span, reply);
    this.#stats.retries.value++;
    this.#try(next, stage === 'stale');
  }

  #nextEndpoint(failed: Endpoint, stage: Stage, tried: Endpoint[]): Endpoint | undefined {
    const { method, body, signal } = this.request;
    if (tried.length === MAX_ATTEMPTS || signal.cancelled) return undefined;
    if (stage === 'unsent') return this.#backend.pick(tried);
    const harmless = stage === 'refused' || (stage === 'stale' && IDEMPOTENT.has(method));
    return harmless && !isStream(body) ? (this.#backend.pick(tried) ?? failed) : undefined;
  }

  #cancel(): void {
    if (this.#endpoint === undefined) return;
    this.abort?.();
    this.done();
    if (this.#resolve === undefined) return;
    discard(this.request.body);
    this.#settle(replyToError(new Failure(causes.cancelled, 'The request was cancelled')));
  }
}
