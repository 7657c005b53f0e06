import { hostOf, portOf } from '../../engine/authority.ts';
import type { Ending, Exchange, HopRecord } from '../../engine/exchange.ts';
import { causes } from '../../engine/failure.ts';
import { claimOf, type Identity } from '../../engine/identity.ts';
import type { Hop, Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { ruleNameOf } from '../../engine/route.ts';
import { ifSampled, type Span } from '../../engine/span.ts';
import { setTraceparent } from './propagation.ts';
import type { RecordedSpan } from './recorded-span.ts';
import { redactQuery } from './redact.ts';
import { unsampledTraceparent } from './trace-context.ts';

const KNOWN_METHODS = new Set([
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'DELETE',
  'CONNECT',
  'OPTIONS',
  'TRACE',
  'PATCH',
  'QUERY',
]);
const PROTOCOL_VERSIONS = { 'HTTP/1.0': '1.0', 'HTTP/1.1': '1.1', 'HTTP/2': '2' };

/** Clients choose the method, so an unknown one never becomes a span's name. */
export function spanName(method: string): string {
  return KNOWN_METHODS.has(method) ? method : 'HTTP';
}

function setMethod(span: Span, method: string): void {
  const known = KNOWN_METHODS.has(method);
  span.set('http.request.method', known ? method : '_OTHER');
  if (!known && method !== '') span.set('http.request.method_original', method);
}

export function describeRequest(span: Span, request: Request): void {
  const { exchange, authority, query, scheme } = request;
  setMethod(span, request.method);
  span.set('url.scheme', scheme);
  span.set('url.path', request.path);
  if (query.length > 1) span.set('url.query', redactQuery(query.slice(1)));
  if (authority !== '') {
    span.set('server.address', hostOf(authority));
    span.set('server.port', portOf(authority) ?? (scheme === 'https' ? 443 : 80));
  }
  span.set('client.address', exchange.clientAddress);
  span.set('network.peer.address', exchange.connection.address);
  span.set('network.protocol.version', PROTOCOL_VERSIONS[exchange.protocol]);
  const userAgent = request.headers.get('user-agent');
  if (userAgent !== undefined) span.set('user_agent.original', userAgent);
  // A copy, or a rare span would keep alive the ids of hundreds of requests.
  if (exchange.requestId !== '') span.set('hopgate.request_id', Buffer.from(exchange.requestId).toString());
}

export function endRequest(span: RecordedSpan, exchange: Exchange, ending: Ending): void {
  const { response, hops, identity } = exchange;
  const template = hops[0] === undefined ? undefined : pathTemplate(hops[0]);
  if (template !== undefined) {
    span.name = `${span.name} ${template}`;
    span.set('http.route', template);
  }
  if (identity !== undefined) describeCaller(span, identity);
  if (exchange.bytesReceived > 0) span.set('http.request.body.size', exchange.bytesReceived);
  if (response !== undefined) {
    span.set('http.response.status_code', response.status);
    span.set('http.response.body.size', exchange.bytesSent);
    if (response.cause !== undefined) span.set('hopgate.cause', response.cause.name);
  }
  if (ending !== 'complete') span.set('hopgate.ending', ending);
  if (response !== undefined && response.status >= 500) span.fail(response.cause?.name ?? String(response.status));
  else if (ending === 'failed') span.fail('response_cut_short');
  span.end();
}

function describeCaller(span: Span, identity: Identity): void {
  const sub = claimOf(identity, 'sub');
  if (sub !== undefined) span.set('enduser.id', sub);
  span.set('hopgate.identity.policy', identity.policy);
  span.set('hopgate.identity.method', identity.method);
}

/** The path as the rule's author wrote it, where it is known which of the rule's paths matched. */
function pathTemplate(hop: HopRecord & Partial<Pick<Hop, 'prefix'>>): string | undefined {
  if (hop.prefix) return hop.prefix;
  const matches = hop.route.config.rules[hop.route.ruleIndex]?.matches ?? [];
  const first = matches[0]?.path.value;
  return matches.every((match) => match.path.value === first) ? first : undefined;
}

export function startHop(request: Request): Span | undefined {
  const parent = request.exchange.activeSpan;
  if (parent === undefined) return undefined;
  const { route, via } = request.hop;
  const span = parent.child(`hop ${route.id}`, 'internal');
  span.set('hopgate.route', route.id);
  span.set('hopgate.route.rule', ruleNameOf(route));
  span.set('hopgate.hop.via', via);
  span.set('url.path', request.path);
  return span;
}

export function endHop(span: Span | undefined, hop: HopRecord): void {
  if (span === undefined) return;
  if (hop.status !== undefined) span.set('http.response.status_code', hop.status);
  if (hop.cache !== undefined) span.set('hopgate.cache.outcome', hop.cache);
  if (hop.redirectRefused !== undefined) span.set('hopgate.redirect.refused', hop.redirectRefused);
  if (hop.status !== undefined && hop.status >= 500) span.fail(String(hop.status));
  span.end();
}

/** Also tells the backend of the trace. A request that is not sampled passes that decision on. */
export function startAttempt(request: Request, host: string, port: number, resendCount: number): Span | undefined {
  const { exchange } = request;
  const parent = request.activeSpan ?? exchange.activeSpan;
  const span = parent && recordAttempt(parent, request, host, port, resendCount);
  if (exchange.traceId === undefined) return span;
  const sampled = ifSampled(span);
  if (exchange.propagation !== undefined) exchange.propagation(request.headers, exchange.traceId, sampled?.id);
  else setTraceparent(request.headers, sampled?.traceparent ?? unsampledTraceparent(exchange.traceId));
  return span;
}

/** A separate function, so that the common path is short enough for V8 to inline. */
function recordAttempt(parent: Span, request: Request, host: string, port: number, resendCount: number): Span {
  const { method } = request;
  const span = parent.child(spanName(method), 'client');
  setMethod(span, method);
  const path = request.rawPath ?? request.path;
  span.set('url.full', `${request.scheme}://${request.authority}${path}${redactQuery(request.query)}`);
  span.set('server.address', host);
  span.set('server.port', port);
  if (resendCount > 0) span.set('http.request.resend_count', resendCount);
  return span;
}

/** A response with a `cause` is the gateway's own, so its status is not the backend's and is left off. */
export function endAttempt(span: Span | undefined, response: Response): void {
  if (span === undefined) return;
  if (response.cause === causes.cancelled) {
    span.set('hopgate.cause', response.cause.name);
  } else if (response.cause !== undefined) {
    span.fail(response.cause.name);
  } else {
    span.set('http.response.status_code', response.status);
    if (response.status >= 400) span.fail(String(response.status));
  }
  span.end();
}
