// Gives a client what it asked for, from the answer to a wider request that then was not stored.
import { discard } from '../../../engine/body.ts';
import type { Response } from '../../../engine/response.ts';
import { extentOf, resolveRanges, wholeHeaders } from '../rules/range.ts';
import { allowsRange, isNotModified } from '../rules/validation.ts';
import { BLOCK_BYTES } from '../storage/block.ts';
import { cut } from '../storage/cut.ts';
import { notModified, partial, unsatisfiable } from './respond.ts';
import type { Step, Transaction } from './transaction.ts';

/** A range is cut from the response here, unless more than this would be read for nothing. */
const MAX_SKIPPED_BYTES = BLOCK_BYTES;

/** `rangeIgnored`: the origin has had a Range and sent the whole, so that asking again would change nothing. */
export function narrow(transaction: Transaction, response: Response, rangeIgnored: boolean): Step {
  const { request, wants, cache } = transaction;
  const { status, body } = response;
  if (status !== 200 && !(status === 206 && wants.ranged)) return response;
  const headers = status === 200 ? response.headers : wholeHeaders(response.headers);
  if (wants.conditional && isNotModified(request.headers, headers, cache.now())) {
    discard(body);
    return notModified(headers);
  }
  const extent = extentOf(response);
  const wantsPart = wants.ranged && allowsRange(request.headers, headers, cache.now());
  const ranges = wantsPart && extent ? resolveRanges(request.headers.get('range'), extent.length) : undefined;
  if (extent !== undefined && ranges?.length === 0) {
    discard(body);
    return unsatisfiable(headers, extent.length);
  }
  const [range, ...others] = ranges ?? [];
  if (extent !== undefined && range !== undefined && others.length === 0) {
    const part = { start: range.start - extent.start, end: range.end - extent.start };
    const isNear = part.start <= MAX_SKIPPED_BYTES || rangeIgnored;
    if (isNear && part.start >= 0 && range.end <= extent.end)
      return partial(headers, range, extent.length, cut(body, part));
  }
  const isIgnored = !wantsPart || rangeIgnored || (extent !== undefined && ranges === undefined);
  if (status === 200 && isIgnored) return response;
  discard(body);
  return { name: 'pass' };
}
