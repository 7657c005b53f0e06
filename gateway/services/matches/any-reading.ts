import type { Match } from '../../config.ts';
import { loosePath, otherReadings } from '../../engine/readings.ts';
import type { Request } from '../../engine/request.ts';
import { compileMatches, type Predicate } from './match.ts';

/**
 * The match for paths as `loosePath` spells them. A regular expression stays as it is, as case folding can be costly.
 */
export function looseMatch(match: Match): Match {
  const { type, value } = match.path;
  const loose = type === 'RegularExpression' ? value : loosePath(value);
  return loose === value ? match : { ...match, path: { type, value: loose } };
}

/** Calls `ask` with the request's path temporarily replaced. */
export function withPath<Answer>(request: Request, otherPath: string, ask: (request: Request) => Answer): Answer {
  const { path } = request;
  request.path = otherPath;
  const answer = ask(request);
  request.path = path;
  return answer;
}

/** As `compileMatches`, for a protection: it matches if any way that a backend may read the path does. */
export function compileMatchesOfAnyReading(matches: Match[]): Predicate {
  const holds = compileMatches(matches);
  const holdsLoosely = compileMatches(matches.map(looseMatch));
  return (request) => {
    if (holds(request)) return true;
    const others = otherReadings(request.path);
    if (others === undefined) return true;
    return (
      others.some((path) => withPath(request, path, holds)) ||
      [request.path, ...others].some((path) => withPath(request, loosePath(path), holdsLoosely))
    );
  };
}
