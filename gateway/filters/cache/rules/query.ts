import { unescape as percentDecode } from 'node:querystring';
import type { CachePolicy } from '../../../config.ts';
import { isCredentialParameter } from './credentials.ts';

/** Which query parameters count. */
export type QueryRule = { include: string[] } | { exclude: string[] };

export function queryRuleOf({ includeQuery, excludeQuery }: CachePolicy['key']): QueryRule | undefined {
  if (includeQuery !== undefined) return { include: includeQuery };
  return excludeQuery?.length ? { exclude: excludeQuery } : undefined;
}

/** A final `*` stands for any ending. */
export function isListed(name: string, patterns: readonly string[]): boolean {
  return patterns.some((pattern) => (pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern));
}

function decoded(text: string): string {
  return /[%+]/.test(text) ? percentDecode(text.replaceAll('+', ' ')) : text;
}

function nameOf(pair: string): string {
  return decoded(pair.split('=', 1)[0] as string);
}

/** Some backends also split at `;`, which would let a parameter that counts hide in one that does not. */
function counts(pair: string, rule: QueryRule): boolean {
  const names = pair.split(';').map(nameOf);
  return names.some((name) => ('include' in rule ? isListed(name, rule.include) : !isListed(name, rule.exclude)));
}

/** The part of a query that counts, with its `?`. Parameters are sorted by name, and those of one name keep their order. */
export function keyedQuery(query: string, rule: QueryRule | undefined): string {
  if (rule === undefined || query === '') return query;
  const kept = query
    .slice(1)
    .split('&')
    .filter((pair) => pair !== '' && counts(pair, rule))
    .map((pair) => ({ pair, name: nameOf(pair) }))
    .sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
  return kept.length === 0 ? '' : `?${kept.map(({ pair }) => pair).join('&')}`;
}

/** Whether the part of a query that does not count has what looks like a credential, as a presigned URL does. */
export function omitsCredential(query: string, rule: QueryRule | undefined): boolean {
  if (rule === undefined || query === '') return false;
  return query
    .slice(1)
    .split('&')
    .filter((pair) => !counts(pair, rule))
    .flatMap((pair) => pair.split(';'))
    .some((part) => isCredentialParameter(nameOf(part), decoded(part.slice(part.indexOf('=') + 1))));
}
