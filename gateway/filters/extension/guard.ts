import { isAuthority } from '../../engine/authority.ts';
import { discard } from '../../engine/body.ts';
import { Failure, localReply, replyToError } from '../../engine/failure.ts';
import type { Filter } from '../../engine/filter.ts';
import { HeaderList, isToken } from '../../engine/headers.ts';
import { isTarget, normalisePath } from '../../engine/path.ts';
import { Request } from '../../engine/request.ts';
import { type Cause, Response } from '../../engine/response.ts';
import { throttledWarning } from '../../services/log.ts';
import { checkedBody } from './checked-body.ts';

const FILTER_FAILED: Cause = { name: 'filter_error', status: 500, error: 'proxy_internal_error' };
const warn = throttledWarning("A user's filter failed");

function checkRequest(request: Request, before: Pick<Request, 'path' | 'rawPath' | 'authority'>): void {
  if (!(request instanceof Request && request.headers instanceof HeaderList))
    throw new TypeError('next takes a Request');
  const { method, authority, path, query } = request;
  if (typeof method !== 'string' || !isToken(method) || method === 'CONNECT')
    throw new TypeError('The method is not valid');
  if (authority !== before.authority && !isAuthority(authority))
    throw new TypeError('The authority is not a host and port');
  if (path !== before.path && request.rawPath === before.rawPath) request.rawPath = undefined;
  const normal = isTarget(path, query) && isTarget(request.rawPath ?? path, '') ? normalisePath(path) : undefined;
  if (normal === undefined) throw new TypeError('The path or the query is not valid');
  request.path = normal;
  request.body = checkedBody(request.body);
}

export function checkResponse(response: Response, mayUpgrade: boolean): void {
  if (!(response instanceof Response && response.headers instanceof HeaderList))
    throw new TypeError('A filter must return a Response');
  const { status } = response;
  if (!(Number.isInteger(status) && status >= 200 && status <= 999) && !(status === 101 && mayUpgrade)) {
    throw new TypeError(`${status} is not a final status`);
  }
  response.body = checkedBody(response.body);
}

function hasNewField(headers: HeaderList, before: HeaderList): boolean {
  return [...headers].some(([name, value]) => !before.getAll(name).includes(value));
}

export function replyToFault(err: unknown, request: Request, filter: string): Response {
  if (err instanceof Failure) return replyToError(err);
  warn({ filter, route: request.hop.route.id, err });
  return localReply(FILTER_FAILED, 'A filter failed');
}

/**
 * Wraps a user's filter. Codecs trust their input, so what the filter passes on is validated, and its errors fail one
 * request.
 */
export function guard(name: string, filter: Filter): Filter {
  return async (request, next) => {
    const before = { path: request.path, rawPath: request.rawPath, authority: request.authority };
    const { signIn, vouchedFor } = request;
    const mayUpgrade = request.tunnel !== undefined;
    // On a later hop the response depends on the caller only if the filter adds a header, which this copy detects.
    const given = vouchedFor || request.exchange.identity === undefined ? undefined : request.headers.clone();
    try {
      const response = await filter(request, async (passed) => {
        checkRequest(passed, before);
        // The filter may have made a new request, which comes from the same connection all the same.
        passed.signIn = signIn;
        passed.vouchedFor = vouchedFor || (given !== undefined && hasNewField(passed.headers, given));
        const answer = await next(passed);
        // If the filter drops the response or throws, nothing else would release a body from the cache.
        const { body } = answer;
        passed.exchange.onEnd(() => discard(body));
        return answer;
      });
      checkResponse(response, mayUpgrade);
      return response;
    } catch (err) {
      return replyToFault(err, request, name);
    }
  };
}
