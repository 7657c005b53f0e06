import { parseDictionary, Token } from 'structured-headers';
import { type HeaderList, intern, tokenList } from '../../../engine/headers.ts';

/** Durations are milliseconds. One that is given but is no number is 0, so that it can only make a response stale. */
export interface ResponseDirectives {
  /** They come from CDN-Cache-Control, so Expires does not count (RFC 9213 section 2.2). */
  targeted: boolean;
  maxAge: number | undefined;
  sharedMaxAge: number | undefined;
  staleWhileRevalidate: number | undefined;
  staleIfError: number | undefined;
  public: boolean;
  private: boolean;
  noCache: boolean;
  noStore: boolean;
  mustRevalidate: boolean;
  proxyRevalidate: boolean;
  mustUnderstand: boolean;
  /** Those that `private` and `no-cache` list, in lower case. */
  unsharedFields: string[];
}

export interface RequestDirectives {
  maxAge: number | undefined;
  minFresh: number | undefined;
  maxStale: number | undefined;
  staleIfError: number | undefined;
  noCache: boolean;
  noStore: boolean;
  onlyIfCached: boolean;
}

/** Each directive's arguments in order of appearance; empty text for one without. */
type Members = Map<string, string[]>;

/** RFC 9111 section 1.2.2. */
const MAX_DELTA_SECONDS = 2 ** 31;
/** Up to the next comma outside quotes. A quote that is never closed takes the rest. */
const MEMBER = /(?:[^,"]|"(?:[^"\\]|\\.?)*(?:"|$))+/g;
const QUOTED = /"(?:[^"\\]|\\.?)*(?:"|$)/g;
const BAN = /(?<=^|[\s,;])(?:private|no-cache|no-store)(?=[\s,;]|$)/g;
const NUMERIC_DIRECTIVES = new Set(['max-age', 's-maxage', 'stale-while-revalidate', 'stale-if-error']);

export function parseDeltaSeconds(text: string): number | undefined {
  return /^\d+$/.test(text) ? Math.min(Number(text), MAX_DELTA_SECONDS) * 1000 : undefined;
}

function parseMembers(value: string | undefined): Members {
  const members: Members = new Map();
  for (const member of value?.match(MEMBER) ?? []) {
    const equals = member.includes('=') ? member.indexOf('=') : member.length;
    const name = member.slice(0, equals).trim().toLowerCase();
    // Space around `=` stays in the argument, where it spoils a number or a field list.
    const spaced = equals < member.length && /\s/.test(member.charAt(equals - 1));
    const argument = spaced ? ' ' : unquote(member.slice(equals + 1).trimEnd());
    const earlier = members.get(name);
    if (earlier === undefined) members.set(name, [argument]);
    else earlier.push(argument);
  }
  return members;
}

/** `private; max-age=60` is malformed, and to ignore it would share a personal response. So a ban needs no commas. */
function parseFromBackend(value: string): Members {
  const members = parseMembers(value);
  const bans = new Set(value.replace(QUOTED, '""').toLowerCase().match(BAN));
  for (const ban of bans) members.set(ban, [...(members.get(ban) ?? []), '']);
  return members;
}

function unquote(text: string): string {
  const quoted = text.length > 1 && text.startsWith('"') && text.endsWith('"');
  return quoted ? text.slice(1, -1).replace(/\\(.)/g, '$1') : text;
}

/** Undefined where the field is absent, empty or malformed, and so is ignored (RFC 9213 section 2.1). */
function parseTargeted(value: string | undefined): Members | undefined {
  if (value === undefined) return undefined;
  const members: Members = new Map();
  try {
    for (const [name, [item]] of parseDictionary(value)) {
      if (NUMERIC_DIRECTIVES.has(name) && !Number.isInteger(item)) return undefined;
      const hasArgument = typeof item === 'number' || typeof item === 'string' || item instanceof Token;
      if (item !== false) members.set(name, [hasArgument ? String(item) : '']);
    }
  } catch {
    return undefined;
  }
  return members.size > 0 ? members : undefined;
}

/** The first of several counts (RFC 9111 section 4.2.1). */
function duration(members: Members, name: string): number | undefined {
  const argument = members.get(name)?.[0];
  return argument === undefined ? undefined : (parseDeltaSeconds(argument) ?? 0);
}

/** Whether the directive covers the whole response: it does unless it is a well-formed list of field names. */
function coversAll(members: Members, name: string): boolean {
  return members.get(name)?.some((argument) => !/^[\w!#$%&'*+.^`|~-][\w!#$%&'*+.^`|~, \t-]*$/.test(argument)) ?? false;
}

const MAX_REMEMBERED = 256;
const MAX_REMEMBERED_LENGTH = 128;
/** By the value of Cache-Control, of which backends send few. */
const remembered = new Map<string, ResponseDirectives>();

export function responseDirectives(headers: HeaderList): Readonly<ResponseDirectives> {
  const targeted = parseTargeted(headers.get('cdn-cache-control'));
  if (targeted !== undefined) return directivesOf(targeted, true);
  const value = headers.get('cache-control') ?? '';
  if (value.length > MAX_REMEMBERED_LENGTH) return directivesOf(parseFromBackend(value), false);
  let directives = remembered.get(value);
  if (directives === undefined) {
    const own = intern(value);
    directives = directivesOf(parseFromBackend(own), false);
    if (remembered.size === MAX_REMEMBERED) remembered.clear();
    remembered.set(own, directives);
  }
  return directives;
}

function directivesOf(members: Members, targeted: boolean): ResponseDirectives {
  return {
    targeted,
    maxAge: duration(members, 'max-age'),
    sharedMaxAge: duration(members, 's-maxage'),
    staleWhileRevalidate: duration(members, 'stale-while-revalidate'),
    staleIfError: duration(members, 'stale-if-error'),
    public: members.has('public'),
    private: coversAll(members, 'private'),
    noCache: coversAll(members, 'no-cache'),
    noStore: members.has('no-store'),
    mustRevalidate: members.has('must-revalidate'),
    proxyRevalidate: members.has('proxy-revalidate'),
    mustUnderstand: members.has('must-understand'),
    unsharedFields: ['private', 'no-cache'].flatMap((name) => tokenList(members.get(name)?.join(','))),
  };
}

export function requestDirectives(cacheControl: string | undefined, pragma: string | undefined): RequestDirectives {
  const members = parseMembers(cacheControl);
  return {
    maxAge: duration(members, 'max-age'),
    minFresh: duration(members, 'min-fresh'),
    maxStale: members.get('max-stale')?.[0] === '' ? Number.POSITIVE_INFINITY : duration(members, 'max-stale'),
    staleIfError: duration(members, 'stale-if-error'),
    noCache: cacheControl === undefined ? tokenList(pragma).includes('no-cache') : members.has('no-cache'),
    noStore: members.has('no-store'),
    onlyIfCached: members.has('only-if-cached'),
  };
}

export const NO_DIRECTIVES: RequestDirectives = Object.freeze(requestDirectives(undefined, undefined));
