import type { Request, RouteMatch, ServedRoute } from '../engine/request.ts';
import { type Candidate, firstOf, hashOfPath } from './candidate.ts';

/** What a path leads to. Where its first match asks for nothing more, that match's route stands for them all. */
type Filed = ServedRoute | Candidate[];

const SLOT_LENGTH = 3;

/**
 * Exact paths or prefixes, in one open-addressed array. Among thousands of routes every object that a lookup visits is
 * in no CPU cache, and a Map visits the text of each key that it passes: that was 1.4 µs of a request.
 */
export class PathIndex {
  /** A hash, its path and what is filed there; and so on. At least a third of the slots are empty. */
  readonly #table: (number | string | Filed | undefined)[];
  readonly #mask: number;
  readonly #longest: number;
  readonly #ofPrefixes: boolean;

  /** `candidates` are of one kind, and in order of precedence. */
  constructor(candidates: readonly Candidate[]) {
    const slots = 2 ** Math.ceil(Math.log2(candidates.length * 1.5));
    this.#table = new Array(slots * SLOT_LENGTH).fill(undefined);
    this.#mask = slots - 1;
    this.#longest = candidates[0]?.path.length ?? 0;
    this.#ofPrefixes = candidates[0]?.match.path.type === 'PathPrefix';
    for (const candidate of candidates) this.#file(candidate);
  }

  #file(candidate: Candidate): void {
    const table = this.#table;
    const { path, pathHash } = candidate;
    let at = this.#startOf(pathHash);
    while (table[at] !== undefined && table[at + 1] !== path) at = this.#after(at);
    const earlier = table[at + 2];
    table[at] = pathHash;
    table[at + 1] = path;
    if (Array.isArray(earlier)) earlier.push(candidate);
    else table[at + 2] ??= candidate.isPathAlone ? candidate.route : [candidate];
  }

  /** Looks up the first `length` characters of the request's path. */
  find(request: Request, length: number): RouteMatch | undefined {
    if (length > this.#longest) return undefined;
    const table = this.#table;
    const hash = hashOfPath(request.path, length);
    for (let at = this.#startOf(hash); table[at] !== undefined; at = this.#after(at)) {
      if (table[at] !== hash) continue;
      const path = table[at + 1] as string;
      const filed = table[at + 2] as Filed;
      // Asked before the path is compared, so that the processor fetches both at once.
      const isList = Array.isArray(filed);
      if (path.length !== length || !request.path.startsWith(path)) continue;
      return isList ? firstOf(filed, request) : { route: filed, prefix: this.#ofPrefixes ? path : '' };
    }
    return undefined;
  }

  #startOf(hash: number): number {
    return (hash & this.#mask) * SLOT_LENGTH;
  }

  #after(at: number): number {
    return at + SLOT_LENGTH === this.#table.length ? 0 : at + SLOT_LENGTH;
  }
}
