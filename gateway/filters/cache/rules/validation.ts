import { type HeaderList, tokenList } from '../../../engine/headers.ts';
import { parseHttpDate } from './dates.ts';
import { offersRanges } from './range.ts';

const ENTITY_TAGS = /(?:W\/)?"[^"]*"|[^\s,]+/g;
/** They describe the stored bytes, which a 304 does not replace (RFC 9111 section 3.2). */
const FIXED_FIELDS = new Set(['content-length', 'content-encoding', 'content-range', 'content-md5', 'content-digest']);

function opaqueTag(tag: string): string {
  return tag.startsWith('W/') ? tag.slice(2) : tag;
}

/** Whether the value of If-Match or If-None-Match names `etag` (RFC 9110 section 8.8.3.2). */
export function listsTag(tags: string, etag: string | undefined, comparison: 'strong' | 'weak'): boolean {
  if (tags === '*') return true;
  if (etag === undefined) return false;
  const listed: string[] = tags.match(ENTITY_TAGS) ?? [];
  if (comparison === 'strong') return !etag.startsWith('W/') && listed.includes(etag);
  return listed.some((tag) => opaqueTag(tag) === opaqueTag(etag));
}

/** Whether the client's own copy is current (RFC 9110 section 13.2.2, RFC 9111 section 4.3.2). */
export function isNotModified(request: HeaderList, response: HeaderList, now: number): boolean {
  const tags = request.get('if-none-match');
  if (tags !== undefined) return listsTag(tags, response.get('etag'), 'weak');
  const since = parseHttpDate(request.get('if-modified-since'), now);
  const modified = parseHttpDate(response.get('last-modified') ?? response.get('date'), now);
  return since !== undefined && modified !== undefined && modified <= since;
}

/** An origin that compresses on the fly ignores Range. A part of such a body can be neither decoded nor joined to another. */
function isEncodedOnTheFly(response: HeaderList): boolean {
  return response.has('content-encoding') && !offersRanges(response) && !response.get('etag')?.startsWith('"');
}

/** RFC 9110 section 13.1.5: only a strong validator vouches for a part. */
export function allowsRange(request: HeaderList, response: HeaderList, now: number): boolean {
  if (isEncodedOnTheFly(response)) return false;
  const condition = request.get('if-range');
  if (condition === undefined) return true;
  if (condition.startsWith('"')) return condition === response.get('etag');
  const modified = parseHttpDate(response.get('last-modified'), now);
  const date = parseHttpDate(response.get('date'), now);
  return modified !== undefined && modified === parseHttpDate(condition, now) && date !== undefined && date > modified;
}

/** Makes `request` ask for the whole response, unless `stored` is still current (RFC 9111 section 4.3.1). */
export function askForWhole(request: HeaderList, stored: HeaderList | undefined): void {
  request.delete('range').delete('if-range').delete('if-none-match').delete('if-modified-since');
  const etag = stored?.get('etag');
  const modified = stored?.get('last-modified');
  if (etag !== undefined) request.add('If-None-Match', etag);
  if (modified !== undefined) request.add('If-Modified-Since', modified);
}

/** Whether a 304, or the answer to a HEAD, is about the stored response (RFC 9111 sections 4.3.4 and 4.3.5). */
export function describesSame(stored: HeaderList, received: HeaderList): boolean {
  const [storedTag, tag] = [stored.get('etag'), received.get('etag')];
  if (storedTag !== undefined && tag !== undefined) return opaqueTag(storedTag) === opaqueTag(tag);
  const [storedDate, date] = [stored.get('last-modified'), received.get('last-modified')];
  return storedDate === undefined || date === undefined || storedDate === date;
}

export function updatedHeaders(stored: HeaderList, received: HeaderList): HeaderList {
  const updates = received.clone().deleteWhere((name) => FIXED_FIELDS.has(name));
  // Only the response that brought the bytes can vouch for each of them, as a strong tag does to If-Range.
  if (stored.get('etag')?.startsWith('W/')) updates.delete('etag');
  // The bytes were chosen by all that the stored Vary names, whatever a 304 leaves out.
  const varied = tokenList(updates.get('vary'));
  const omitted = tokenList(stored.get('vary')).filter((name) => !varied.includes(name));
  if (updates.has('vary') && omitted.length > 0) updates.set('Vary', [...varied, ...omitted].join(', '));
  const merged = stored.clone().deleteWhere((name) => updates.has(name));
  for (const [name, value] of updates) merged.add(name, value);
  return merged;
}
