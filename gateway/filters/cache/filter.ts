import type { CachePolicy } from '../../config.ts';
import { originOf } from '../../engine/authority.ts';
import type { Filter } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import { mapAnswer } from '../../engine/response.ts';
import type { Route } from '../../engine/route.ts';
import { compileMatches, type Predicate } from '../../services/matches/match.ts';
import { isSubrequest } from '../side-exchange.ts';
import { Keys, MAX_KEY_LENGTH, MAX_TARGET_LENGTH } from './key.ts';
import { withStatus } from './request/respond.ts';
import { run } from './request/run.ts';
import { type CacheContext, note, Transaction } from './request/transaction.ts';
import { isWrite, write } from './request/writes.ts';
import { asLookedUp } from './rules/callers.ts';
import { type Wants, wantsOf } from './rules/wants.ts';

/** Why a request goes past the cache, with the `fwd` of Cache-Status for each. */
const BYPASSES = {
  policy: 'bypass',
  upgrade: 'bypass',
  too_long: 'bypass',
  no_store: 'request',
  precondition: 'request',
  request_body: 'request',
  method: 'method',
} as const;

export type Bypass = keyof typeof BYPASSES;

/** `method` comes last, so that it means that nothing else is in the way. */
function bypassOf(request: Request, matches: Predicate, wants: Wants, key: string): Bypass | undefined {
  if (matches(request)) return 'policy';
  if (request.tunnel !== undefined) return 'upgrade';
  const path = request.rawPath ?? request.path;
  if (path.length + request.query.length > MAX_TARGET_LENGTH || key.length > MAX_KEY_LENGTH) return 'too_long';
  if (wants.directives.noStore) return 'no_store';
  if (wants.forOrigin) return 'precondition';
  if (request.method !== 'GET' && request.method !== 'HEAD') return 'method';
  // A body is no part of the key, and a backend that reads it would answer everyone with one client's choice.
  return request.body === undefined || request.body.length === 0 ? undefined : 'request_body';
}

export function cacheFilter(cache: CacheContext): Filter {
  const keys = new Keys(cache.policy);
  return (original, next) => {
    // A verdict or an error page is about another request, which headers describe and the key does not.
    if (original.hop.via === 'filter' && isSubrequest(original)) return next(original);
    const request = asLookedUp(original, cache.policy);
    const wants = wantsOf(request, cache.policy);
    const key = keys.of(request, request.hop.route);
    const transaction = new Transaction(cache, request, next, key, wants);
    const bypass = bypassOf(original, cache.bypasses, wants, key);
    if (bypass === undefined) return run(transaction, { name: 'lookup' });
    if (isWrite(request)) return write(transaction, bypass === 'method');
    note(transaction, 'bypass');
    return mapAnswer(next(original), (response) => withStatus(response, `fwd=${BYPASSES[bypass]}; detail=${bypass}`));
  };
}

export interface CacheKeyExplanation {
  /** Its parts, on one line. */
  key: string;
  /** What a purge names. */
  url: string;
  /** Set where the request would not be looked up. */
  bypass: Bypass | undefined;
}

export function explainCacheKey(policy: CachePolicy, route: Route, request: Request): CacheKeyExplanation {
  const key = new Keys(policy).of(asLookedUp(request, policy), route);
  return {
    key: key.replaceAll('\n', ' | '),
    url: originOf(request.scheme, request.authority) + request.target,
    bypass: bypassOf(request, compileMatches(policy.bypass), wantsOf(request, policy), key),
  };
}
