// Who may keep the answer to a followed redirect, and for how long.
import type { HeaderList } from '../../engine/headers.ts';
import { copyFields } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { isCredentialHeader } from '../cache/rules/credentials.ts';
import { responseDirectives } from '../cache/rules/directives.ts';
import { ageOnArrival, freshnessOf } from '../cache/rules/freshness.ts';

type Head = Pick<Response, 'status' | 'headers'>;

const FRESHNESS = new Set(['expires', 'age', 'pragma', 'surrogate-control', 'edge-control', 'x-accel-expires']);

/** The suffix covers CDN-Cache-Control and each CDN's own form of it (RFC 9213). */
export function isFreshness(key: string): boolean {
  return key.endsWith('cache-control') || FRESHNESS.has(key);
}

/** Whether the backend of that hop, or the gateway for it, may have looked at who asked. */
export function isPersonal({ exchange, headers, hop, signIn }: Request): boolean {
  if (exchange.identity !== undefined || signIn === 'bound' || exchange.connection.tls?.clientVerified) return true;
  if (hop.route.config.rules[hop.route.ruleIndex]?.filters.some(({ type }) => type === 'ExternalAuth')) return true;
  return [...headers].some(([name, value]) => isCredentialHeader(name.toLowerCase(), value));
}

/** A response's caching rules for the client, so without CDN-Cache-Control. Lifetimes are the seconds that are left. */
function termsOf({ status, headers: all }: Head, now: number) {
  const headers: HeaderList = all.clone().delete('cdn-cache-control');
  const directives = responseDirectives(headers);
  const { stated, forAnyone } = freshnessOf(status, headers, directives, now, false);
  const left = (lifetime: number | undefined): number | undefined =>
    lifetime === undefined ? undefined : Math.max(0, Math.floor((lifetime - ageOnArrival(headers, now, now)) / 1000));
  const lifetime = directives.sharedMaxAge === undefined ? stated : (directives.maxAge ?? 0);
  return { ...directives, forAnyone, lifetime: left(lifetime), sharedLifetime: left(stated) };
}

function least(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : Math.min(a, b);
}

/**
 * Caches store the target's response under the redirecting URL, so the stricter of the two sets of rules holds. A
 * redirect for one caller is private unless it says otherwise, and is not reused unless it says for how long.
 */
export function limitFreshness(response: Head, redirect: Head, personal: boolean): void {
  const isForOne = personal || redirect.headers.has('set-cookie');
  if (!isForOne && ![...redirect.headers].some(([name]) => isFreshness(name.toLowerCase()))) return;
  const now = Date.now();
  const [first, last] = [termsOf(redirect, now), termsOf(response, now)];
  // The new lifetime counts from now, so Date goes too.
  const headers = response.headers.deleteWhere((key) => isFreshness(key) || key === 'date');
  const allows = !last.noStore && !last.noCache && (last.lifetime ?? Number.POSITIVE_INFINITY) >= (first.lifetime ?? 0);
  if (first.noStore || (first.private && allows)) {
    copyFields(redirect.headers, headers, isFreshness);
    return;
  }
  const isPrivate = first.private || last.private || (isForOne && !first.forAnyone);
  const lifetime = least(first.lifetime, last.lifetime);
  const shared = least(first.sharedLifetime, last.sharedLifetime);
  const mustAsk = first.noCache || last.noCache || (isPrivate && first.lifetime === undefined);
  const control = [
    isPrivate ? 'private' : first.forAnyone && last.forAnyone && 'public',
    mustAsk ? 'no-cache' : lifetime !== undefined && `max-age=${lifetime}`,
    !mustAsk && !isPrivate && shared !== lifetime && `s-maxage=${shared}`,
    (first.mustRevalidate || last.mustRevalidate) && 'must-revalidate',
  ].filter(Boolean);
  if (last.noStore) headers.add('Cache-Control', 'no-store');
  else if (control.length > 0) headers.add('Cache-Control', control.join(', '));
}
