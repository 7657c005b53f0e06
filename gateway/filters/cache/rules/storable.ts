import type { CachePolicy } from '../../../config.ts';
import { type HeaderList, isToken, tokenList } from '../../../engine/headers.ts';
import type { ResponseDirectives } from './directives.ts';
import { type Freshness, lifetimeOf, objectionTo, staleWindow, takesLifetime } from './freshness.ts';
import { listMembers } from './list.ts';
import { MAX_VARY_NAMES } from './vary.ts';
import type { Wants } from './wants.ts';

/** Why a response is not stored: the `detail` of Cache-Status. */
export type WhyNotStored =
  | 'gateway_reply'
  | 'handoff'
  | 'status'
  | 'no_store'
  | 'private'
  | 'authorization'
  | 'cookie'
  | 'vary'
  | 'event_stream'
  | 'no_lifetime'
  | 'no_validator'
  | 'too_many_tags'
  | 'too_large'
  | 'no_room';

export const MAX_TAGS = 256;

/** These statuses answer request headers that are no part of the key, or RFC 6585 forbids storing them. */
const NEVER_STORED = new Set([206, 304, 412, 416, 428, 429, 431, 511]);
/** The codes that RFC 9110 defines, first to last, for `must-understand`. */
const UNDERSTOOD = [
  [200, 205],
  [300, 303],
  [307, 308],
  [400, 417],
  [421, 422],
  [426, 426],
  [500, 505],
] as const;

/** RFC 9111 section 3.1, and one user's cookies. Age and Content-Length are written afresh for each use. */
const UNSTORED_FIELDS = new Set([
  'set-cookie',
  'authentication-info',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'age',
  'content-length',
  'trailer',
]);
/** The cache and the body's meaning depend on these, so a field list does not remove them. */
const ESSENTIAL_FIELDS = new Set([
  'cache-control',
  'cdn-cache-control',
  'expires',
  'vary',
  'cache-tag',
  'surrogate-key',
  'content-encoding',
]);

export function tagsOf(headers: HeaderList): string[] {
  const listed = listMembers(headers.get('cache-tag') ?? '');
  const spaced = headers.getAll('surrogate-key').flatMap((line) => line.split(/[ \t]/));
  return [...new Set([...listed, ...spaced])].filter((tag) => tag !== '');
}

export function storedFields(headers: HeaderList, { unsharedFields }: ResponseDirectives): HeaderList {
  const unshared = new Set(unsharedFields);
  return headers
    .clone()
    .deleteWhere((name) => UNSTORED_FIELDS.has(name) || (unshared.has(name) && !ESSENTIAL_FIELDS.has(name)));
}

export function hasValidator(headers: HeaderList): boolean {
  return headers.has('etag') || headers.has('last-modified');
}

/** What RFC 9111 section 3 rules out by the status and the directives alone. */
export function prohibitionOf(status: number, directives: ResponseDirectives): WhyNotStored | undefined {
  if (status < 200 || status > 599 || NEVER_STORED.has(status)) return 'status';
  if (directives.mustUnderstand) {
    if (!UNDERSTOOD.some(([first, last]) => status >= first && status <= last)) return 'status';
  } else if (directives.noStore) return 'no_store';
  return directives.private ? 'private' : undefined;
}

/** For a response with no prohibition: the rest of that section, and what keeps one user's response from another. */
export function refusalOf(
  headers: HeaderList,
  freshness: Freshness,
  wants: Wants,
  policy: CachePolicy,
): WhyNotStored | undefined {
  // First, as any other refusal also drops what is stored, which one caller must not do to the others.
  const objection = objectionTo(freshness, wants);
  if (objection !== undefined) return objection;
  const vary = tokenList(headers.get('vary'));
  if (vary.length > MAX_VARY_NAMES || vary.some((name) => name === '*' || !isToken(name))) return 'vary';
  if (/^text\/event-stream/i.test(headers.get('content-type') ?? '')) return 'event_stream';
  if (freshness.stated === undefined && !takesLifetime(freshness, policy)) return 'status';
  if (headers.has('set-cookie') && !(freshness.forAnyone && freshness.stated !== undefined)) return 'cookie';
  const usableFor =
    lifetimeOf(freshness, policy) +
    staleWindow('staleWhileRevalidate', freshness, policy) +
    staleWindow('staleIfError', freshness, policy);
  if (usableFor === 0 && !hasValidator(headers)) return 'no_lifetime';
  return tagsOf(headers).length > MAX_TAGS ? 'too_many_tags' : undefined;
}
