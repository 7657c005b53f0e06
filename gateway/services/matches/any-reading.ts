import type { Match } from '../../config.ts';
import { loosePath, otherReadings } from '../../engine/readings.ts';
import type { Request } from '../../engine/request.ts';
import { compileMatches, type Predicate } from './match.ts';

/** A match for the loose spelling of its paths. A pattern stays as it is, as folding its case can be costly. */
export function looseMatch(match: Match): Match {
  const { type, value } = match.path;
  const loose = type === 'RegularExpression' ? value : loosePath(value);
  return loose === value ? match : { ...match, path: { type, value: loose } };
}

/** What `ask` says of the request while it has another path. */
export function withPath<Answer>(request: Request, otherPath: string, ask: (request: Request) => Answer): Answer {
  const { path } = request;
  request.path = otherPath;
  const answer = ask(request);
  request.path = path;
  return answer;
}

/** As `compileMatches`, for a protection: it holds if it does for any path that a backend may take the request's for. */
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
