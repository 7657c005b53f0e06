import type { Request } from '../engine/message.ts';
import { byPrecedence, type Candidate } from './candidate.ts';
import { endsSegment } from './match.ts';

/** Decides whether the search ends at a candidate that the path has led to. */
export type Judge = (candidate: Candidate, request: Request) => boolean;

/** Most paths have one candidate, and it stands there without a list. */
type Index = Map<string, Candidate | Candidate[]>;

/** The matches of one hostname. The cost of a lookup grows with the patterns, and not with the paths or prefixes. */
export class PathTable {
  readonly candidates: readonly Candidate[];
  // Most hostnames have one kind of match, so the others take no memory.
  #exact: Index | undefined;
  #patterns: Candidate[] | undefined;
  #prefixes: Index | undefined;
  /** Longest first. Trying these, and not each slash of the path, keeps a long path cheap. */
  #prefixLengths: number[] | undefined;
  #grpcPatterns: Candidate[] | undefined;
  #root: Candidate[] | undefined;

  constructor(candidates: Candidate[]) {
    this.candidates = candidates.sort(byPrecedence);
    for (const candidate of candidates) this.#file(candidate);
  }

  find(request: Request, judge: Judge): Candidate | undefined {
    return (
      first(this.#exact?.get(request.path), request, judge) ??
      first(this.#patterns, request, judge) ??
      this.#findByPrefix(request, judge) ??
      // A gRPC match that names its service, which is a prefix, outranks one that names only a method.
      first(this.#grpcPatterns, request, judge) ??
      first(this.#root, request, judge)
    );
  }

  #findByPrefix(request: Request, judge: Judge): Candidate | undefined {
    if (this.#prefixLengths === undefined) return undefined;
    const { path } = request;
    for (const length of this.#prefixLengths) {
      if (!endsSegment(path, length)) continue;
      const found = first(this.#prefixes?.get(path.slice(0, length)), request, judge);
      if (found !== undefined) return found;
    }
    return undefined;
  }

  #file(candidate: Candidate): void {
    const { path, match, route } = candidate;
    if (match.path.type === 'Exact') {
      this.#exact = indexed(this.#exact, candidate);
    } else if (match.path.type === 'RegularExpression') {
      if (route.config.kind === 'GRPCRoute') this.#grpcPatterns = appended(this.#grpcPatterns, candidate);
      else this.#patterns = appended(this.#patterns, candidate);
    } else if (path === '') {
      this.#root = appended(this.#root, candidate);
    } else {
      this.#prefixes = indexed(this.#prefixes, candidate);
      if (this.#prefixLengths?.at(-1) !== path.length) this.#prefixLengths = appended(this.#prefixLengths, path.length);
    }
  }
}

function first(candidates: Candidate | Candidate[] | undefined, request: Request, judge: Judge): Candidate | undefined {
  if (candidates === undefined) return undefined;
  if (!Array.isArray(candidates)) return judge(candidates, request) ? candidates : undefined;
  for (const candidate of candidates) if (judge(candidate, request)) return candidate;
  return undefined;
}

/** An array that starts as a literal has no spare room, where a push onto an empty one reserves seventeen places. */
function appended<Item>(list: Item[] | undefined, item: Item): Item[] {
  if (list === undefined) return [item];
  list.push(item);
  return list;
}

function indexed(index: Index = new Map(), candidate: Candidate): Index {
  const earlier = index.get(candidate.path);
  if (earlier === undefined) return index.set(candidate.path, candidate);
  return index.set(candidate.path, appended(Array.isArray(earlier) ? earlier : [earlier], candidate));
}
