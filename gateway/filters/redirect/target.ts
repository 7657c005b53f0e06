import { isAuthority } from '../../engine/authority.ts';
import { normalisePath } from '../../engine/path.ts';
import { percentEncode } from '../../engine/readings.ts';
import type { Request } from '../../engine/request.ts';

export type Url = Pick<Request, 'scheme' | 'authority' | 'path' | 'rawPath' | 'query'>;

/** RFC 3986 appendix B. `URL` would respell the path and the query, and so break their signature. */
const REFERENCE = /^(?:([A-Za-z][A-Za-z0-9+.-]*):)?(?:\/\/([^/?#]*))?([^?#]*)(\?[^#]*)?/;
const NOT_VISIBLE = /[^\x21-\x7e]/;
const NOT_TEXT = /[^\x20-\x7e\x80-\xff]/;
const SPACE_OR_HIGH_BYTE = /[ \x80-\xff]/g;

/** Where `location` leads from `base`, without its fragment. Undefined where that is no HTTP URL. */
export function resolveTarget(location: string, base: Url): Url | undefined {
  const reference = NOT_VISIBLE.test(location) ? escapeForRequestLine(location) : location;
  if (reference === undefined || reference === '') return undefined;
  const [, writtenScheme, writtenAuthority, writtenPath = '', writtenQuery] = REFERENCE.exec(reference) as string[];

  const scheme = writtenScheme?.toLowerCase() ?? base.scheme;
  if (scheme !== 'http' && scheme !== 'https') return undefined;
  let { authority } = base;
  let rawPath = writtenPath;
  let query = writtenQuery ?? '';
  if (writtenAuthority !== undefined) {
    authority = writtenAuthority.slice(writtenAuthority.lastIndexOf('@') + 1);
    if (!isAuthority(authority)) return undefined;
    rawPath ||= '/';
  } else if (writtenScheme !== undefined) {
    return undefined;
  } else if (writtenPath === '') {
    rawPath = base.rawPath ?? base.path;
    query = writtenQuery ?? base.query;
  } else if (!writtenPath.startsWith('/')) {
    rawPath = merge(base.rawPath ?? base.path, writtenPath);
  }

  const path = normalisePath(rawPath);
  if (path === undefined) return undefined;
  return { scheme, authority, path, rawPath: rawPath === path ? undefined : rawPath, query };
}

/** Apps put file names into these headers unescaped, and browsers and nginx both escape them in this way. */
function escapeForRequestLine(location: string): string | undefined {
  if (NOT_TEXT.test(location)) return undefined;
  return location.replace(SPACE_OR_HIGH_BYTE, percentEncode);
}

const UNFIT_FOR_PATH = /[\t"#<>\\^`{|}]|%(?![0-9A-Fa-f]{2})/g;

/**
 * A hand-off names a file, and as in nginx it has no fragment: only `?` and a whole escape have a meaning. Spaces and
 * high bytes are left to `resolveTarget`.
 */
export function escapeHandoff(value: string): string {
  const mark = value.indexOf('?');
  const path = mark === -1 ? value : value.slice(0, mark);
  return path.replace(UNFIT_FOR_PATH, percentEncode) + value.slice(path.length).replaceAll('#', '%23');
}

/** RFC 3986 sections 5.2.3 and 5.2.4. */
function merge(basePath: string, relativePath: string): string {
  const kept = basePath.split('/').slice(1, -1);
  const segments = relativePath.split('/');
  for (const segment of segments) {
    if (segment === '..') kept.pop();
    else if (segment !== '.') kept.push(segment);
  }
  const last = segments.at(-1);
  if (last === '.' || last === '..') kept.push('');
  return `/${kept.join('/')}`;
}
