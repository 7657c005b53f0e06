import { stringify } from 'csv-stringify/sync';
import type { Balances } from '../../gateway/metering-api/index.ts';

type Bucket = Balances['buckets'][number];

export interface UsageTable {
  /** The columns that follow the entries. */
  numbers: ('spent' | 'limit' | 'remaining' | 'credit')[];
  buckets: (Pick<Bucket, 'entries' | 'spent'> & Partial<Bucket>)[];
}

/** Null: the requests lacked this entry. Undefined: the number is unknown. */
type Cell = string | number | null | undefined;

export function columnsOf({ buckets, numbers }: UsageTable): { names: string[]; rows: Cell[][] } {
  const places = (['gateway', 'pod'] as const).filter((place) => buckets.some((bucket) => bucket[place]));
  const entries = [...new Set(buckets.flatMap((bucket) => Object.keys(bucket.entries)))];
  const rows = buckets.map((bucket) => [
    ...places.map((place) => bucket[place] ?? ''),
    ...entries.map((key) => (Object.hasOwn(bucket.entries, key) ? bucket.entries[key] : '')),
    ...numbers.map((number) => bucket[number] ?? (number === 'credit' ? 0 : undefined)),
  ]);
  return { names: [...places, ...entries, ...numbers], rows };
}

/** RFC 4180. A value that a spreadsheet would run as a formula gets an apostrophe in front, as clients choose the values. */
export function csv(names: string[], rows: Cell[][]): string {
  return stringify([names, ...rows], {
    record_delimiter: 'windows',
    escape_formulas: true,
    // Spreadsheets also split at semicolons and tabs, where a formula could begin.
    quoted_match: /[;\s]/,
  });
}
