import { printable } from '../../operator/manifests/diagnostic.ts';
import type { ShownBucket } from '../usage.ts';

export function usageTable(buckets: ShownBucket[]): string {
  const [first] = buckets;
  if (first === undefined) return 'Every bucket is full.';
  const hasPods = buckets.some(({ pod }) => pod !== undefined);
  const names = [...(hasPods ? ['pod'] : []), ...Object.keys(first.entries), 'spent', 'limit', 'remaining'];
  const rows = buckets.map(({ pod, entries, spent, limit, remaining }) => [
    ...(hasPods ? [pod ?? ''] : []),
    ...Object.values(entries).map((value) => printable(value ?? '(missing)')),
    ...[spent, limit, remaining].map((number) => String(number ?? '?')),
  ]);
  const table = [names.map((name) => name.toUpperCase()), ...rows];
  const widths = names.map((_, column) => Math.max(...table.map((row) => row[column]?.length ?? 0)));
  return table
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}
