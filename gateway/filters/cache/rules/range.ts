import type { HeaderList } from '../../../engine/headers.ts';
import type { Response } from '../../../engine/response.ts';
import { isContentChecksum } from './checksums.ts';

/** `end` is the first byte left out. */
export interface ByteRange {
  start: number;
  end: number;
}

/** The bytes that a response holds, and the length of the whole. */
export interface Extent extends ByteRange {
  length: number;
}

/** A range as it is asked for: `end` is infinite where it is open. */
type RangeSpec = ByteRange | { suffix: number };

/** A request for more parts than this gets the whole response. */
export const MAX_RANGES = 64;
const MAX_RANGE_LENGTH = MAX_RANGES * 40;
const SPEC = /^[ \t]*(\d*)-(\d*)[ \t]*$/;
const CONTENT_RANGE = /^bytes (\d{1,15})-(\d{1,15})\/(\d{1,15})$/i;

/** Undefined for a Range that is ignored, as RFC 9110 section 14.2 allows: malformed, in another unit, or of too many parts. */
function parseRanges(range: string | undefined): RangeSpec[] | undefined {
  if (range === undefined || range.length > MAX_RANGE_LENGTH || !/^bytes=/i.test(range)) return undefined;
  const specs: RangeSpec[] = [];
  for (const member of range.slice('bytes='.length).split(',')) {
    if (member.trim() === '') continue;
    const [, first, last] = SPEC.exec(member) ?? [];
    if (!first && !last) return undefined;
    const end = last ? Number(last) + 1 : Number.POSITIVE_INFINITY;
    if (first && last && Number(last) < Number(first)) return undefined;
    specs.push(first ? { start: Number(first), end } : { suffix: Number(last) });
  }
  return specs.length === 0 || specs.length > MAX_RANGES ? undefined : specs;
}

/** The parts of a body that a Range names: none where it is unsatisfiable, and undefined where it is ignored. */
export function resolveRanges(range: string | undefined, length: number): ByteRange[] | undefined {
  const specs = parseRanges(range);
  if (specs === undefined || (length === 0 && specs.some((spec) => 'suffix' in spec && spec.suffix > 0))) return;
  const ranges = specs
    .map((spec) =>
      'suffix' in spec
        ? { start: Math.max(0, length - spec.suffix), end: length }
        : { start: spec.start, end: Math.min(spec.end, length) },
    )
    .filter(({ start, end }) => start < end);
  return ranges.length < 2 ? ranges : withoutOverlaps(ranges);
}

/** Parts that overlap are joined, so that no request is sent more than the whole body. The others keep their order. */
function withoutOverlaps(ranges: ByteRange[]): ByteRange[] {
  const joined: ByteRange[] = [];
  for (const range of ranges.toSorted((a, b) => a.start - b.start)) {
    const last = joined.at(-1);
    if (last !== undefined && range.start < last.end) last.end = Math.max(last.end, range.end);
    else joined.push({ ...range });
  }
  return joined.length === ranges.length ? ranges : joined;
}

/** A Range for the whole units that hold the first part of `range`, for a body whose length is not known yet. */
export function widenedRange(range: string | undefined, unit: number): string | undefined {
  const [spec] = parseRanges(range) ?? [];
  if (spec === undefined) return undefined;
  const bounded = (position: number): number => Math.min(position, 10 ** 15);
  // Wherever the body ends, a unit begins within this many bytes before the suffix.
  if ('suffix' in spec) return `bytes=-${bounded(spec.suffix) + unit - 1}`;
  const start = Math.floor(bounded(spec.start) / unit) * unit;
  return `bytes=${start}-${spec.end === bounded(spec.end) ? Math.ceil(spec.end / unit) * unit - 1 : ''}`;
}

export function isSuffix(range: string | undefined): boolean {
  return range?.startsWith('bytes=-') ?? false;
}

function parseContentRange(value: string | undefined): Extent | undefined {
  const [, first, last, whole] = CONTENT_RANGE.exec(value ?? '') ?? [];
  const [start, end, length] = [Number(first), Number(last) + 1, Number(whole)];
  return start < end && end <= length ? { start, end, length } : undefined;
}

export function contentRange({ start, end }: ByteRange, length: number): string {
  return `bytes ${start}-${end - 1}/${length}`;
}

/** What a 200 or a 206 holds. Undefined where it does not say, or contradicts itself. */
export function extentOf({ status, headers, body }: Response): Extent | undefined {
  const sent = body === undefined ? 0 : body.length;
  if (status === 200) return sent === undefined ? undefined : { start: 0, end: sent, length: sent };
  const extent = status === 206 ? parseContentRange(headers.get('content-range')) : undefined;
  return extent && (sent === undefined || sent === extent.end - extent.start) ? extent : undefined;
}

/** Removes what is true only of the bytes that came with them, for a message with other bytes of the same object. */
export function partHeaders(headers: HeaderList): HeaderList {
  return headers.deleteWhere(
    (name) => name === 'content-length' || name === 'content-range' || isContentChecksum(name),
  );
}

/** The headers of the whole response, from those of a 206. */
export function wholeHeaders(headers: HeaderList): HeaderList {
  return partHeaders(headers.clone());
}

export function offersRanges(headers: HeaderList): boolean {
  return /(?:^|,)\s*bytes\s*(?:,|$)/i.test(headers.get('accept-ranges') ?? '');
}
