import { hostOf } from '../../engine/authority.ts';
import { type Answer, mapAnswer } from '../../engine/filter.ts';
import type { Request, Response } from '../../engine/message.ts';
import { normalisePath } from '../../engine/path.ts';
import { addressOf, admit, type FetchStart } from './admit.ts';
import { MAX_TARGET_LENGTH } from './key.ts';
import { addStatus, answerFrom, withStatus } from './respond.ts';
import { responseDirectives } from './rules/directives.ts';
import { tagsOf } from './rules/storable.ts';
import { type CacheTransaction, note } from './transaction.ts';

interface Place {
  path: string;
  query: string;
}

/** Forwards a request with an unsafe method, and invalidates what it may have changed (RFC 9111 section 4.4). */
export function write(transaction: CacheTransaction, mayStore: boolean): Answer {
  const { cache, request, next } = transaction;
  const fetchStart: FetchStart = { at: cache.now(), mark: cache.purges.mark };
  const outgoing = request.clone();
  note(transaction, 'bypass');

  return mapAnswer(next(outgoing), (response) => {
    const parameters = `fwd=method; fwd-status=${response.status}`;
    if (response.cause !== undefined || response.status >= 400) return withStatus(response, parameters);
    const location = placeOf(response.headers.get('location'), request, outgoing);
    const content = placeOf(response.headers.get('content-location'), request, outgoing);
    // With its doubled slashes a path is another resource, for which a merged Content-Location does not speak.
    const isOwnUrl =
      content?.path === request.path && content.query === request.query && !request.rawPath?.includes('//');
    const stores =
      mayStore &&
      isOwnUrl &&
      answersGet(transaction, response) &&
      !cache.purges.since(fetchStart.mark, { address: addressOf(transaction), tags: tagsOf(response.headers) });
    invalidate(transaction, [request, location, content]);
    if (!stores) return withStatus(response, parameters);

    const admitted = admit(transaction, response, { at: fetchStart.at, mark: cache.purges.mark });
    if (typeof admitted === 'string') return withStatus(response, parameters);
    try {
      const plain = { ...transaction, wants: { ...transaction.wants, conditional: false } };
      return answerFrom(plain, admitted.entry, addStatus(response.headers, `${parameters}; stored`), 'fetcher');
    } finally {
      admitted.entry.body.release();
    }
  });
}

/** RFC 9110 section 9.3.3: the answer to a POST may serve later GETs only if it states a lifetime. */
function answersGet({ request }: CacheTransaction, { status, headers }: Response): boolean {
  const { maxAge, sharedMaxAge, targeted } = responseDirectives(headers);
  const stated = maxAge !== undefined || sharedMaxAge !== undefined || (!targeted && headers.has('expires'));
  return request.method === 'POST' && status === 200 && stated;
}

/** Undefined for a URL of another host, which is not this backend's to invalidate. Its host may be the rewritten one. */
function placeOf(reference: string | undefined, request: Request, outgoing: Request): Place | undefined {
  if (reference === undefined || !URL.canParse(reference, request.url)) return undefined;
  const url = new URL(reference, request.url);
  const path = normalisePath(url.pathname);
  const isOurs = [request, outgoing].some(({ authority }) => hostOf(authority) === hostOf(url.host));
  return isOurs && path !== undefined ? { path, query: url.search } : undefined;
}

function invalidate({ cache, request }: CacheTransaction, places: (Place | undefined)[]): void {
  const { namespace } = request.hop.route.config;
  const done = new Set<string>();
  for (const place of places) {
    if (place === undefined) continue;
    const { path, query } = place;
    if (done.has(path + query) || path.length + query.length > MAX_TARGET_LENGTH) continue;
    done.add(path + query);
    cache.purges.invalidate({ namespace, kind: 'url', host: hostOf(request.authority), path, query });
  }
}
