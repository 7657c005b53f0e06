import { hash } from 'node:crypto';
import { unescape as percentDecode } from 'node:querystring';
import type { CachePolicy } from '../../config.ts';
import { originOf } from '../../engine/authority.ts';
import { intern } from '../../engine/headers.ts';
import type { Request } from '../../engine/message.ts';
import { cookiesOf } from '../../engine/parameters.ts';
import type { Route } from '../../engine/route.ts';

/** Which query parameters count. */
export type QueryRule = { include: string[] } | { exclude: string[] };

/** A request with a longer path and query, or a longer key, bypasses the cache. */
export const MAX_TARGET_LENGTH = 4096;
export const MAX_KEY_LENGTH = 16_384;

export function queryRuleOf({ includeQuery, excludeQuery }: CachePolicy['key']): QueryRule | undefined {
  if (includeQuery !== undefined) return { include: includeQuery };
  return excludeQuery?.length ? { exclude: excludeQuery } : undefined;
}

/** A final `*` stands for any ending. */
function isListed(name: string, patterns: readonly string[]): boolean {
  return patterns.some((pattern) => (pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern));
}

/** The request, or a copy of it without the cookies that the policy ignores. Those in the key always stay. */
export function withoutIgnoredCookies(request: Request, { ignoreCookies, cookies }: CachePolicy['key']): Request {
  if (ignoreCookies === undefined || !request.headers.has('cookie')) return request;
  const all = cookiesOf(request);
  const kept = all.filter(([name]) => cookies.includes(name) || !isListed(name, ignoreCookies));
  if (kept.length === all.length) return request;
  const copy = request.clone();
  const pairs = kept.map(([name, value]) => (name === '' ? value : `${name}=${value}`));
  if (pairs.length === 0) copy.headers.delete('cookie');
  else copy.headers.set('Cookie', pairs.join('; '));
  return copy;
}

function parameterName(pair: string): string {
  const name = pair.split('=', 1)[0] as string;
  return /[%+]/.test(name) ? percentDecode(name.replaceAll('+', ' ')) : name;
}

/** The part of a query that counts, with its `?`. Parameters are sorted by name, and those of one name keep their order. */
export function keyedQuery(query: string, rule: QueryRule | undefined): string {
  if (rule === undefined || query === '') return query;
  const counts = (name: string) => ('include' in rule ? isListed(name, rule.include) : !isListed(name, rule.exclude));
  const kept = query
    .slice(1)
    .split('&')
    .map((pair) => ({ pair, name: parameterName(pair) }))
    // Some backends also split at `;`, which would let a parameter that counts hide in one that does not.
    .filter(({ pair }) => pair !== '' && pair.split(';').some((part) => counts(parameterName(part))))
    .sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
  return kept.length === 0 ? '' : `?${kept.map(({ pair }) => pair).join('&')}`;
}

/**
 * A rule is known by its matches, not its position, so that reordering rules cannot hand one another's entries. The
 * key's own definition counts, or what a faulty one had mixed up would still be served after its correction.
 */
function scopeOf({ gateway, id, config, ruleIndex }: Route, parts: CachePolicy['key']): string {
  // A pod that takes a prefix for a name mixes up the queries that have it, so its entries must not be found.
  const prefixes = parts.includeQuery?.some((name) => name.endsWith('*')) ? '*' : '';
  const definition = JSON.stringify([config.kind, config.rules[ruleIndex]?.matches, parts]) + prefixes;
  return intern(`${gateway} ${id} ${hash('sha256', definition).slice(0, 12)} `);
}

let last = { scheme: '', authority: '', origin: '' };

/** Requests often name the host that the one before did. */
function originFor({ scheme, authority }: Request): string {
  if (authority !== last.authority || scheme !== last.scheme)
    last = { scheme, authority, origin: originOf(scheme, authority) };
  return last.origin;
}

function headerLines(names: readonly string[], request: Request): string {
  let lines = '';
  for (const name of names) {
    const value = request.headers.get(name);
    lines += value === undefined ? `\n${name}` : `\n${name}: ${value}`;
  }
  return lines;
}

/** A key is a line for the route and URL, then one for each header and cookie. None of them can hold a line break. */
export class Keys {
  readonly #parts: CachePolicy['key'];
  readonly #rule: QueryRule | undefined;

  constructor({ key }: CachePolicy) {
    this.#parts = key;
    this.#rule = queryRuleOf(key);
  }

  of(request: Request, route: Route): string {
    const parts = this.#parts;
    const { scheme } = request;
    route.cacheScope ??= scopeOf(route, parts);
    const target = (request.rawPath ?? request.path) + keyedQuery(request.query, this.#rule);
    let key = route.cacheScope + originFor(request) + target;
    // Behind a load balancer that ends TLS, a backend's redirect to https must not be served for https too.
    const proto = request.headers.get('x-forwarded-proto');
    if (proto !== undefined && proto !== scheme) key += `\nx-forwarded-proto: ${proto}`;
    if (parts.headers.length > 0) key += headerLines(parts.headers, request);
    if (request.hop?.copiedHeaders.length > 0 && parts.includeCopiedHeaders !== false) {
      key += headerLines(request.hop.copiedHeaders, request);
    }
    if (parts.cookies.length === 0) return key;
    const cookies = cookiesOf(request);
    for (const wanted of parts.cookies) {
      for (const [name, value] of cookies) if (name === wanted) key += `\ncookie ${name}=${value}`;
    }
    return key;
  }
}

declare module '../../engine/route.ts' {
  interface Route {
    /** @internal */
    cacheScope: string | undefined;
  }
}
