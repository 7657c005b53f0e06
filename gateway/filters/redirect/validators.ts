import { discard } from '../../engine/body.ts';
import { localReply } from '../../engine/failure.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Cause, Response } from '../../engine/response.ts';
import { parseHttpDate } from '../cache/rules/dates.ts';
import { listsTag } from '../cache/rules/validation.ts';
import type { Rules } from './rules.ts';

/** What the client gets in place of the download, if the store has it. */
export type ConditionalStatus = 304 | 412;

const PRECONDITION_FAILED: Cause = { name: 'precondition_failed', status: 412, error: 'http_request_error' };

/**
 * The client's validators came from the app, and the store does not know them. So its conditional headers are evaluated
 * here, in the order of RFC 9110 section 13.2.2, and removed from the store's `request`.
 */
export function settleConditions(
  request: HeaderList,
  method: string,
  app: HeaderList,
  { copyToResponse }: Rules,
): ConditionalStatus | undefined {
  const copied = (key: string): string | undefined => (copyToResponse.includes(key) && app.first(key)) || undefined;
  const etag = copied('etag');
  const modified = copied('last-modified');
  if (etag === undefined && modified === undefined) return undefined;

  /** Whether the client's copy is current; undefined where it sent no condition, or the store's validator decides. */
  const isCurrent = (byTag: string, byDate: string, comparison: 'strong' | 'weak'): boolean | undefined => {
    const tags = request.get(byTag);
    if ((tags === undefined ? modified : etag) === undefined) return undefined;
    const since = timeOf(request.get(byDate));
    request.delete(byTag).delete(byDate);
    if (tags !== undefined) return listsTag(tags, etag, comparison);
    const time = timeOf(modified);
    return since === undefined || time === undefined ? undefined : time <= since;
  };
  const failed = isCurrent('if-match', 'if-unmodified-since', 'strong') === false;
  const unchanged = isCurrent('if-none-match', 'if-modified-since', 'weak') === true;
  settleRange(request, etag, modified);
  // The conditions of any other method were about what the app has already done.
  if (!(failed || unchanged) || (method !== 'GET' && method !== 'HEAD')) return undefined;
  // The store still says whether the object exists, and this spares it the body.
  request.delete('range').delete('if-range').delete('if-modified-since').set('If-None-Match', '*');
  return failed ? 412 : 304;
}

/** RFC 9110 section 13.1.5: If-Range needs a strong validator. */
function settleRange(request: HeaderList, etag: string | undefined, modified: string | undefined): void {
  const condition = request.get('if-range');
  if (condition === undefined) return;
  const date = timeOf(condition);
  if ((date === undefined ? etag : modified) === undefined) return;
  const holds = date === undefined ? condition === etag && !etag.startsWith('W/') : date === timeOf(modified);
  request.delete('if-range');
  if (!holds) request.delete('range');
}

function timeOf(date: string | undefined): number | undefined {
  return parseHttpDate(date, Date.now());
}

/** An error outranks a condition (RFC 9110 section 13.2.1). A store may ignore `If-None-Match: *` and send the body. */
export function applyVerdict(response: Response, verdict: ConditionalStatus): Response {
  const { status } = response;
  if (status !== 304 && (status < 200 || status > 299)) return response;
  discard(response.body);
  if (verdict === 412) return localReply(PRECONDITION_FAILED, 'The download is not the one that the request names');
  response.status = 304;
  response.body = undefined;
  response.headers.delete('content-length').delete('content-type');
  return response;
}
