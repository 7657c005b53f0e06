import type { Ending, Exchange, HopRecord } from '../../engine/exchange.ts';
import { claimOf, type Identity } from '../../engine/identity.ts';
import type { Request } from '../../engine/request.ts';
import { ruleNameOf } from '../../engine/route.ts';
import { redactQuery } from './redact.ts';

const MAX_TARGET = 2048;
const MAX_FIELD = 256;
const MAX_DETAIL = 512;

/** Captures a request as it arrives, and returns the function that formats its log line when it ends. */
export type LineFormat = (request: Request) => (ending: Ending, milliseconds: number) => string;

const NEEDS_ESCAPES = /[^ !#-[\]-~]/;

function quoted(text: string): string {
  return NEEDS_ESCAPES.test(text) ? JSON.stringify(text) : `"${text}"`;
}

/** `opening` is a comma, a quoted name and a colon. Like JSON.stringify, it leaves out what is undefined. */
function member(opening: string, text: string | undefined): string {
  return text === undefined ? '' : opening + quoted(text);
}

let second = Number.NaN;
let untilSecond = '';

function isoTime(time: number): string {
  const whole = Math.floor(time / 1000);
  if (whole !== second) untilSecond = new Date(whole * 1000).toISOString().slice(0, -'000Z'.length);
  second = whole;
  return `${untilSecond}${threeDigits(Math.floor(time - whole * 1000))}Z`;
}

function threeDigits(count: number): string {
  return count < 10 ? `00${count}` : count < 100 ? `0${count}` : `${count}`;
}

/** The line is joined by hand, which spares an object for each request and each hop, and makes a logged request 7% faster. */
export function jsonFormat(now: () => number): LineFormat {
  return (request) => {
    const { exchange, method, scheme, authority, path, query } = request;
    const userAgent = request.headers.get('user-agent');
    return (ending, milliseconds) => {
      const { response, traceId, identity, logFields } = exchange;
      const age = exchange.pendingWork === undefined ? milliseconds : performance.now() - exchange.startedAt;
      const microseconds = Math.round(milliseconds * 1000);
      let line = `{"time":"${isoTime(now() - age)}","client":${quoted(exchange.clientAddress)}`;
      line += `,"method":${quoted(method.slice(0, MAX_FIELD))},"scheme":"${scheme}","host":${quoted(authority)}`;
      line += `,"path":${quoted((path + redactQuery(query)).slice(0, MAX_TARGET))},"protocol":"${exchange.protocol}"`;
      line += `,"status":${response?.status ?? 0}${causeMembers(exchange)},"ending":"${ending}"`;
      line += `,"duration_ms":${Math.floor(microseconds / 1000)}.${threeDigits(microseconds % 1000)}`;
      line += `,"bytes_received":${exchange.bytesReceived},"bytes_sent":${exchange.bytesSent}`;
      line += member(',"user_agent":', userAgent?.slice(0, MAX_FIELD));
      line += member(',"request_id":', exchange.requestId.slice(0, MAX_FIELD) || undefined);
      line += member(',"upstream_request_id":', exchange.backendRequestId?.slice(0, MAX_FIELD));
      if (traceId !== undefined) line += `,"trace_id":${quoted(traceId)},"sampled":${exchange.span !== undefined}`;
      if (identity !== undefined) line += `,"identity":${JSON.stringify(identityEntry(identity))}`;
      line += ',"hops":[';
      for (const [number, hop] of exchange.hops.entries()) line += number === 0 ? hopEntry(hop) : `,${hopEntry(hop)}`;
      const more = logFields === undefined ? '{}' : JSON.stringify(logFields);
      return more === '{}' ? `${line}]}\n` : `${line}],${more.slice(1)}\n`;
    };
  };
}

/** Where a log finds a request's cause. A cut comes after the response, and so is how the request ended. */
export function failureOf({ cutBy, response }: Exchange): Exchange['cutBy' | 'response'] {
  return cutBy ?? response;
}

/** Only a server error has its detail logged. That of a client's error may quote what the client sent. */
function causeMembers(exchange: Exchange): string {
  const failure = failureOf(exchange);
  if (failure?.cause === undefined) return '';
  const detail = failure.cause.status >= 500 ? failure.detail?.slice(0, MAX_DETAIL) : undefined;
  return member(',"cause":', failure.cause.name) + member(',"detail":', detail);
}

/** Other claims may be personal, and are logged only where a format names them. */
function identityEntry(identity: Identity) {
  return { policy: identity.policy, method: identity.method, sub: claimOf(identity, 'sub')?.slice(0, MAX_FIELD) };
}

function hopEntry({ route, via, access, status, upstream, retries, cache, redirectRefused }: HopRecord): string {
  let entry = `{"route":${quoted(route.id)},"rule":${quoted(ruleNameOf(route))},"via":"${via}"`;
  entry += member(',"access":', access);
  if (status !== undefined) entry += `,"status":${status}`;
  if (retries > 0) entry += `,"retries":${retries}`;
  entry += member(',"upstream":', upstream) + member(',"cache":', cache);
  return `${entry}${member(',"redirect_refused":', redirectRefused)}}`;
}
