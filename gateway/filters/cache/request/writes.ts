import { hostOf } from '../../../engine/authority.ts';
import { Cancellation } from '../../../engine/cancellation.ts';
import type { Filter } from '../../../engine/filter.ts';
import { normalisePath } from '../../../engine/path.ts';
import type { Request } from '../../../engine/request.ts';
import type { Response } from '../../../engine/response.ts';
import { type Answer, mapAnswer } from '../../../engine/response.ts';
import { MAX_TARGET_LENGTH } from '../key.ts';
import { markNow } from '../purge.ts';
import type { Purges } from '../purges.ts';
import { responseDirectives } from '../rules/directives.ts';
import { tagsOf } from '../rules/storable.ts';
import { addressOf, admit } from './admit.ts';
import { addStatus, answerFrom, withStatus } from './respond.ts';
import { note, Transaction } from './transaction.ts';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'REPORT', 'SEARCH']);

/** Without a path: whether any route of the namespace caches. */
type MayBeCached = (namespace: string, path?: string) => boolean;

interface Place {
  path: string;
  query: string;
}

export function isWrite({ method }: Request): boolean {
  return method !== 'GET' && !SAFE_METHODS.has(method);
}

/** For a rule with no CachePolicy. */
export function invalidating(purges: Purges, mayBeCached: MayBeCached): Filter {
  return (request, next) => {
    if (!isWrite(request) || !mayBeCached(request.hop.route.config.namespace)) return next(request);
    const outgoing = request.clone();
    return mapAnswer(next(outgoing), (response) => {
      invalidate(purges, request, outgoing, response, mayBeCached);
      return response;
    });
  };
}

/** Forwards a request with an unsafe method. `mayStore`: nothing but its method keeps it from the cache. */
export function write(transaction: Transaction, mayStore: boolean): Answer {
  const { cache, request, next, key, wants } = transaction;
  const [at, mark] = [cache.now(), markNow()];
  const outgoing = request.clone();
  note(transaction, 'bypass');

  return mapAnswer(next(outgoing), (response) => {
    const parameters = `fwd=method; fwd-status=${response.status}`;
    const content = placeOf(response.headers.get('content-location'), request, outgoing);
    // With its doubled slashes a path is another resource, for which a merged Content-Location does not speak.
    const isOwnUrl =
      content?.path === request.path && content.query === request.query && !request.rawPath?.includes('//');
    const stores =
      mayStore &&
      isOwnUrl &&
      answersGet(transaction, response) &&
      !cache.purges.since(mark, { address: addressOf(transaction), tags: tagsOf(response.headers) });
    invalidate(cache.purges, request, outgoing, response, () => true);
    if (!stores) return withStatus(response, parameters);

    const plain = new Transaction(cache, request, next, key, { ...wants, conditional: false });
    const sent = { at, mark: markNow(), rewritten: false, range: undefined };
    const admitted = admit(plain, { response, extent: undefined, sent, signal: new Cancellation() });
    if (typeof admitted === 'string') return withStatus(response, parameters);
    const answer = answerFrom(plain, admitted.entry, addStatus(response.headers, `${parameters}; stored`), true, []);
    plain.end();
    return answer;
  });
}

/** RFC 9110 section 9.3.3: the answer to a POST may serve later GETs only if it states a lifetime. */
function answersGet({ request }: Transaction, { status, headers }: Response): boolean {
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

/** Purges what a write that succeeded may have changed (RFC 9111 section 4.4). */
function invalidate(
  purges: Purges,
  request: Request,
  outgoing: Request,
  response: Response,
  mayBeCached: MayBeCached,
): void {
  if (response.cause !== undefined || response.status >= 400) return;
  const { namespace } = request.hop.route.config;
  const named = ['location', 'content-location'].map((name) => placeOf(response.headers.get(name), request, outgoing));
  const done = new Set<string>();
  for (const { path, query } of [request, ...named.filter((place) => place !== undefined)]) {
    if (done.has(path + query) || path.length + query.length > MAX_TARGET_LENGTH || !mayBeCached(namespace, path))
      continue;
    done.add(path + query);
    purges.invalidate({ namespace, kind: 'url', host: hostOf(request.authority), path, query });
  }
}
