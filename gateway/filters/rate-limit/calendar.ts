// The periods of `resets`, in UTC and epoch milliseconds. stores/script.ts mirrors them in Lua.
import type { Period } from '../../config.ts';

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;
export const WEEK_MS = 7 * DAY_MS;
/** The epoch was a Thursday. */
export const FIRST_MONDAY_MS = 4 * DAY_MS;

const LENGTHS = { Hour: HOUR_MS, Day: DAY_MS, Week: WEEK_MS };

/** The period that `now` lies in: from `start`, and until just before `end`. */
export function periodAt(period: Period, now: number): { start: number; end: number } {
  if (period === 'Month') {
    const date = new Date(now);
    const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
    return { start: Date.UTC(year, month), end: Date.UTC(year, month + 1) };
  }
  const length = LENGTHS[period];
  const start = Math.floor((now - FIRST_MONDAY_MS) / length) * length + FIRST_MONDAY_MS;
  return { start, end: start + length };
}
