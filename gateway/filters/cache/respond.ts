import { type Body, type BodyStream, chunksOf, discard, isStream, streamFrom } from '../../engine/body.ts';
import { type Cause, localReply } from '../../engine/failure.ts';
import { type Answer, mapAnswer } from '../../engine/filter.ts';
import type { HeaderList } from '../../engine/headers.ts';
import { Response } from '../../engine/message.ts';
import { within } from './deadline.ts';
import type { Entry } from './entry.ts';
import { MemoryBody } from './memory/body.ts';
import { FillReader } from './memory/fill-reader.ts';
import { offerRenditions } from './renditions.ts';
import { resume } from './resume.ts';
import { responseDirectives } from './rules/directives.ts';
import { freshUntil } from './rules/freshness.ts';
import { type ByteRange, resolveRange } from './rules/range.ts';
import { storedFields } from './rules/storable.ts';
import { allowsRange, isNotModified } from './rules/validation.ts';
import type { Visit } from './visit.ts';

const UNSATISFIABLE: Cause = { name: 'range_not_satisfiable', status: 416, error: 'http_request_error' };
/** A 304 does not describe the body (RFC 9110 section 15.4.5). */
const BODY_FIELDS = new Set([
  'content-type',
  'content-length',
  'content-encoding',
  'content-language',
  'content-range',
]);
/** A range of a response that is not stored is cut from it here, unless more than this would be read for nothing. */
const MAX_SKIPPED_BYTES = 1 << 20;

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
export function reusedHeaders({ cache }: Visit, entry: Entry, now: number, parameters: string): HeaderList {
  const age = Math.floor(entry.age(now) / 1000);
  const ttl = Math.floor(freshUntil(entry.freshness, cache.policy) / 1000) - age;
  const { hit } = entry;
  if (parameters === 'hit' && hit?.age === age && hit.ttl === ttl) return hit.headers.clone();
  const headers = addStatus(entry.headers.clone().add('Age', String(age)), `${parameters}; ttl=${ttl}`);
  if (parameters === 'hit') entry.hit = { age, ttl, headers: headers.clone() };
  return headers;
}

/** Answers with `headers` and as much of the entry's body as the request asks for. No byte of it is read yet. */
export function answerFrom(visit: Visit, entry: Entry, headers: HeaderList, audience: Audience = 'anyone'): Answer {
  const { request, wants, cache } = visit;
  const { status, body } = entry;
  if (wants.conditional && status < 300 && isNotModified(request.headers, headers, cache.now())) {
    return notModified(headers);
  }
  if (status === 204) return new Response(status, headers);
  if (request.method === 'HEAD') {
    if (body.length !== undefined) headers.set('Content-Length', String(body.length));
    return new Response(status, headers);
  }
  if (wants.ranged && status === 200 && allowsRange(request.headers, headers, cache.now())) {
    if (body.length === undefined) return answerOnceSized(visit, entry, headers);
    const range = resolveRange(request.headers.get('range'), body.length);
    if (range === 'unsatisfiable') return unsatisfiable(headers, body.length);
    if (range !== undefined) return partial(headers, range, body.length, open(visit, entry, audience, range));
  }
  const response = new Response(status, headers, open(visit, entry, audience));
  return request.hop.route.hasExtension ? offerRenditions(cache, entry, response) : response;
}

/** Content-Range needs the length, which a body that did not announce it gives only at its end. */
async function answerOnceSized(visit: Visit, entry: Entry, headers: HeaderList): Promise<Response> {
  const { body } = entry;
  body.retain();
  try {
    const fill = body instanceof MemoryBody ? body.fill : undefined;
    if (fill !== undefined) await within(fill.result, visit.cache.patience).catch(() => {});
    if (body.intact && body.length !== undefined) return await answerFrom(visit, entry, headers);
  } finally {
    body.release();
  }
  return askAsTheClientDid(visit);
}

function askAsTheClientDid({ request, next }: Visit): Answer {
  return mapAnswer(next(request), (response) => withStatus(response, `fwd=partial; fwd-status=${response.status}`));
}

/** The origin was asked for the whole response, which then was not stored. The client still gets what it asked for. */
export function narrow(visit: Visit, response: Response): Answer {
  const { request, wants, cache } = visit;
  const { status, headers, body } = response;
  if (status !== 200) return response;
  if (wants.conditional && isNotModified(request.headers, headers, cache.now())) {
    discard(body);
    return notModified(headers);
  }
  if (!wants.ranged || !allowsRange(request.headers, headers, cache.now())) return response;
  const length = body === undefined ? 0 : body.length;
  if (length !== undefined) {
    const range = resolveRange(request.headers.get('range'), length);
    if (range === undefined) return response;
    if (range === 'unsatisfiable') {
      discard(body);
      return unsatisfiable(headers, length);
    }
    if (range.start <= MAX_SKIPPED_BYTES) return partial(headers, range, length, cut(body, range));
  }
  discard(body);
  return askAsTheClientDid(visit);
}

function notModified(headers: HeaderList): Response {
  return new Response(
    304,
    headers.deleteWhere((name) => BODY_FIELDS.has(name)),
  );
}

function partial(headers: HeaderList, { start, end }: ByteRange, length: number, body: Body): Response {
  headers.delete('content-length').set('Content-Range', `bytes ${start}-${end - 1}/${length}`);
  return new Response(206, headers, body);
}

function unsatisfiable(headers: HeaderList, length: number): Response {
  const response = localReply(UNSATISFIABLE, 'The range lies outside the response');
  response.headers.add('Content-Range', `bytes */${length}`);
  for (const name of ['Cache-Status', 'Set-Cookie']) {
    for (const value of headers.getAll(name)) response.headers.add(name, value);
  }
  return response;
}

function open(visit: Visit, entry: Entry, audience: Audience, range?: ByteRange): Body {
  const body = entry.body.open(range?.start ?? 0, range?.end, (offset, digest) => resume(visit, entry, offset, digest));
  if (!isStream(body)) return body;
  visit.request.signal.on(() => body.cancel());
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

function cut(body: Body, { start, end }: ByteRange): Body {
  if (!isStream(body)) return body?.subarray(start, end);
  async function* chunks(): AsyncGenerator<Buffer> {
    let position = 0;
    for await (const chunk of chunksOf(body)) {
      const part = chunk.subarray(Math.max(0, start - position), end - position);
      position += chunk.length;
      if (part.length > 0) yield part;
      if (position >= end) return;
    }
  }
  return streamFrom(chunks(), { length: end - start, onCancel: () => body.cancel() });
}
