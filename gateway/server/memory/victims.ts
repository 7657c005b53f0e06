import type { Holder } from '../../engine/holding.ts';

/** Less than this is no movement, or a byte now and then would keep any amount of memory. */
const LEAST_MOVE_BYTES = 16 * 1024;
const LEAST_MOVE_PART = 1 / 16;

export interface Candidate {
  readonly holder: Holder;
  readonly held: number;
  /** In ticks of the governor's timer, so that time in which this process was too busy to serve it does not count. */
  readonly stalledFor: number;
}

/** Notes whether a holder has moved since it was last looked at. One that has just taken on much has yet to pass it on. */
export function observe(holder: Holder, held: number, tick: number): Candidate {
  const { mark, progress } = holder;
  const needed = Math.max(LEAST_MOVE_BYTES, held * LEAST_MOVE_PART);
  if (mark !== undefined && progress - mark.progress < needed && held < 2 * mark.held && !holder.waitsForUs) {
    return { holder, held, stalledFor: tick - mark.tick };
  }
  holder.mark = { progress, held, tick };
  return { holder, held, stalledFor: 0 };
}

/** Half of all the memory is with holders of at least this size. Much smaller ones are not what fills it. */
export function typicalSize(candidates: readonly Candidate[]): number {
  const sizes = Float64Array.from(candidates, ({ held }) => held).sort();
  let rest = sizes.reduce((sum, size) => sum + size, 0) / 2;
  for (const size of sizes) {
    rest -= size;
    if (rest <= 0) return size;
  }
  return 0;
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

/** The connections with several streams that hold more than `bytes` between them. */
export function hoarders(candidates: readonly Candidate[], bytes: number): Set<object> {
  const totals = new Map<object, number>();
  const found = new Set<object>();
  for (const { holder, held } of candidates) {
    const earlier = totals.get(holder.connection);
    totals.set(holder.connection, (earlier ?? 0) + held);
    if (earlier !== undefined && earlier > bytes) found.add(holder.connection);
  }
  return found;
}
