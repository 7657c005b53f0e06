import { type Body, type BodyStream, discard, isStream, readUpTo } from '../../engine/body.ts';
import type { Filter } from '../../engine/filter.ts';
import { type HeaderList, tokenList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import { type Answer, mapAnswer, Response } from '../../engine/response.ts';
import { renditionsOf } from '../cache/request/renditions.ts';
import { isContentChecksum } from '../cache/rules/checksums.ts';
import { listsTag } from '../cache/rules/validation.ts';
import { type Coding, encode } from './encoder.ts';
import { chooseCoding } from './negotiate.ts';
import { type CompressOptions, parseOptions } from './options.ts';

/** Headers that describe the uncompressed bytes. */
const UNCOMPRESSED_FIELDS = new Set([
  'content-length',
  'accept-ranges',
  'x-ms-blob-content-md5',
  'repr-digest',
  'digest',
]);

/** A body this short is compressed even while memory is short, as its encoder is soon freed. */
const SHORT_BODY_BYTES = 256 * 1024;

/** What the client asked, read before the request is passed on. */
interface Asked {
  coding: Coding | undefined;
  isHead: boolean;
  /** Its If-None-Match, where that asks for a 304. */
  tags: string | undefined;
}

function forbidsChange(headers: HeaderList): boolean {
  return tokenList(headers.get('cache-control')).includes('no-transform');
}

function varyByCoding(headers: HeaderList): void {
  const vary = tokenList(headers.get('vary'));
  if (!vary.includes('accept-encoding') && !vary.includes('*')) headers.add('Vary', 'Accept-Encoding');
}

/** Whether some client would get this response compressed. */
function isCompressible({ status, headers, body }: Response, isHead: boolean, options: CompressOptions): boolean {
  if (status < 200 || status === 204 || status === 205 || (status >= 300 && status < 400)) return false;
  if (!options.isText(headers.get('content-type') ?? '') || forbidsChange(headers)) return false;
  if (tokenList(headers.get('content-encoding')).some((coding) => coding !== 'identity')) return false;
  const length = isHead ? Number(headers.get('content-length')) : body === undefined ? 0 : body.length;
  return status === 206 || !(length !== undefined && length < Math.max(options.minSize, 1));
}

/**
 * A 304 must have the ETag and the Vary of its 200 (RFC 9110 section 15.4.5). A weak tag from the client shows that the
 * 200 was compressed.
 */
function confirmCompressed(response: Response, { tags }: Asked): Response {
  const { headers } = response;
  const etag = headers.get('etag');
  if (etag?.startsWith('"') && tags?.includes(`W/${etag}`)) headers.set('ETag', `W/${etag}`);
  if (headers.get('etag')?.startsWith('W/')) varyByCoding(headers);
  return response;
}

function compressResponse(request: Request, response: Response, asked: Asked, options: CompressOptions): Answer {
  const { status, headers, body } = response;
  if (status === 304) return confirmCompressed(response, asked);
  if (headers.has(request.hop.handoffHeader) || !isCompressible(response, asked.isHead, options)) return response;
  varyByCoding(headers);
  const { coding, tags } = asked;
  if (coding === undefined || status === 206) return response;
  const compressed = (source: Body): BodyStream => {
    const stream = encode(source, coding, request.exchange.memory);
    request.exchange.hold(stream);
    return stream;
  };
  const renditions = renditionsOf(response);
  const kept = renditions?.open(coding.name, compressed);
  const isLong = (body?.length ?? Number.POSITIVE_INFINITY) > SHORT_BODY_BYTES;
  if (kept === undefined && isLong && request.exchange.memory.isShort) return response;

  const etag = headers.get('etag');
  if (etag !== undefined && !etag.startsWith('W/')) headers.set('ETag', `W/${etag}`);
  headers.deleteWhere((name) => UNCOMPRESSED_FIELDS.has(name) || isContentChecksum(name));
  // Many backends compare ETags as text, and so miss their own tag once we have made it weak. So the 304 is made here.
  if (status === 200 && etag !== undefined && tags !== undefined && listsTag(tags, etag, 'weak')) {
    discard(body);
    discard(kept);
    return new Response(304, headers.delete('content-type'));
  }
  headers.set('Content-Encoding', coding.name);
  if (asked.isHead) return response;

  const shared = kept ?? renditions?.make(coding.name, compressed);
  if (shared !== undefined) discard(body);
  const sent = shared ?? compressed(body);
  request.exchange.onEnd(() => discard(sent));
  response.body = sent;
  if (isStream(body) || !isStream(sent)) return response;
  // A body that came whole keeps a Content-Length.
  return readUpTo(sent, Number.POSITIVE_INFINITY).then((whole) => Object.assign(response, { body: whole }));
}

export function compress(given: Record<string, string>): Filter {
  const options = parseOptions(given);
  return (request, next) => {
    const { method, headers } = request;
    const mayChange = !headers.has('range') && !forbidsChange(headers);
    const asked: Asked = {
      coding: mayChange ? chooseCoding(headers.get('accept-encoding'), options.codings) : undefined,
      isHead: method === 'HEAD',
      tags: method === 'GET' || method === 'HEAD' ? headers.get('if-none-match') : undefined,
    };
    // A weak tag never passes If-Match, so one that a client sends was weakened by this filter. The backend's strong
    // tag is restored.
    const required = headers.get('if-match');
    if (required?.includes('W/"')) headers.set('If-Match', required.replace(/(^|,\s*)W\/(?=")/g, '$1'));
    return mapAnswer(next(request), (response) => compressResponse(request, response, asked, options));
  };
}
