import type { CachePolicy } from '../../../config.ts';
import { type HeaderList, tokenList } from '../../../engine/headers.ts';
import { parseHttpDate } from './dates.ts';
import { parseDeltaSeconds, type ResponseDirectives } from './directives.ts';
import { isPersonal, type Wants } from './wants.ts';

/** What a response says of its own reuse. The policy joins in at each use, so that an edit applies to what is stored. */
export interface Freshness {
  readonly status: number;
  /** The lifetime that the origin gave. */
  readonly stated: number | undefined;
  readonly heuristic: number;
  readonly staleWhileRevalidate: number | undefined;
  readonly staleIfError: number | undefined;
  readonly noCache: boolean;
  readonly public: boolean;
  /** `stated`: only within the windows that the response itself gives. */
  readonly staleness: 'allowed' | 'stated' | 'never';
  /**
   * The origin has addressed shared caches. RFC 9111 section 3.5 counts `must-revalidate` too, but frameworks send that
   * with one user's pages.
   */
  readonly forAnyone: boolean;
  /** Its Vary. */
  readonly vary: string | undefined;
  /** It neither answered a request with credentials outside the key nor set a cookie. */
  readonly anonymous: boolean;
  /** Its age when a soft purge made it stale. */
  purgedAtAge: number;
}

/** `refresh`: serve it stale and revalidate in the background. */
export type Verdict = 'fresh' | 'stale' | 'refresh' | 'validate';

const HEURISTIC_FRACTION = 0.1;
const MAX_HEURISTIC_MS = 24 * 3600_000;
/** How stale a response with no stale-if-error window may be to stand in when a backend drops the connection. */
export const DROPPED_CONNECTION_GRACE_MS = 30_000;

/** RFC 9110 section 15.1. */
const HEURISTICALLY_CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]);

export function freshnessOf(
  status: number,
  headers: HeaderList,
  directives: ResponseDirectives,
  receivedAt: number,
  anonymous: boolean,
): Freshness {
  const date = parseHttpDate(headers.get('date'), receivedAt) ?? receivedAt;
  const unchangedFor = date - (parseHttpDate(headers.get('last-modified'), receivedAt) ?? date);
  const { sharedMaxAge, noCache, mustRevalidate } = directives;
  let stated = sharedMaxAge ?? directives.maxAge;
  if (stated === undefined && !directives.targeted && headers.has('expires')) {
    stated = Math.max(0, (parseHttpDate(headers.get('expires'), receivedAt) ?? date) - date);
  }
  let staleness: Freshness['staleness'] = sharedMaxAge === undefined ? 'allowed' : 'stated';
  if (noCache || mustRevalidate || directives.proxyRevalidate) staleness = 'never';
  return {
    status,
    stated,
    heuristic: Math.min(Math.max(0, unchangedFor) * HEURISTIC_FRACTION, MAX_HEURISTIC_MS),
    staleWhileRevalidate: directives.staleWhileRevalidate,
    staleIfError: directives.staleIfError,
    noCache,
    public: directives.public,
    staleness,
    forAnyone: directives.public || sharedMaxAge !== undefined || directives.targeted,
    vary: headers.get('vary'),
    anonymous,
    purgedAtAge: Number.POSITIVE_INFINITY,
  };
}

/** RFC 9111 section 4.2.3. Date has whole seconds, so the clock is cut to match, or `max-age=1` might never be fresh. */
export function ageOnArrival(headers: HeaderList, requestedAt: number, receivedAt: number): number {
  const apparent = receivedAt - (receivedAt % 1000) - (parseHttpDate(headers.get('date'), receivedAt) ?? receivedAt);
  const stated = parseDeltaSeconds(headers.get('age')?.split(',')[0]?.trim() ?? '') ?? 0;
  return Math.max(0, apparent, stated + receivedAt - requestedAt);
}

/** Whether it may be stored without a lifetime of its own. */
export function takesLifetime({ status, public: isPublic }: Freshness, policy: CachePolicy): boolean {
  return isPublic || HEURISTICALLY_CACHEABLE.has(status) || policy.statusTTL?.[status] !== undefined;
}

function policyLifetime(freshness: Freshness, policy: CachePolicy): number | undefined {
  return policy.statusTTL?.[freshness.status] ?? (takesLifetime(freshness, policy) ? policy.defaultTTL : 0);
}

/** The lifetime that the policy sets in place of the origin's. */
export function overrideOf(freshness: Freshness, policy: CachePolicy): number | undefined {
  return policy.ignoreBackendLifetime && takesLifetime(freshness, policy)
    ? policyLifetime(freshness, policy)
    : undefined;
}

/** `personal`: for a request with credentials or cookies outside the key. */
export function lifetimeOf(freshness: Freshness, policy: CachePolicy, personal = false): number {
  const own = freshness.noCache ? 0 : (freshness.stated ?? policyLifetime(freshness, policy) ?? freshness.heuristic);
  const override = overrideOf(freshness, policy);
  if (override === undefined) return Math.min(own, policy.maxTTL);
  // A short lifetime is how an origin keeps one user's page from the next, so there a policy may only shorten it.
  const isForAnyone = (freshness.anonymous && !personal) || (freshness.public && !freshness.noCache);
  return Math.min(override, isForAnyone ? override : own, policy.maxTTL);
}

/** The age at which it is stale. */
export function freshUntil(freshness: Freshness, policy: CachePolicy, personal = false): number {
  return Math.min(lifetimeOf(freshness, policy, personal), freshness.purgedAtAge);
}

/**
 * Whether one fetch may answer the requests that waited for it. An origin that gives no lifetime may be checking each
 * request, unless it says `public`; with `no-cache` it always may (RFC 9111 section 5.2.2.4).
 */
export function isShareable(freshness: Freshness, policy: CachePolicy): boolean {
  return lifetimeOf(freshness, policy) > 0 || (freshness.public && !freshness.noCache);
}

/** The credential of a request, if any, that keeps the response from being stored or used for it, fresh or validated. */
export function objectionTo(
  freshness: Freshness,
  { authorized, credentials }: Wants,
): 'authorization' | 'cookie' | undefined {
  if (authorized && !freshness.forAnyone) return 'authorization';
  if (credentials.length === 0) return undefined;
  if (freshness.stated === undefined && credentials.includes('cookie')) return 'cookie';
  if (freshness.forAnyone) return undefined;
  // A credential that Vary names is in effect a part of the key.
  const varied = tokenList(freshness.vary);
  const unkeyed = credentials.find((name) => !varied.includes(name));
  return unkeyed === undefined ? undefined : unkeyed === 'cookie' ? 'cookie' : 'authorization';
}

export function suits(freshness: Freshness, wants: Wants): boolean {
  return objectionTo(freshness, wants) === undefined;
}

/**
 * Whether anyone but the origin may allow its stale use. One user's `max-age=0` page was never fit for another, and
 * neither a policy's window nor a client's `max-stale` may make it so.
 */
function othersMayExtend(freshness: Freshness, policy: CachePolicy): boolean {
  if (freshness.staleness !== 'allowed') return false;
  return lifetimeOf(freshness, policy) > 0 || (freshness.stated !== undefined && freshness.anonymous);
}

export function staleWindow(
  kind: 'staleWhileRevalidate' | 'staleIfError',
  freshness: Freshness,
  policy: CachePolicy,
): number {
  if (freshness.staleness === 'never') return 0;
  return freshness[kind] ?? (othersMayExtend(freshness, policy) ? policy[kind] : 0);
}

export function judge(freshness: Freshness, age: number, wants: Wants, policy: CachePolicy): Verdict {
  const { directives } = wants;
  const left = freshUntil(freshness, policy, isPersonal(wants)) - age;
  const { maxAge, minFresh, maxStale } = directives;
  if (directives.noCache || (maxAge !== undefined && age >= maxAge)) return 'validate';
  if (minFresh !== undefined && left < minFresh) return 'validate';
  if (left > 0) return 'fresh';
  // RFC 9111 section 5.2.1.1: max-age without max-stale declines a stale response.
  const mayRefresh = maxAge === undefined || maxStale !== undefined;
  const tooStale = maxStale !== undefined && -left > maxStale;
  if (mayRefresh && !tooStale && -left < staleWindow('staleWhileRevalidate', freshness, policy)) return 'refresh';
  return maxStale !== undefined && !tooStale && othersMayExtend(freshness, policy) ? 'stale' : 'validate';
}

/** Whether it may stand in for an error: RFC 5861 section 4, and RFC 9111 section 4.2.4 for a dropped connection. */
export function coversError(
  freshness: Freshness,
  age: number,
  { directives }: Wants,
  policy: CachePolicy,
  connectionDropped: boolean,
): boolean {
  let window = directives.noCache ? 0 : staleWindow('staleIfError', freshness, policy);
  if (othersMayExtend(freshness, policy)) {
    const hasNone = freshness.staleIfError === undefined && policy.staleIfError === 0 && !directives.noCache;
    if (hasNone && connectionDropped) window = DROPPED_CONNECTION_GRACE_MS;
    window = Math.max(window, directives.staleIfError ?? 0);
  }
  return window > 0 && age - freshUntil(freshness, policy) < window;
}
