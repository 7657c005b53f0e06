import type { Listing } from './report.ts';

/** A browser is never sent thousands of rows: the filter finds the rest. */
export const MAX_ROWS = 50;

/** The heaviest rows. Among them, all with some weight come first in their given order, so that they stay in place. */
export function heaviest<Row>(rows: readonly Row[], weigh: (row: Row) => number, most = MAX_ROWS): Listing<Row> {
  const weighed = rows.map((row, place) => ({ row, place, weight: weigh(row) }));
  const kept = weighed.sort((a, b) => b.weight - a.weight).slice(0, most);
  kept.sort((a, b) => Math.sign(b.weight) - Math.sign(a.weight) || a.place - b.place);
  return { rows: kept.map(({ row }) => row), total: rows.length };
}

export function searchText(...parts: (string | number | undefined)[]): string {
  return parts.join(' ').toLowerCase();
}
