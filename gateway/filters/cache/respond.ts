import { type Body, type BodyStream, isStream } from '../../engine/body.ts';
import { type Cause, localReply } from '../../engine/failure.ts';
import { type Answer, mapAnswer } from '../../engine/filter.ts';
import type { HeaderList } from '../../engine/headers.ts';
import { Response } from '../../engine/message.ts';
import { BlockReader } from './blocks/reader.ts';
import { within } from './deadline.ts';
import type { Entry } from './entry.ts';
import { MemoryBody } from './memory/body.ts';
import { FillReader } from './memory/fill-reader.ts';
import { multipart } from './multipart.ts';
import { Origin } from './origin.ts';
import { offerRenditions } from './renditions.ts';
import { responseDirectives } from './rules/directives.ts';
import { freshUntil } from './rules/freshness.ts';
import { type ByteRange, contentRange, resolveRanges } from './rules/range.ts';
import { storedFields } from './rules/storable.ts';
import { allowsRange, isNotModified } from './rules/validation.ts';
import type { CacheTransaction } from './transaction.ts';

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

const firstReaders = new WeakMap<object, BlockReader>();

/** `fetcher`: the client whose own request brought the body. */
type Audience = 'fetcher' | 'anyone';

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

/** The stored headers, with their Age and those parameters of Cache-Status. */
export function reusedHeaders({ cache }: CacheTransaction, entry: Entry, now: number, parameters: string): HeaderList {
  const age = Math.floor(entry.age(now) / 1000);
  const ttl = Math.floor(freshUntil(entry.freshness, cache.policy) / 1000) - age;
  const { hit } = entry;
  if (parameters === 'hit' && hit?.age === age && hit.ttl === ttl) return hit.headers.clone();
  const headers = addStatus(entry.headers.clone().add('Age', String(age)), `${parameters}; ttl=${ttl}`);
  if (parameters === 'hit') entry.hit = { age, ttl, headers: headers.clone() };
  return headers;
}

/** Answers with `headers` and as much of the entry's body as the request asks for. No byte of it is read yet. */
export function answerFrom(
  transaction: CacheTransaction,
  entry: Entry,
  headers: HeaderList,
  audience: Audience = 'anyone',
): Answer {
  const { request, wants, cache } = transaction;
  const { status, body } = entry;
  if (wants.conditional && status < 300 && isNotModified(request.headers, headers, cache.now())) {
    return notModified(headers);
  }
  if (status === 204) return new Response(status, headers);
  if (request.method === 'HEAD') {
    if (body.length !== undefined) headers.set('Content-Length', String(body.length));
    return new Response(status, headers);
  }
  const origin = new Origin(transaction, entry);
  if (wants.ranged && status === 200 && allowsRange(request.headers, headers, cache.now())) {
    if (body.length === undefined) return answerOnceSized(transaction, entry, headers);
    const ranges = resolveRanges(request.headers.get('range'), body.length);
    const [range] = ranges ?? [];
    if (ranges?.length === 0) return unsatisfiable(headers, body.length);
    // The parts of a multipart body are not encoded one by one, so no client could tell what Content-Encoding means.
    if (range !== undefined && (ranges?.length === 1 || !headers.has('content-encoding'))) {
      const first = open(origin, audience, range);
      if (ranges?.length === 1) return noteReader(partial(headers, range, body.length, first), first);
      const parts = multipart(headers, ranges as ByteRange[], first, origin);
      request.signal.on(() => parts.cancel());
      return noteReader(new Response(206, headers, parts), first);
    }
  }
  const response = new Response(status, headers, open(origin, audience));
  noteReader(response, response.body);
  return request.hop.route.hasExtension ? offerRenditions(origin, response) : response;
}

function noteReader(response: Response, first: Body): Response {
  if (first instanceof BlockReader) firstReaders.set(response, first);
  return response;
}

/** What reads the first bytes of an answer from blocks. */
export function firstReaderOf(answer: Answer): BlockReader | undefined {
  return firstReaders.get(answer);
}

/** Content-Range needs the length, which a body that did not announce it gives only at its end. */
async function answerOnceSized(transaction: CacheTransaction, entry: Entry, headers: HeaderList): Promise<Response> {
  const { body } = entry;
  body.retain();
  try {
    const fill = body instanceof MemoryBody ? body.fill : undefined;
    if (fill !== undefined) await within(fill.result, transaction.cache.patience).catch(() => {});
    if (body.intact && body.length !== undefined) return await answerFrom(transaction, entry, headers);
  } finally {
    body.release();
  }
  return askAsTheClientDid(transaction);
}

export function askAsTheClientDid({ request, next }: CacheTransaction): Answer {
  return mapAnswer(next(request), (response) => withStatus(response, `fwd=partial; fwd-status=${response.status}`));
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
  headers.delete('content-length').set('Content-Range', contentRange(range, length));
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

function open(origin: Origin, audience: Audience, range?: ByteRange): Body {
  const { transaction, entry } = origin;
  const body = entry.body.open(range?.start ?? 0, range?.end, origin);
  if (!isStream(body)) return body;
  transaction.request.signal.on(() => body.cancel());
  return audience === 'anyone' && body instanceof FillReader ? withSharedTrailers(body, entry) : body;
}

/** Those who join a fill get only the trailers that could have been stored as headers. */
function withSharedTrailers(body: BodyStream, { headers }: Entry): BodyStream {
  return {
    length: body.length,
    get trailers() {
      const shared = body.trailers && storedFields(body.trailers, responseDirectives(headers));
      return shared?.size ? shared : undefined;
    },
    read: () => body.read(),
    cancel: () => body.cancel(),
  };
}
