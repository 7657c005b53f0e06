import { type Body, EMPTY } from '../../../engine/body.ts';
import { causes, localReply } from '../../../engine/failure.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { type Cause, Response } from '../../../engine/response.ts';
import type { Outcome } from '../metrics.ts';
import { responseDirectives } from '../rules/directives.ts';
import { freshUntil } from '../rules/freshness.ts';
import { type ByteRange, contentRange, partHeaders, resolveRanges } from '../rules/range.ts';
import { storedFields } from '../rules/storable.ts';
import { allowsRange, isNotModified } from '../rules/validation.ts';
import type { Entry } from '../storage/entry.ts';
import { Reader } from '../storage/reader.ts';
import type { FrontTier } from '../storage/tier.ts';
import { multipart } from './multipart.ts';
import { RouteOrigin } from './origin.ts';
import type { Phase, Transaction } from './transaction.ts';

/** A body up to this length is sent as one buffer with no reader, so nothing pins it on the budget while it is sent. */
const SHORT_BYTES = 64 * 1024;
const UNSATISFIABLE: Cause = { name: 'range_not_satisfiable', status: 416, error: 'http_request_error' };
/** RFC 9111 section 5.2.1.7. */
const NOT_CACHED: Cause = { name: 'not_cached', status: 504, error: 'proxy_internal_response' };
/** A 304 does not describe the body (RFC 9110 section 15.4.5). */
const BODY_FIELDS = new Set([
  'content-type',
  'content-length',
  'content-encoding',
  'content-language',
  'content-range',
]);

/** Adds this cache's member of Cache-Status (RFC 9211). */
export function addStatus(headers: HeaderList, parameters: string): HeaderList {
  // The parameters are our own words and numbers, and `add` would flatten and scan them for every response.
  headers.fields.push('cache-status', 'Cache-Status', `hopgate; ${parameters}`);
  return headers;
}

/** The same for a response that passes through. The gateway's own replies have Proxy-Status instead. */
export function withStatus(response: Response, parameters: string): Response {
  if (response.cause === undefined) addStatus(response.headers, parameters);
  return response;
}

/** Serves the stored headers, with their Age and those parameters of Cache-Status. */
export function reuse({ cache }: Transaction, entry: Entry, now: number, outcome: Outcome, parameters: string): Phase {
  cache.front.touch(entry, now);
  const age = Math.floor(entry.age(now) / 1000);
  const ttl = Math.floor(freshUntil(entry.freshness, cache.policy) / 1000) - age;
  let { hit } = entry;
  if (parameters !== 'hit' || hit?.age !== age || hit.ttl !== ttl) {
    hit = { age, ttl, headers: addStatus(entry.headers.clone().add('Age', String(age)), `${parameters}; ttl=${ttl}`) };
    if (parameters === 'hit') entry.hit = hit;
  }
  return { name: 'serve', entry, headers: hit.headers.clone(), outcome };
}

export function wholeOf({ body }: Entry): ByteRange {
  return { start: 0, end: body.length ?? Number.POSITIVE_INFINITY };
}

/** Keeps the entry's body from being freed until the request has its response, by means of a reader that reads nothing. */
export function hold(transaction: Transaction, entry: Entry): void {
  const reader = new Reader(transaction.cache.store, entry, wholeOf(entry), new RouteOrigin(transaction, entry));
  transaction.held = [...(transaction.held ?? []), reader];
}

export function shortBody(front: FrontTier, { body }: Entry, { start, end }: ByteRange): Buffer | undefined {
  if (body.length === 0) return EMPTY;
  const bytes = body.length !== undefined && body.length <= SHORT_BYTES ? front.read(body, 0)?.bytes : undefined;
  return end - start === bytes?.length ? bytes : bytes?.subarray(start, end);
}

/**
 * Answers with `headers` and as much of the entry's body as the request asks for. No byte of it is read yet, and
 * `readers` is given those that will. `isFetcher`: this client's own request brought the body.
 */
export function answerFrom(
  transaction: Transaction,
  entry: Entry,
  headers: HeaderList,
  isFetcher: boolean,
  readers: Reader[],
): Response {
  const { request, wants, cache } = transaction;
  const { status } = entry;
  const { length } = entry.body;
  if (wants.conditional && status < 300 && isNotModified(request.headers, headers, cache.now())) {
    return notModified(headers);
  }
  if (status === 204) return new Response(status, headers);
  if (request.method === 'HEAD') {
    if (length !== undefined) headers.set('Content-Length', String(length));
    return new Response(status, headers);
  }
  if (wants.ranged && status === 200 && length !== undefined && allowsRange(request.headers, headers, cache.now())) {
    const ranges = resolveRanges(request.headers.get('range'), length);
    if (ranges?.length === 0) return unsatisfiable(headers, length);
    // The parts of a multipart body are not encoded one by one, so no client could tell what Content-Encoding means.
    if (ranges !== undefined && (ranges.length === 1 || !headers.has('content-encoding'))) {
      const parts = ranges.map((range) => open(transaction, entry, range, isFetcher, readers));
      if (ranges.length === 1) return partial(headers, ranges[0] as ByteRange, length, parts[0]);
      return new Response(206, headers, multipart(headers, ranges, length, parts));
    }
  }
  return new Response(status, headers, open(transaction, entry, wholeOf(entry), isFetcher, readers));
}

function open(transaction: Transaction, entry: Entry, range: ByteRange, isFetcher: boolean, readers: Reader[]): Body {
  const short = shortBody(transaction.cache.front, entry, range);
  if (short !== undefined) return short;
  const reader = new Reader(transaction.cache.store, entry, range, new RouteOrigin(transaction, entry));
  readers.push(reader);
  // Those who join a fill get only the trailers that could have been stored as headers.
  const body = reader.open((trailers) => {
    const given = isFetcher ? trailers : storedFields(trailers, responseDirectives(entry.headers));
    return given.size > 0 ? given : undefined;
  });
  transaction.request.signal.on(() => body.cancel());
  return body;
}

export function cancelled(): Response {
  return localReply(causes.cancelled, 'The request was cancelled');
}

export function notCached(): Response {
  return localReply(NOT_CACHED, 'The cache has no response that this request may use');
}

export function notModified(headers: HeaderList): Response {
  return new Response(
    304,
    headers.deleteWhere((name) => BODY_FIELDS.has(name)),
  );
}

export function partial(headers: HeaderList, range: ByteRange, length: number, body: Body): Response {
  partHeaders(headers).set('Content-Range', contentRange(range, length));
  return new Response(206, headers, body);
}

export function unsatisfiable(headers: HeaderList, length: number): Response {
  const response = localReply(UNSATISFIABLE, 'The range lies outside the response');
  response.headers.add('Content-Range', `bytes */${length}`);
  for (const name of ['Cache-Status', 'Set-Cookie']) {
    for (const value of headers.getAll(name)) response.headers.add(name, value);
  }
  return response;
}
