import type { Match, ValueMatch } from '../../config.ts';
import { fromFieldValue, toFieldValue } from '../../engine/field-text.ts';
import { isToken } from '../../engine/headers.ts';
import { queryParameter } from '../../engine/parameters.ts';
import { normalisePath } from '../../engine/path.ts';
import type { Request } from '../../engine/request.ts';
import { compilePattern } from './pattern.ts';

export type Predicate = (request: Request) => boolean;

const always: Predicate = () => true;
const never: Predicate = () => false;

/** Whether any one of the matches holds. */
export function compileMatches(matches: Match[]): Predicate {
  const predicates = matches.map((match) => allOf([pathPredicate(match.path), ...conditionsOf(match)]));
  if (predicates.length <= 1) return predicates[0] ?? never;
  return (request) => predicates.some((predicate) => predicate(request));
}

/** What is left to check of a match once a lookup by `literalPath` has found it. */
export function compileRemainder(match: Match): Predicate {
  const conditions = conditionsOf(match);
  return allOf(match.path.type === 'RegularExpression' ? [...conditions, pathPredicate(match.path)] : conditions);
}

/** An exact path or a prefix, spelled as requests are. A prefix has no final slash, so the root is empty. */
export function literalPath({ type, value }: Match['path']): string {
  const path = normalisePath(value) ?? value;
  return type === 'PathPrefix' && path.endsWith('/') ? path.slice(0, -1) : path;
}

export function endsSegment(path: string, position: number): boolean {
  return position === path.length || (position < path.length && path.charCodeAt(position) === 0x2f);
}

export function hasPrefix(path: string, prefix: string): boolean {
  return prefix === '' || (endsSegment(path, prefix.length) && path.startsWith(prefix));
}

function allOf(predicates: Predicate[]): Predicate {
  if (predicates.length <= 1) return predicates[0] ?? always;
  return (request) => predicates.every((predicate) => predicate(request));
}

function conditionsOf({ method, headers, queryParams }: Match): Predicate[] {
  const conditions = [...headers.map(headerPredicate), ...queryParams.map(queryPredicate)];
  return method === undefined ? conditions : [(request) => request.method === method, ...conditions];
}

function pathPredicate(path: Match['path']): Predicate {
  if (path.type === 'RegularExpression') {
    const test = compilePattern(path.value);
    return (request) => test(request.path);
  }
  const literal = literalPath(path);
  return path.type === 'Exact' ? (request) => request.path === literal : (request) => hasPrefix(request.path, literal);
}

function headerPredicate({ type, name, value }: ValueMatch): Predicate {
  if (!isToken(name)) return never;
  const read: (request: Request) => string | undefined =
    name.toLowerCase() === 'host' ? (request) => request.authority : (request) => request.headers.get(name);
  if (type === 'Exact') {
    const wanted = toFieldValue(value);
    return (request) => read(request) === wanted;
  }
  const test = compilePattern(value);
  return (request) => {
    const found = read(request);
    return found !== undefined && test(fromFieldValue(found));
  };
}

function queryPredicate({ type, name, value }: ValueMatch): Predicate {
  if (type === 'Exact') return (request) => queryParameter(request, name) === value;
  const test = compilePattern(value);
  return (request) => {
    const found = queryParameter(request, name);
    return found !== undefined && test(found);
  };
}
