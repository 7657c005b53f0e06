const FIRST_MS = 100;

/** Exponential backoff, with jitter so that callers who failed together do not retry together. */
export function backoffMs(failures: number, longestMs: number): number {
  return Math.min(longestMs, FIRST_MS * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
}
