import type { Listing } from './report.ts';

/** A browser is never sent thousands of rows: the filter finds the rest. */
const MAX_ROWS = 50;

/** The heaviest rows in their given order, so that they stay in place, and then those of no weight while there is room. */
export function heaviest<Row>(rows: readonly Row[], weigh: (row: Row) => number, most = MAX_ROWS): Listing<Row> {
  const weighty: { row: Row; place: number; weight: number }[] = [];
  const idle: Row[] = [];
  for (const row of rows) {
    const weight = weigh(row);
    if (weight > 0) weighty.push({ row, place: weighty.length, weight });
    else if (idle.length < most) idle.push(row);
  }
  const kept = weighty.sort((a, b) => b.weight - a.weight).slice(0, most);
  const inOrder = kept.sort((a, b) => a.place - b.place).map(({ row }) => row);
  return { rows: [...inOrder, ...idle].slice(0, most), total: rows.length };
}

/** The heaviest rows, and then the heaviest of those that are wanted. */
export function listing<Row>(
  rows: readonly Row[],
  weigh: (row: Row) => number,
  isWanted: (row: Row) => boolean,
): Listing<Row> {
  const both = [rows, rows.filter(isWanted)].flatMap((some) => heaviest(some, weigh).rows);
  return { rows: [...new Set(both)], total: rows.length };
}

export function hasAll(text: string, words: readonly string[]): boolean {
  return words.every((word) => text.includes(word.toLowerCase()));
}

export function searchText(...parts: (string | number | undefined)[]): string {
  return parts.join(' ').toLowerCase();
}
