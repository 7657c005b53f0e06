import type { Match, ValueMatch } from '../../gateway/config.ts';
import type { MatchSpec } from '../api/fields.ts';
import type { Spec } from '../api/kinds.ts';
import type { Fault, FieldPath } from '../api/schema.ts';
import { hasAlternatives, RegexChecker } from './regex.ts';

type GrpcMatchSpec = NonNullable<NonNullable<Spec<'GRPCRoute'>['rules']>[number]['matches']>[number];

export const ANY_PATH: Match['path'] = { type: 'PathPrefix', value: '/' };

/**
 * A match type from a later release cannot be evaluated, so its match is widened to all that it could mean, and fails
 * closed.
 */
const isKnown = (type: string) => type === 'Exact' || type === 'RegularExpression';

/** The whole segments that come before any character which could be part of a pattern. */
function literalPrefix(value: string): Match['path'] {
  return { type: 'PathPrefix', value: /^(\/[\w.~-]+(?=\/|$))+/.exec(value)?.[0] ?? '/' };
}

/** All that a match could mean if its patterns cannot be used. */
function withoutPatterns({ path, method, headers, queryParams }: Match, isPathSound: boolean): Match {
  const isExact = ({ type }: ValueMatch) => type === 'Exact';
  // An alternative may begin anywhere, and a repeat may take away the character before it.
  const start = hasAlternatives(path.value) ? '' : (/^\^?([\w/~-]*)(?![*?{])/.exec(path.value)?.[1] ?? '');
  return {
    path: isPathSound ? path : { type: 'RegularExpression', value: `${start}.*` },
    ...(method && { method }),
    headers: headers.filter(isExact),
    queryParams: queryParams.filter(isExact),
  };
}

/**
 * The matches that can be served. Each of the others adds to `faults`, and adds a match that covers it to `widened`.
 */
export function httpMatches(specs: MatchSpec[], list: FieldPath, faults: Fault[], widened: Match[] = []): Match[] {
  const regexes = new RegexChecker(faults);
  return specs.flatMap(({ path, method, headers, queryParams }, index) => {
    const field = [...list, index];
    const before = faults.length;
    const isPathSound = path.type !== 'RegularExpression' || regexes.check(path.value, [...field, 'path', 'value']);
    const match: Match = {
      path: isKnown(path.type) || path.type === 'PathPrefix' ? path : literalPrefix(path.value),
      ...(method && { method }),
      headers: valueMatches(headers, field, 'headers', regexes),
      queryParams: valueMatches(queryParams, field, 'queryParams', regexes),
    };
    if (faults.length === before) return match;
    widened.push(withoutPatterns(match, isPathSound));
    return [];
  });
}

export function grpcMatches(specs: GrpcMatchSpec[], list: FieldPath, faults: Fault[], widened: Match[]): Match[] {
  const regexes = new RegexChecker(faults);
  return specs.flatMap(({ method, headers }, index) => {
    const field = [...list, index];
    const before = faults.length;
    const path = method && isKnown(method.type) ? methodPath(method, [...field, 'method'], regexes) : ANY_PATH;
    const isPathSound = faults.length === before;
    const match: Match = { path, headers: valueMatches(headers, field, 'headers', regexes), queryParams: [] };
    if (faults.length === before) return match;
    widened.push(withoutPatterns(match, isPathSound));
    return [];
  });
}

function methodPath(
  spec: NonNullable<GrpcMatchSpec['method']>,
  field: FieldPath,
  regexes: RegexChecker,
): Match['path'] {
  const { type, service, method } = spec;
  if (type === 'Exact' && service) {
    const prefix = `/${service.replace(/^\./, '')}`;
    return method ? { type: 'Exact', value: `${prefix}/${method}` } : { type: 'PathPrefix', value: prefix };
  }
  let sound = true;
  const parts = (['service', 'method'] as const).map((part) => {
    const pattern = spec[part];
    if (!pattern) return '[^/]+';
    sound = regexes.check(pattern, [...field, part]) && sound;
    // Each part matches whole, so its anchors say nothing, and inside a longer pattern they would match nothing.
    return `(?:${pattern.replace(/^\^/, '').replace(/(?<!\\)\$$/, '')})`;
  });
  const value = `/${parts.join('/')}`;
  if (sound) regexes.check(value, field);
  return { type: 'RegularExpression', value };
}

/** Of several conditions on one name only the first counts, says the specification. */
function valueMatches(
  specs: ValueMatch[] = [],
  match: FieldPath,
  list: 'headers' | 'queryParams',
  regexes: RegexChecker,
): ValueMatch[] {
  const byName = new Map<string, ValueMatch>();
  for (const [index, { type, name: spelled, value }] of specs.entries()) {
    const name = list === 'headers' ? spelled.toLowerCase() : spelled;
    if (byName.has(name) || !isKnown(type)) continue;
    if (type === 'RegularExpression') regexes.check(value, [...match, list, index, 'value']);
    byName.set(name, { type, name, value });
  }
  return [...byName.values()];
}
