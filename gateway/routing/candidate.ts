import { randomInt } from 'node:crypto';
import type { Match } from '../config.ts';
import type { Request, RouteMatch, ServedRoute } from '../engine/request.ts';
import { looseMatch } from '../services/matches/any-reading.ts';
import { compileRemainder, literalPath, type Predicate } from '../services/matches/match.ts';

/** Authors of routes choose the paths, and must not be able to make them collide. */
const SEED = randomInt(2 ** 31);

/** Of the first `length` characters. It has 30 bits, which V8 keeps in an array's own memory. */
export function hashOfPath(path: string, length: number): number {
  let hash = SEED;
  for (let at = 0; at < length; at++) {
    hash = Math.imul(hash ^ path.charCodeAt(at), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash >>> 2;
}

/** One match of one rule on one listener. */
export class Candidate implements RouteMatch {
  readonly route: ServedRoute;
  /** What it is filed under: an exact path, a prefix or a pattern. */
  readonly path: string;
  readonly prefix: string;
  #remainder: Predicate | undefined;
  readonly pathHash: number;
  readonly match: Match;

  constructor(route: ServedRoute, match: Match) {
    this.route = route;
    this.match = match;
    this.path = match.path.type === 'RegularExpression' ? match.path.value : literalPath(match.path);
    this.pathHash = hashOfPath(this.path, this.path.length);
    this.prefix = match.path.type === 'PathPrefix' ? this.path : '';
  }

  get isPathAlone(): boolean {
    const { method, headers, queryParams } = this.match;
    return method === undefined && headers.length === 0 && queryParams.length === 0;
  }

  /** Whether its path is as `loosePath` spells it. */
  get isLoose(): boolean {
    return looseMatch(this.match) === this.match;
  }

  /** For a request whose path has led here. */
  accepts(request: Request): boolean {
    this.#remainder ??= compileRemainder(this.match);
    return this.#remainder(request);
  }
}

export function firstOf(candidates: Candidate[] | undefined, request: Request): Candidate | undefined {
  if (candidates === undefined) return undefined;
  for (const candidate of candidates) if (candidate.accepts(request)) return candidate;
  return undefined;
}

/** The Gateway API's order among matches of one kind of path. A longer pattern counts as a longer prefix does. */
export function byPrecedence(a: Candidate, b: Candidate): number {
  const [one, other] = [a.match.location?.text, b.match.location?.text];
  return (
    Number(one === undefined) - Number(other === undefined) ||
    (other ?? b.path).length - (one ?? a.path).length ||
    alphabetically(other ?? '', one ?? '') ||
    Number(b.match.method !== undefined) - Number(a.match.method !== undefined) ||
    b.match.headers.length - a.match.headers.length ||
    b.match.queryParams.length - a.match.queryParams.length ||
    a.route.config.createdAt - b.route.config.createdAt ||
    alphabetically(a.route.id, b.route.id) ||
    alphabetically(a.route.config.kind, b.route.config.kind) ||
    a.route.ruleIndex - b.route.ruleIndex
  );
}

function alphabetically(a: string, b: string): number {
  return a === b ? 0 : a < b ? -1 : 1;
}
