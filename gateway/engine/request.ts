import type { GatewayConfig, ListenerConfig, RouteConfig } from '../config.ts';
import type { Attempts, Session } from './attempts.ts';
import type { Body, BodyStream } from './body.ts';
import type { Cancellation } from './cancellation.ts';
import type { Exchange, HopRecord } from './exchange.ts';
import type { HeaderList } from './headers.ts';
import type { Answer } from './response.ts';
import type { Route } from './route.ts';
import { ifSampled, type Span } from './span.ts';

/**
 * What a request has to do with the sign-ins of its client's connection. It is settled before a hop begins, so that
 * none which the cache took for anonymous can reach a backend connection that was signed in meanwhile.
 */
export type SignIn =
  /** The connection has carried none so far. */
  | 'none'
  /** It has, so a backend may know who asks without any header. */
  | 'bound'
  /** The connection does not stand for this request: it is a proxy's, or the request is the gateway's own. */
  | 'detached';

/** What the current hop adds to a request. */
export interface Hop extends HopRecord {
  readonly route: ServedRoute;
  /** @internal The version of the routes that the request started with. */
  readonly router: Router;
  /** The path prefix that the route matched, for `ReplacePrefixMatch`; empty for other kinds of match. */
  readonly prefix: string;
  /** Headers that the redirect copied onto this request, which join the cache key. */
  readonly copiedHeaders: readonly string[];
  /** The header by which this hop's backend may hand off, in lower case. A response that has it is never stored. */
  readonly handoffHeader: string;
  /** @internal Where there may be several hops, the client's headers, with the credentials that a redirect drops. */
  readonly clientHeaders: HeaderList | undefined;
  /** @internal Headers that its authorization service may set. The client's own reach no later hop. */
  reservedHeaders?: readonly string[];
}

/**
 * A filter may change the request that it is given, and gives it up by passing it on: to send it twice, `clone` it first.
 * `headers` has no Host and no hop-by-hop field. Codecs write framing from `body`, whatever Content-Length says.
 */
export class Request {
  readonly exchange: Exchange;
  method: string;
  scheme: 'http' | 'https';
  /** Host and optional port, as the client wrote them. */
  authority: string;
  /** Normalised: what routes and policies match. */
  path: string;
  /** With its `?`, or empty. */
  query: string;
  headers: HeaderList;
  body: Body;
  /**
   * Sent in place of `path`: a redirect's target as it was written, or a client's path with its doubled slashes where
   * they are kept. Whoever changes `path` sees to it too.
   */
  rawPath: string | undefined = undefined;
  /** A WebSocket handshake: what the client sends after a 101, whose body is then the other direction. */
  tunnel: BodyStream | undefined = undefined;
  /** Whether the client said `TE: trailers`. */
  acceptsTrailers = false;
  /** How often a route's retries have sent it before. */
  resends = 0;
  /** @internal Its rule has turned retries off, so it is not sent again once a backend may have seen it. */
  atMostOnce = false;
  /** @internal Set where its rule may send it again. */
  attempts: Attempts | undefined = undefined;
  /** @internal Its client's sticky sessions, by the key of their backend. */
  sessions: ReadonlyMap<string, Session> | undefined = undefined;
  /** @internal */
  signIn: SignIn = 'none';
  /** @internal The gateway let it in for who sent it, so the cache takes it for authorised whatever headers it has left. */
  vouchedFor = false;
  /** @internal A redirect has dropped the client's Authorization and cookies. */
  credentialsDropped = false;
  /** Stops the upstream request and its response body. Work that outlives the client puts a new one here. */
  signal: Cancellation;
  /** @internal As `span`, and set too when only the status page records the request. */
  activeSpan: Span | undefined = undefined;
  /** Set once a route has matched, so for every filter of a route. */
  hop: Hop = undefined as never;

  constructor(
    exchange: Exchange,
    method: string,
    authority: string,
    path: string,
    query: string,
    headers: HeaderList,
    body: Body,
  ) {
    this.exchange = exchange;
    this.method = method;
    this.scheme = exchange.connection.tls === undefined ? 'http' : 'https';
    this.authority = authority;
    this.path = path;
    this.query = query;
    this.headers = headers;
    this.body = body;
    this.signal = exchange.signal;
  }

  /** The hop's span, set only when the request is sampled. */
  get span(): Span | undefined {
    return ifSampled(this.activeSpan);
  }

  set span(span: Span | undefined) {
    this.activeSpan = span;
  }

  /** Path and query as the backend gets them. */
  get target(): string {
    return (this.rawPath ?? this.path) + this.query;
  }

  get url(): string {
    return `${this.scheme}://${this.authority}${this.target}`;
  }

  /** A copy with its own headers. The body is shared, and a stream can be read only once. */
  clone(): Request {
    const { exchange, method, authority, path, query, headers, body } = this;
    const copy = new Request(exchange, method, authority, path, query, headers.clone(), body);
    copy.scheme = this.scheme;
    copy.rawPath = this.rawPath;
    copy.tunnel = this.tunnel;
    copy.acceptsTrailers = this.acceptsTrailers;
    copy.resends = this.resends;
    copy.atMostOnce = this.atMostOnce;
    copy.attempts = this.attempts;
    copy.sessions = this.sessions;
    copy.signIn = this.signIn;
    copy.vouchedFor = this.vouchedFor;
    copy.credentialsDropped = this.credentialsDropped;
    copy.signal = this.signal;
    copy.activeSpan = this.activeSpan;
    copy.hop = this.hop;
    return copy;
  }
}

/** A route that can be sent a request. An exchange's record of its hops holds only the `Route`. */
export interface ServedRoute extends Route {
  /** Access, the route's own filters, rate limits, cache and upstream. It may throw or reject. */
  readonly handler: (request: Request) => Answer;
}

export interface RouteMatch {
  readonly route: ServedRoute;
  /** The path prefix that matched; empty for other kinds of match. */
  readonly prefix: string;
}

/** One version of a Gateway's routes. */
export interface Router {
  readonly config: GatewayConfig;
  /** Only the routes that `route-by-model` leads to. Among all routes, its own could outrank them by a longer path. */
  readonly byModel: Router;
  /** Those that serve HTTP. */
  readonly ports: ReadonlyMap<number, 'http' | 'https'>;
  /** The listener on that port that owns a host, given in any spelling and with or without a port. */
  listenerFor(port: number, authority: string): ListenerConfig | undefined;
  /** The routes that serve a host on that port: by the most specific hostname, and then by age. */
  routesFor(port: number, authority: string): readonly RouteConfig[];
  /** Internal routes match like any other: it is for the caller to refuse them. */
  match(port: number, request: Request): RouteMatch | undefined;
  /** A narrower rule that would match if case and a final slash did not count. */
  matchLoosely(port: number, request: Request): Route | undefined;
}
