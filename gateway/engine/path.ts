const NEEDS_WORK = /%|\/[./]|\\/;
const ESCAPE_OR_BACKSLASH = /%([0-9a-fA-F]{2})|\\/g;
const BROKEN_ESCAPE = /%(?![0-9a-fA-F]{2})|%00/;
const UNRESERVED = /[A-Za-z0-9\-._~]/;
/** Servlet containers cut `;parameters` from a segment before they resolve dots. */
const DOTS_WITH_PARAMETERS = /^\.\.?;/;

/**
 * The one spelling of an absolute path (RFC 3986 section 6.2.2): unreserved characters decoded, other escapes in upper
 * case, dot segments resolved, doubled slashes merged. `%2F` stays. A backslash is escaped, as some backends would read
 * it as a slash. Undefined for a path that backends could read in different ways.
 */
export function normalisePath(path: string): string | undefined {
  if (!NEEDS_WORK.test(path)) return path;
  if (BROKEN_ESCAPE.test(path)) return undefined;
  const segments = path.replace(ESCAPE_OR_BACKSLASH, respell).split('/');
  const kept: string[] = [];
  for (const segment of segments) {
    if (DOTS_WITH_PARAMETERS.test(segment)) return undefined;
    if (segment === '..') kept.pop();
    else if (segment !== '.' && segment !== '') kept.push(segment);
  }
  const last = segments.at(-1);
  if (last === '' || last === '.' || last === '..') kept.push('');
  return `/${kept.join('/')}`;
}

/**
 * The normal form of a path that has one, but with its doubled slashes. A `..` removes a named segment and the empty
 * ones after it, so that merging the slashes of the result gives just what `normalisePath` does.
 */
export function normaliseKeepingSlashes(path: string): string {
  const segments = path.replace(ESCAPE_OR_BACKSLASH, respell).split('/').slice(1);
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === '..') {
      while (kept.at(-1) === '') kept.pop();
      kept.pop();
    } else if (segment !== '.') kept.push(segment);
  }
  const last = segments.at(-1);
  if (last === '.' || last === '..') kept.push('');
  return `/${kept.join('/')}`;
}

function respell(match: string, hex: string | undefined): string {
  if (hex === undefined) return '%5C';
  const character = String.fromCharCode(Number.parseInt(hex, 16));
  return UNRESERVED.test(character) ? character : match.toUpperCase();
}

const PATH = /^\/[!"$->@-~\x80-\xff]*$/;
const QUERY = /^\?[!"$-~\x80-\xff]*$/;

/** An absolute path and an optional query, of visible bytes and with no fragment. */
export function isTarget(path: string, query: string): boolean {
  return PATH.test(path) && (query === '' || QUERY.test(query));
}
