import type { RewriteConfig } from '../config.ts';
import { causes, localReply } from '../engine/failure.ts';
import type { Filter } from '../engine/filter.ts';
import { HeaderList } from '../engine/headers.ts';
import { isTarget, normalisePath } from '../engine/path.ts';
import { climbs, percentEncode } from '../engine/readings.ts';
import { compileSearch } from '../services/matches/pattern.ts';
import { ownReply } from './own-reply.ts';
import { fill } from './url-template.ts';

/** These mean something in a query, and nothing in the path that a capture came from. */
const SPECIAL_IN_QUERY = /[&+;=]/g;

/** The built-in filter `rewrite`, after nginx's directive. A path that the pattern does not match stays as it is. */
export function rewrite({ pattern, origin, path, query, keepsQuery, statusCode = 302 }: RewriteConfig): Filter {
  const search = compileSearch(pattern);
  const redirect = ownReply('rewrite_redirect', statusCode);
  return (request, next) => {
    const captures = search(request.path);
    if (captures === undefined) return next(request);
    const filled = fill(path, request, captures);
    const written = filled.startsWith('/') || (origin !== undefined && filled === '') ? filled : `/${filled}`;
    // `$request_uri` brings a query of its own.
    const [target = '', ...brought] = written.split('?');
    const inQuery = captures.map((capture) => capture.replace(SPECIAL_IN_QUERY, percentEncode));
    const parts = [brought.join('?'), fill(query, request, inQuery), keepsQuery ? request.query.slice(1) : ''];
    const joined = parts.filter((part) => part !== '').join('&');
    const newQuery = joined === '' ? '' : `?${joined}`;
    if (origin !== undefined)
      return redirect(new HeaderList().add('Location', fill(origin, request) + target + newQuery));

    // `/files../secret` must not become `/public/../secret`.
    const normal = isTarget(target, newQuery) && !climbs(target) ? normalisePath(target) : undefined;
    if (normal === undefined)
      return localReply(causes.badRequest, 'The path would have a ".." segment once it is rewritten');
    request.path = normal;
    request.rawPath = target === normal ? undefined : target;
    request.query = newQuery;
    return next(request);
  };
}
