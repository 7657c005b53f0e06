// Asks the origin for a part of a stored object, and makes sure that the answer is of the same version.
import { type BodyStream, discard, toStream } from '../../../engine/body.ts';
import type { Cancellation } from '../../../engine/cancellation.ts';
import type { Cause } from '../../../engine/failure.ts';
import type { Response } from '../../../engine/message.ts';
import { isInstruction } from '../admit.ts';
import { responseDirectives } from '../rules/directives.ts';
import { freshnessOf, suits } from '../rules/freshness.ts';
import { type ByteRange, type Extent, parseContentRange } from '../rules/range.ts';
import { prohibitionOf } from '../rules/storable.ts';
import { askForWhole } from '../rules/validation.ts';
import { versionOf } from '../rules/version.ts';
import type { CacheTransaction } from '../transaction.ts';
import type { BlockBody } from './body.ts';

/** Bytes of an object that are arriving. */
export interface Span extends ByteRange {
  source: BodyStream;
}

export class ObjectChanged extends Error {
  constructor() {
    super('The object changed at its origin while it was being read');
  }
}

/** The origin gave no bytes, which says nothing against those that are stored. */
export class SpanRefused extends Error {
  /** Set where the gateway itself answered. */
  readonly reply: Cause | undefined;

  constructor(status: number, reply: Cause | undefined) {
    super(`The request for a part of a stored object was answered with ${reply?.name ?? status}`);
    this.reply = reply;
  }
}

/** What a 200 or a 206 holds. Undefined where it does not say, or contradicts itself. */
export function extentOf({ status, headers, body }: Response): Extent | undefined {
  const sent = body === undefined ? 0 : body.length;
  if (status === 200) return sent === undefined ? undefined : { start: 0, end: sent, length: sent };
  const extent = status === 206 ? parseContentRange(headers.get('content-range')) : undefined;
  return extent && (sent === undefined || sent === extent.end - extent.start) ? extent : undefined;
}

/** A store's validators often come from a file's time and size, so they cannot tell one user's bytes from another's. */
function isForAnyone({ wants, cache }: CacheTransaction, { headers }: Response): boolean {
  const directives = responseDirectives(headers);
  if (prohibitionOf(200, directives) !== undefined) return false;
  return suits(freshnessOf(200, headers, directives, cache.now(), false), wants);
}

/** The span begins at `start` or before, as an origin may ignore a Range. */
export async function fetchSpan(
  transaction: CacheTransaction,
  body: BlockBody,
  range: ByteRange,
  signal: Cancellation,
): Promise<Span> {
  const request = transaction.request.clone();
  request.signal = signal;
  askForWhole(request.headers, undefined);
  const isPart = range.end - range.start < body.length;
  if (isPart) request.headers.add('Range', `bytes=${range.start}-${range.end - 1}`);
  const response = await transaction.next(request);
  try {
    const extent = checkedExtent(transaction, body, response);
    if (extent.start > range.start || extent.end <= range.start) throw new SpanRefused(response.status, undefined);
    if (isPart) body.takesRanges = response.status === 206;
    return { start: extent.start, end: extent.end, source: toStream(response.body) };
  } catch (error) {
    discard(response.body);
    throw error;
  }
}

function checkedExtent(transaction: CacheTransaction, body: BlockBody, response: Response): ByteRange {
  const { status, headers, cause } = response;
  const isGone = status === 404 || status === 410 || status === 416;
  if (cause !== undefined || (status >= 400 && !isGone)) throw new SpanRefused(status, cause);
  const isUnsized = status === 200 && response.body !== undefined && response.body.length === undefined;
  const extent = isUnsized ? { start: 0, end: body.length, length: body.length } : extentOf(response);
  if (extent === undefined || versionOf(headers, extent.length) !== body.version) throw new ObjectChanged();
  if (isInstruction(transaction, response) || !isForAnyone(transaction, response)) throw new ObjectChanged();
  return extent;
}
