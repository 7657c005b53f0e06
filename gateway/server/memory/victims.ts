import type { Holder } from '../../engine/holding.ts';

/** Less than this is no movement, or a byte now and then would keep any amount of memory. */
const LEAST_MOVE_BYTES = 16 * 1024;
const LEAST_MOVE_PART = 1 / 16;
/**
 * In ticks, how long a holder must have stalled to be cut: as a rule, where others wait for its memory,
 * where it is not of a kind that fills it, and whatever its size.
 */
export const Patience = { usual: 10, short: 3, otherKind: 50, long: 100 };
/** Beside the largest kind of holder: a kind that fills the memory too, and one whose loss would free too little. */
const Weight = { filling: 1 / 2, negligible: 1 / 16 };
/** A client is a heavy one from this part of all that is held. */
const HEAVY_PART = 1 / 16;

export interface Candidate {
  readonly holder: Holder;
  readonly held: number;
  /** Whether most of that is for bodies. */
  readonly movesBodies: boolean;
  /** In ticks of the governor's timer, so that time in which this process was too busy to serve it does not count. */
  readonly stalledFor: number;
}

/** Notes whether a holder has moved since it was last looked at. One that has just taken on much has yet to pass it on. */
export function observe(holder: Holder, held: number, inBodies: number, tick: number): Candidate {
  const { mark, progress } = holder;
  const movesBodies = inBodies > held / 2;
  const needed = Math.max(LEAST_MOVE_BYTES, held * LEAST_MOVE_PART);
  if (mark !== undefined && progress - mark.progress < needed && held < 2 * mark.held) {
    return { holder, held, movesBodies, stalledFor: tick - mark.tick };
  }
  holder.mark = { progress, held, tick };
  return { holder, held, movesBodies, stalledFor: 0 };
}

/** Half of all the memory is with holders of at least this size. Much smaller ones are not what fills it. */
function typicalSize(candidates: readonly Candidate[]): number {
  const sizes = Float64Array.from(candidates, ({ held }) => held).sort();
  let rest = sizes.reduce((sum, size) => sum + size, 0) / 2;
  for (const size of sizes) {
    rest -= size;
    if (rest <= 0) return size;
  }
  return 0;
}

function totalsBy<Key>(candidates: readonly Candidate[], keyOf: (candidate: Candidate) => Key): Map<Key, number> {
  const totals = new Map<Key, number>();
  for (const candidate of candidates) {
    const key = keyOf(candidate);
    totals.set(key, (totals.get(key) ?? 0) + candidate.held);
  }
  return totals;
}

/**
 * Gives what a holder's kind holds, as a part of what the largest kind does. Kinds differ in holding bodies or heads, in
 * what they answer with, and in being a heavy client's.
 */
function weighKinds(candidates: readonly Candidate[]): (candidate: Candidate) => number {
  const byClient = totalsBy(candidates, ({ holder }) => holder.address);
  const heavy = HEAVY_PART * candidates.reduce((sum, { held }) => sum + held, 0);
  const kindOf = ({ holder, movesBodies }: Candidate): number =>
    Number(movesBodies) + 2 * Number((byClient.get(holder.address) ?? 0) > heavy) + 4 * holder.answer;
  const byKind = totalsBy(candidates, kindOf);
  const largest = Math.max(...byKind.values());
  return (candidate) => (byKind.get(kindOf(candidate)) ?? 0) / largest;
}

/**
 * Those that may be cut. `patience` is for the kinds that fill the memory: among half-sent heads, an honest download is the
 * largest holder by far, and one lost packet would end it.
 * A connection whose streams hold over `hoard` bytes, if that is given, has them all behind, although each moves now and then.
 */
export function stalledAmong(candidates: readonly Candidate[], patience: number, hoard?: number): Candidate[] {
  const least = typicalSize(candidates) / 2;
  const weightOf = weighKinds(candidates);
  const behind = hoard === undefined ? undefined : hoarders(candidates, hoard);
  return candidates.filter((candidate) => {
    const { holder, held, stalledFor } = candidate;
    const weight = weightOf(candidate);
    if (!holder.sheddable || weight < Weight.negligible) return false;
    if (held < least) return stalledFor >= Patience.long;
    if (weight < Weight.filling) return stalledFor >= Patience.otherKind;
    return stalledFor >= patience || behind?.has(holder.connection);
  });
}

/** Those whose half-sent heads must go for the rest to fit in `bytes`. The larger and older a head, the sooner it goes. */
export function surplusHeads(candidates: readonly Candidate[], bytes: number): Candidate[] {
  const sizeOf = ({ holder }: Candidate): number => holder.headInPieces ?? 0;
  const weightOf = (candidate: Candidate): number => sizeOf(candidate) * (candidate.stalledFor + 1);
  let kept = 0;
  return candidates
    .filter((candidate) => sizeOf(candidate) > 0)
    .sort((a, b) => weightOf(a) - weightOf(b))
    .filter((candidate) => {
      kept += sizeOf(candidate);
      return kept > bytes;
    });
}

/**
 * Enough of `stalled` to free `wanted` bytes. The client whose stalled streams hold most loses them first, the largest
 * first, so that its many small ones do not outlast another's single large one.
 */
export function chooseVictims(stalled: readonly Candidate[], wanted: number): Candidate[] {
  // Each is ranked by what its client would still hold when its turn came.
  const behind = new Map<string, number>();
  const ranked = stalled
    .toSorted((a, b) => a.held - b.held || a.stalledFor - b.stalledFor)
    .map((candidate) => {
      const rank = (behind.get(candidate.holder.address) ?? 0) + candidate.held;
      behind.set(candidate.holder.address, rank);
      return { candidate, rank };
    })
    .sort((a, b) => b.rank - a.rank);
  const victims: Candidate[] = [];
  let freed = 0;
  for (const { candidate } of ranked) {
    if (freed >= wanted) break;
    victims.push(candidate);
    freed += candidate.held;
  }
  return victims;
}

/** The connections with several streams that hold more than `bytes` in all. A connection is one of its own holders. */
function hoarders(candidates: readonly Candidate[], bytes: number): Set<object> {
  const totals = new Map<object, { holders: number; held: number }>();
  const found = new Set<object>();
  for (const { holder, held } of candidates) {
    const total = totals.get(holder.connection) ?? { holders: 0, held: 0 };
    totals.set(holder.connection, total);
    total.held += held;
    if (++total.holders > 2 && total.held > bytes) found.add(holder.connection);
  }
  return found;
}
