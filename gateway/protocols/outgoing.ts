import { type Body, discard, isStream, toStream } from '../engine/body.ts';
import { isContentLength } from '../engine/headers.ts';
import type { Response } from '../engine/response.ts';

/** A longer buffer is sent as a stream, at the client's pace, so that the count of bytes sent stays true. */
const MAX_WHOLE_BYTES = 64 * 1024;

export interface Outgoing {
  body: Body;
  /** For Content-Length; undefined where there is to be none. */
  length: number | undefined;
}

/** What follows a final response's head in any protocol (RFC 9110 sections 6.4.1 and 8.6). */
export function outgoingOf(response: Response, answersHead: boolean): Outgoing {
  const { status, body } = response;
  if (!answersHead && status !== 204 && status !== 205 && status !== 304) {
    if (body === undefined) return { body, length: 0 };
    return { body: isStream(body) || body.length <= MAX_WHOLE_BYTES ? body : toStream(body), length: body.length };
  }
  discard(body);
  if (status === 204 || status === 205) return { body: undefined, length: status === 205 ? 0 : undefined };
  const stated = response.headers.get('content-length');
  if (stated !== undefined && isContentLength(stated)) return { body: undefined, length: Number(stated) };
  return { body: undefined, length: status === 304 ? undefined : body?.length };
}
