// The paths that backends may take a request's path for. Protections are held against all of them.
import { normalisePath } from './path.ts';

const HAS_SEPARATORS = /%(?:2F|5C|25|3B)|;/;
/** Characters that mean the same to a backend escaped or not, and the escapes of those that a route may spell plainly. */
const PLAIN_SIGN = /[^\w/.~%-]/g;
const ESCAPED_SIGN = /%(?:2[146-9A-C]|3[ABD]|40)/g;
const OPEN_TO_READING = new RegExp([HAS_SEPARATORS, PLAIN_SIGN, ESCAPED_SIGN].map(({ source }) => source).join('|'));
/** Bounds the work for one path. Only a long path that mixes several kinds of escape comes near it. */
const MAX_TOTAL_LENGTH = 128 * 1024;
/** A route's path has at most 1024 characters, and each may come as an escape. */
const MAX_RESPELLED = 3 * 1024;

const cutParameters = (path: string): string => path.replace(/;[^/]*/g, '');

/** What some backends do to a path before they look it up, in the order that they would do it. */
const LIBERTIES: ((path: string) => string)[] = [
  cutParameters,
  (path) => path.replace(/%(?:25)+(?=[0-9a-f]{2})/gi, '%'),
  (path) => path.replace(/%2F/gi, '/'),
  (path) => path.replace(/%5C/gi, '/'),
  (path) => cutParameters(path.replace(/%3B/gi, ';')),
];

/** Backends decode `%40` to `@`, and a route's author may have written either. */
function spellings(path: string): string[] {
  const escaped = path.slice(0, MAX_RESPELLED).replace(PLAIN_SIGN, percentEncode);
  const plain = escaped.replace(ESCAPED_SIGN, decodeURIComponent);
  return [escaped, plain].map((start) => start + path.slice(MAX_RESPELLED));
}

export function percentEncode(byte: string): string {
  return `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}

const NONE: readonly string[] = [];

/** The other paths that a backend may take a normalised one for. Undefined where there is too much to check. */
export function otherReadings(path: string): readonly string[] | undefined {
  if (!OPEN_TO_READING.test(path)) return NONE;
  if (!HAS_SEPARATORS.test(path)) return spellings(path).filter((spelling) => spelling !== path);
  const forms = new Set([path]);
  for (const liberty of LIBERTIES) {
    for (const form of [...forms]) forms.add(liberty(form));
    if (forms.size * path.length > MAX_TOTAL_LENGTH) return undefined;
  }
  const readings = new Set([...forms].flatMap((form) => spellings(normalisePath(form) ?? form)));
  readings.delete(path);
  return [...readings];
}

/** The same for a path that is sent as `rawPath`, with doubled slashes. A URL parser takes `//a/b` for `/b` on host a. */
export function readingsWithSlashes(path: string, rawPath: string): readonly string[] | undefined {
  const others = otherReadings(path);
  if (others === undefined) return undefined;
  if (!rawPath.startsWith('//')) return [rawPath, ...others];
  const withoutHost = (reading: string): string => reading.replace(/^\/[^/]*\/?/, '/');
  const afterHost = otherReadings(withoutHost(path));
  return afterHost && [rawPath, ...others, ...afterHost, ...[path, ...others].map(withoutHost)];
}

const UPPER_CASE_OR_FINAL_SLASH = /[A-Z]|.\/$/;

/** The one spelling of all that differ only in case or by a final slash, which Express and ASP.NET take for the same. */
export function loosePath(path: string): string {
  if (!UPPER_CASE_OR_FINAL_SLASH.test(path)) return path;
  const lower = path.replace(/%..|[A-Z]+/g, (part) => (part.startsWith('%') ? part : part.toLowerCase()));
  return lower.length > 1 && lower.endsWith('/') ? lower.slice(0, -1) : lower;
}

const ESCAPE = '%(?:25)*';
const DOT = `(?:\\.|${ESCAPE}2e)`;
const SLASH = `[/\\\\]|${ESCAPE}(?:2f|5c)`;
const PARENT_SEGMENT = new RegExp(`(?:^|${SLASH})${DOT}{2}(?:$|${SLASH}|;|${ESCAPE}3b)`, 'i');

/** Whether a path has a `..` segment under any reading. */
export function climbs(path: string): boolean {
  return PARENT_SEGMENT.test(path);
}

/** Whether backends differ on where the segments of a path as written end, and so on what a `..` in it removes. */
export function hasDoubtfulSegments(rawPath: string): boolean {
  return /%(?:2f|5c|25|3b)|[;\\]|\/\//i.test(rawPath);
}
