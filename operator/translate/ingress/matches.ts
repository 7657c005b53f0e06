// An Ingress's paths as an HTTPRoute's matches. route-annotations.ts reads the forms of pattern that are written here.
import type { Fault } from '../../api/schema.ts';
import { RegexChecker } from '../regex.ts';
import { leadOf } from '../route-annotations.ts';
import { isChallenge } from './claim.ts';
import type { HostPath } from './merge.ts';

export interface PathMatch {
  type: 'Exact' | 'PathPrefix' | 'RegularExpression';
  value: string;
}

export interface HeaderMatch {
  type?: 'RegularExpression';
  name: string;
  value: string;
}

export interface DraftMatch {
  path: PathMatch;
  method?: string;
  headers?: HeaderMatch[];
}

const MAX_PATH = 900;
/** What an HTTPRoute does not take in an exact path or a prefix. */
const NOT_PLAIN = /^[^/]|\/\/|\/\.\.?(\/|$)|%2f/i;

const regex = (value: string): PathMatch => ({ type: 'RegularExpression', value });
const startingWith = (text: string) => regex(`\\Q${text}\\E.*`);
const location = (pattern: string) => regex(`(?i)(?:${pattern}).*`);

export const ALL_THE_REST = regex('.*');

const inHex = (text: string) => Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');

/** As a request spells it. */
function escaped(path: string): string {
  return path.replace(/[^-\w/.~!$&'()*+,;=:@%]+|%(?![\da-f]{2})/gi, inHex).slice(0, MAX_PATH);
}

export function exactly(path: string): PathMatch {
  const value = escaped(path);
  return NOT_PLAIN.test(value) ? regex(`\\Q${value}\\E`) : { type: 'Exact', value };
}

/** nginx matches the decoded path. */
export function patternOf(path: string): string {
  return path.replace(/[^!-~]+/g, inHex);
}

/** Why it cannot be served as a pattern. */
export function patternFault(path: string): string | undefined {
  const faults: Fault[] = [];
  const pattern = patternOf(path);
  if (pattern.length > MAX_PATH) return `is longer than ${MAX_PATH} characters`;
  for (const form of [pattern, location(pattern).value]) new RegexChecker(faults).check(form, []);
  return faults[0]?.message;
}

/**
 * A match for everything that an unsupported pattern could have matched. Longer patterns rank first, so one that
 * protects its paths is padded with empty groups to keep its rank.
 */
export function widened(path: string, guards: boolean): PathMatch {
  const lead = leadOf(path.slice(0, MAX_PATH / 2));
  const padding = guards ? Math.ceil((Math.min(path.length, MAX_PATH) - lead.length) / 4) : 0;
  return location(lead + '(?:)'.repeat(Math.max(0, padding)));
}

/** An ACME challenge is exempt from authentication, so its path is never a pattern that could match other paths. */
export function isPattern(hostPath: HostPath, usesPatterns: boolean): boolean {
  return usesPatterns && hostPath.type !== 'Default' && hostPath.path !== '/' && !isChallenge(hostPath);
}

export function pathMatches(hostPath: HostPath, usesPatterns: boolean, isNginx: boolean): PathMatch[] {
  const { path, type } = hostPath;
  if (type === 'Default') return [ALL_THE_REST];
  if (isPattern(hostPath, usesPatterns)) return [location(patternOf(path))];
  const value = escaped(path);
  if (path === '/' && (type !== 'Exact' || usesPatterns)) return [{ type: 'PathPrefix', value }];
  if (type === 'Exact') return [exactly(path)];
  // If the host has both `/a/` and `/a`, requests for `/a` must go to the second, so the first cannot be a PathPrefix.
  const isBySegments = isNginx && path.endsWith('/') ? hostPath.addsSlash : type === 'Prefix';
  if (!isBySegments) return [startingWith(value)];
  return NOT_PLAIN.test(value)
    ? [exactly(path), startingWith(value.replace(/\/?$/, '/'))]
    : [{ type: 'PathPrefix', value }];
}

/** An Ingress's wildcard stands for one label, and an HTTPRoute's for several. */
export function hostConditions(host: string): HeaderMatch[] {
  if (!host.startsWith('*.')) return [];
  return [
    { type: 'RegularExpression', name: 'Host', value: `(?i)[^.]+${host.slice(1).replaceAll('.', '\\.')}\\.?(:\\d*)?` },
  ];
}

export function withConditions(matches: DraftMatch[], conditions: HeaderMatch[]): DraftMatch[] {
  return conditions.length === 0
    ? matches
    : matches.map((match) => ({ ...match, headers: [...(match.headers ?? []), ...conditions] }));
}

/** The gateway writes this header, and believes only a trusted proxy's. */
export function over(scheme: 'http' | 'https'): HeaderMatch {
  return { name: 'X-Forwarded-Proto', value: scheme };
}
