import type { RouteConfig } from '../config.ts';
import type { Request, RouteMatch } from '../engine/request.ts';
import { looseMatch } from '../services/matches/any-reading.ts';
import { compileMatches, endsSegment } from '../services/matches/match.ts';
import { byPrecedence, Candidate, firstOf } from './candidate.ts';
import { PathIndex } from './path-index.ts';

/** In order of precedence. A gRPC match that names its service, which is a prefix, outranks one that names only a method. */
const KINDS = ['exact', 'pattern', 'prefix', 'grpcPattern', 'root', 'location'] as const;
type Kind = (typeof KINDS)[number];

function kindOf({ path, match, route }: Candidate): Kind {
  if (match.path.type === 'Exact') return 'exact';
  if (match.location !== undefined) return 'location';
  if (match.path.type === 'RegularExpression') return route.config.kind === 'GRPCRoute' ? 'grpcPattern' : 'pattern';
  return path === '' ? 'root' : 'prefix';
}

function outranks({ match }: Candidate, prefix: RouteMatch | undefined): boolean {
  return match.location !== undefined && match.location.lead > (prefix?.prefix.length ?? -1);
}

const GRPC_CALL = { type: 'RegularExpression', name: 'content-type', value: '(?i)application/grpc([+;].*)?' } as const;

/**
 * Where a GRPCRoute and an HTTPRoute have the same path, the GRPCRoute asks for gRPC calls as well. That puts it first,
 * and leaves all other requests to the HTTPRoute.
 */
function sharedByProtocol(candidates: Candidate[]): Candidate[] {
  const isGrpc = ({ route }: Candidate): boolean => route.config.kind === 'GRPCRoute';
  if (!candidates.some(isGrpc)) return candidates;
  const placeOf = (candidate: Candidate): string => `${kindOf(candidate)} ${candidate.path}`;
  const ofHttp = new Set(candidates.filter((candidate) => !isGrpc(candidate)).map(placeOf));
  const narrowed = ({ route, match }: Candidate) =>
    new Candidate(route, { ...match, headers: [...match.headers, GRPC_CALL] });
  return candidates.map((one) => (isGrpc(one) && ofHttp.has(placeOf(one)) ? narrowed(one) : one)).sort(byPrecedence);
}

/** The matches of one hostname. The cost of a lookup grows with the patterns, and not with the paths or prefixes. */
export class PathTable {
  readonly candidates: readonly Candidate[];
  // Most hostnames have one kind of match, so the others take no memory.
  readonly #exact: PathIndex | undefined;
  readonly #patterns: Candidate[] | undefined;
  readonly #prefixes: PathIndex | undefined;
  /** Longest first. Trying these, and not each slash of the path, keeps a long path cheap. */
  readonly #prefixLengths: number[] | undefined;
  readonly #grpcPatterns: Candidate[] | undefined;
  readonly #root: Candidate[] | undefined;
  readonly #locations: Candidate[] | undefined;
  #loose: PathTable | undefined;
  #routes: RouteConfig[] | undefined;

  constructor(candidates: Candidate[]) {
    this.candidates = candidates.sort(byPrecedence);
    const byKind: Partial<Record<Kind, Candidate[]>> = {};
    for (const candidate of sharedByProtocol(candidates)) {
      const kind = kindOf(candidate);
      byKind[kind] = appended(byKind[kind], candidate);
    }
    const { exact, prefix } = byKind;
    this.#exact = exact && new PathIndex(exact);
    this.#patterns = byKind.pattern;
    this.#prefixes = prefix && new PathIndex(prefix);
    this.#prefixLengths = prefix && [...new Set(prefix.map(({ path }) => path.length))];
    this.#grpcPatterns = byKind.grpcPattern;
    this.#root = byKind.root;
    this.#locations = byKind.location;
  }

  find(request: Request): RouteMatch | undefined {
    const first = this.#exact?.find(request, request.path.length) ?? firstOf(this.#patterns, request);
    if (first !== undefined) return first;
    const found = this.#findByPrefix(request) ?? firstOf(this.#grpcPatterns, request) ?? firstOf(this.#root, request);
    if (this.#locations === undefined) return found;
    for (const location of this.#locations) if (outranks(location, found) && location.accepts(request)) return location;
    return found;
  }

  /** The oldest first. */
  get routes(): RouteConfig[] {
    const nameOf = ({ namespace, name }: RouteConfig): string => `${namespace}/${name}`;
    this.#routes ??= [...new Set(this.candidates.map(({ route }) => route.config))].sort(
      (a, b) => a.createdAt - b.createdAt || (nameOf(a) < nameOf(b) ? -1 : 1),
    );
    return this.#routes;
  }

  /** The same matches, for paths as `loosePath` spells them. */
  get loose(): PathTable {
    this.#loose ??= this.candidates.every(({ isLoose }) => isLoose)
      ? this
      : new PathTable(this.candidates.map(({ route, match }) => new Candidate(route, looseMatch(match))));
    return this.#loose;
  }

  /** Every match that the request satisfies, the best first. It tries them one by one. */
  ranked(request: Request): Candidate[] {
    const satisfied = sharedByProtocol([...this.candidates]).filter(({ match }) => compileMatches([match])(request));
    const all = KINDS.flatMap((kind) => satisfied.filter((candidate) => kindOf(candidate) === kind));
    const best = all.find((candidate) => candidate.match.path.type === 'PathPrefix');
    const early = all.filter((one) => ['exact', 'pattern'].includes(kindOf(one)) || outranks(one, best));
    return [...new Set([...early, ...all])];
  }

  #findByPrefix(request: Request): RouteMatch | undefined {
    if (this.#prefixLengths === undefined) return undefined;
    const { path } = request;
    for (const length of this.#prefixLengths) {
      if (!endsSegment(path, length)) continue;
      const found = this.#prefixes?.find(request, length);
      if (found !== undefined) return found;
    }
    return undefined;
  }
}

/** An array that starts as a literal has no spare room, where a push onto an empty one reserves seventeen places. */
function appended<Item>(list: Item[] | undefined, item: Item): Item[] {
  if (list === undefined) return [item];
  list.push(item);
  return list;
}
