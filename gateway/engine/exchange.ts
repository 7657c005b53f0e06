import { Cancellation } from './cancellation.ts';
import { Failure } from './failure.ts';
import { reportFault } from './faults.ts';
import type { HeaderList } from './headers.ts';
import type { Holding, Tally } from './holding.ts';
import type { Identity } from './identity.ts';
import { type Memory, UNLIMITED } from './memory.ts';
import type { Cause, Response } from './response.ts';
import { type Answer, mapAnswer } from './response.ts';
import type { Route } from './route.ts';
import { ifSampled, type Propagation, type Span } from './span.ts';

/** What is known of a client's connection. */
export interface Connection {
  /** The peer, or the one that the PROXY protocol named. An IPv4 address is never in its IPv6-mapped form. */
  readonly address: string;
  /** The listeners' port as configured. */
  readonly port: number;
  readonly tls: ConnectionTls | undefined;
  /** @internal Fires when it closes. Unset where there is no socket, as in `explain`. */
  readonly closed?: Cancellation;
  /** @internal Unset likewise. */
  readonly memory?: Memory;
}

export interface ConnectionTls {
  /** Empty where the client sent none. Undefined where it is not known: Node forgets it when TLS 1.2 resumes a session. */
  readonly serverName: string | undefined;
  /** Whether the client showed a certificate that this port's authorities vouch for. */
  readonly clientVerified: boolean;
  /** Set where a route's authorities were asked instead, whose word holds for `serverName` alone. */
  readonly hostAuthorities?: readonly string[];
  /** The distinguished names in that certificate, where it did. */
  readonly client?: { readonly subject: string; readonly issuer: string };
}

/** What is known of a connection before any of its bytes are passed on. */
export interface ConnectionStart {
  readonly address: string;
  readonly port: number;
  /** From its ClientHello; empty where there is none. */
  readonly serverName: string;
}

export type Protocol = 'HTTP/1.0' | 'HTTP/1.1' | 'HTTP/2';

/** `client_aborted`: the client left or stalled. `failed`: the response was cut off from our side. */
export type Ending = 'complete' | 'client_aborted' | 'failed';

export interface HopRecord {
  readonly route: Route;
  /** How the request came to this hop. */
  readonly via: 'client' | 'follow' | 'handoff' | 'filter';
  status: number | undefined;
  /** `host:port` of the last endpoint tried. */
  upstream: string | undefined;
  /** @internal How often the request was sent again, by its rule's `retry` or after a connection failed. */
  retries: number;
  /** @internal Whether a backend was sent the request and gave no answer, in any attempt. */
  wentUnanswered?: boolean;
  /** What its AccessPolicy made of the request: `allowed`, `preflight`, or the cause of a refusal. */
  access: string | undefined;
  /** The cache's outcome, where the route has a cache. */
  cache: string | undefined;
  /** Why a redirect that this hop asked for was not followed. */
  redirectRefused: string | undefined;
}

export type ResponseHook = (response: Response) => Answer;
export type HeadHook = (response: Response) => void;

/** One client request, across all of its hops. */
export class Exchange {
  readonly connection: Connection;
  readonly protocol: Protocol;
  /** `performance.now()` when the request's head was complete. */
  readonly startedAt: number = performance.now();
  /** Fires when the exchange is over, however it ended, so that nothing begun for it can leak. */
  readonly signal: Cancellation = new Cancellation();
  /** The client, after trusted proxies are accounted for. */
  clientAddress: string;
  requestId = '';
  /** @internal The `X-Request-Id` that a backend answered with, where it is not ours. */
  backendRequestId: string | undefined = undefined;
  /** @internal The client's, which is for the gateway: an authorisation service may be shown it, and no backend is. */
  proxyAuthorization: string | undefined = undefined;
  /** Set when tracing is on, sampled or not. */
  traceId: string | undefined = undefined;
  /** @internal Set where backends need more than a plain `traceparent`. */
  propagation: Propagation | undefined = undefined;
  /** @internal As `span`, and set too when only the status page records the request. */
  activeSpan: Span | undefined = undefined;
  readonly hops: HopRecord[] = [];
  /** Body bytes so far, without headers or framing. */
  bytesReceived = 0;
  bytesSent = 0;
  /** The response that the codec began to send. */
  response: Response | undefined = undefined;
  ending: Ending | undefined = undefined;
  /** @internal Why the gateway cut it short: to make room, or because the response's body failed. */
  cutBy: { readonly cause: Cause; readonly detail?: string } | undefined = undefined;
  /** Sends a 1xx response other than 100 and 101, where the client's protocol has them. */
  inform: ((status: number, headers: HeaderList) => void) | undefined = undefined;
  /** @internal More fields for the access log's line. */
  logFields: Record<string, unknown> | undefined = undefined;
  /** @internal Work that outlasts the exchange, for which its log line and its span wait. It must not reject. */
  pendingWork: Promise<unknown> | undefined = undefined;
  /** @internal The least, in milliseconds, that its backend is waited for where its rule does not say. */
  patience = 0;
  #identity: Identity | undefined;
  #state: Map<string | symbol, unknown> | undefined;
  /** Most exchanges have one, and are spared a list. */
  #holding: Holding | undefined;
  #moreHoldings: Holding[] | undefined;
  #endListeners: ((ending: Ending) => void)[] | undefined;
  #responseHooks: ResponseHook[] | undefined;
  #headHooks: HeadHook[] | undefined;

  constructor(connection: Connection, protocol: Protocol) {
    this.connection = connection;
    this.protocol = protocol;
    this.clientAddress = connection.address;
  }

  /** The server span, set only when the request is sampled. */
  get span(): Span | undefined {
    return ifSampled(this.activeSpan);
  }

  set span(span: Span | undefined) {
    this.activeSpan = span;
  }

  /** Filters' own values, kept across hops. `%FILTER_STATE(key)%` reads those with string keys. */
  get state(): Map<string | symbol, unknown> {
    this.#state ??= new Map();
    return this.#state;
  }

  /** Who is calling, as the latest AccessPolicy that asked for credentials found. It lasts across hops. */
  get identity(): Identity | undefined {
    return this.#identity;
  }

  /** @internal */
  identify(identity: Identity | undefined): void {
    this.#identity = identity;
  }

  /** Runs `listener` exactly once when the exchange ends, or now if it has. The last one added runs first. */
  onEnd(listener: (ending: Ending) => void): void {
    if (this.ending !== undefined) notify(listener, this.ending);
    else if (this.#endListeners === undefined) this.#endListeners = [listener];
    else this.#endListeners.push(listener);
  }

  /**
   * @internal `hook` is given the last hop's response, and may wait or give another. It must not throw or reject, so a
   * user's filter comes here through `onResponse` of its tools. The first one added runs last.
   */
  onResponse(hook: ResponseHook): void {
    this.#responseHooks = [hook, ...(this.#responseHooks ?? [])];
  }

  /** @internal `hook` is shown the response as its head is written, whoever made it. Otherwise as for `onResponse`. */
  onHead(hook: HeadHook): void {
    if (this.#headHooks === undefined) this.#headHooks = [hook];
    else this.#headHooks.unshift(hook);
  }

  /** @internal For the hop loop. */
  runResponseHooks(response: Response): Answer {
    return this.#responseHooks === undefined ? response : this.#responseHooks.reduce<Answer>(mapAnswer, response);
  }

  /** @internal For the server. */
  runHeadHooks(response: Response): void {
    if (this.#headHooks !== undefined) for (const hook of this.#headHooks) hook(response);
  }

  /** @internal Whether its route's own `timeouts`, or its `patience`, say how long the backend is waited for. */
  get isTimed(): boolean {
    return this.patience > 0 || (this.hops.at(-1)?.route.timed ?? false);
  }

  /** @internal */
  get memory(): Memory {
    return this.connection.memory ?? UNLIMITED;
  }

  /** @internal Counts something against the memory budget for as long as the exchange lasts. */
  hold(holding: Holding): void {
    if (this.#holding === undefined) this.#holding = holding;
    else if (this.#moreHoldings === undefined) this.#moreHoldings = [holding];
    else this.#moreHoldings.push(holding);
  }

  /** @internal */
  tally(tally: Tally): void {
    this.#holding?.tally(tally);
    if (this.#moreHoldings !== undefined) for (const holding of this.#moreHoldings) holding.tally(tally);
  }

  /** @internal For codecs, with what the response's body threw. */
  noteCut(error: unknown): void {
    if (error instanceof Failure && this.ending === undefined) this.cutBy ??= error;
  }

  /** @internal For codecs. */
  end(ending: Ending): void {
    if (this.ending !== undefined) return;
    this.ending = ending;
    this.signal.cancel();
    const listeners = this.#endListeners;
    if (listeners === undefined) return;
    for (let listener = listeners.pop(); listener !== undefined; listener = listeners.pop()) notify(listener, ending);
  }
}

function notify(listener: (ending: Ending) => unknown, ending: Ending): void {
  try {
    const result = listener(ending);
    if (result instanceof Promise) result.catch(report);
  } catch (error) {
    report(error);
  }
}

function report(err: unknown): void {
  reportFault(err, 'An end-of-stream callback threw');
}
