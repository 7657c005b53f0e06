import { distance } from 'fastest-levenshtein';

const MAX_WORD = 253;

/** The candidate that `word` is most likely a typo for, if any is near enough. */
export function closest(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > MAX_WORD) return undefined;
  const typed = word.toLowerCase();
  let best: string | undefined;
  let least = Math.max(2, Math.floor(word.length / 3)) + 1;
  for (const candidate of candidates) {
    const edits = distance(typed, candidate.toLowerCase());
    if (edits >= least || edits >= Math.max(word.length, candidate.length) || candidate === word) continue;
    best = candidate;
    least = edits;
  }
  return best;
}

/** The end of a message; empty when nothing is near. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const meant = closest(word, candidates);
  return meant === undefined ? '' : `; did you mean "${meant}"?`;
}
