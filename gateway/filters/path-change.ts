import type { PathChange } from '../config.ts';
import { normalisePath } from '../engine/path.ts';
import type { Request } from '../engine/request.ts';
import { hasPrefix } from '../services/matches/match.ts';

/** What RFC 3986 does not allow in a path, and a percent sign that begins no escape. */
const NEEDS_ESCAPE = /[^A-Za-z0-9\-._~!$&'()*+,;=:@/%]+|%(?![0-9A-Fa-f]{2})/g;
const DOT_SEGMENT = /\/(?:\.|%2e){1,2}(?:[/;]|$)/i;

/** Changes a request's path in place. The result is normalised like any other, so it has no dot segments. */
export function compilePathChange({ type, value }: PathChange): (request: Request) => void {
  const replacement = asPath(value);
  if (type === 'ReplaceFullPath') {
    return (request) => {
      request.path = replacement;
      request.rawPath = undefined;
    };
  }
  const stem = replacement.endsWith('/') ? replacement.slice(0, -1) : replacement;
  return (request) => {
    const { path, rawPath } = request;
    const { prefix } = request.hop;
    // An earlier filter may have moved the request out from under the prefix.
    if (!hasPrefix(path, prefix)) return;
    request.path = stem + path.slice(prefix.length) || '/';
    if (rawPath !== undefined) request.rawPath = respell(request.path, stem, rawPath, prefix);
  };
}

/**
 * Keeps the part after the prefix as the client spelled it, which a signed URL needs, if that normalises to the same
 * `path`.
 */
function respell(path: string, stem: string, rawPath: string, prefix: string): string | undefined {
  const segments = rawPath.split('/');
  let at = 1;
  // Doubled slashes within the prefix go with it.
  for (let left = prefix.split('/').length - 1; left > 0 && at < segments.length; at++) if (segments[at] !== '') left--;
  const spelled = [stem, ...segments.slice(at)].join('/');
  return !DOT_SEGMENT.test(spelled) && normalisePath(spelled) === path ? spelled : undefined;
}

function asPath(text: string): string {
  const escaped = text.replace(NEEDS_ESCAPE, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
  const path = normalisePath(escaped.startsWith('/') ? escaped : `/${escaped}`);
  if (path === undefined) throw new Error(`Backends could read the path ${JSON.stringify(text)} in different ways`);
  return path;
}
