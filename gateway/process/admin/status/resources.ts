// The cache and the memory budget, from the metrics that every worker keeps anyway.
import { keys } from '../../../services/telemetry/recorder/live-status.ts';
import type { MetricsSnapshot } from '../../../services/telemetry/snapshot.ts';
import { type Figures, sum } from './figures.ts';
import type { CacheReport, MemoryReport } from './report.ts';

function gauges(workers: readonly MetricsSnapshot[], name: string): MetricsSnapshot['gauges'] {
  return workers.flatMap((worker) => worker.gauges.filter((gauge) => gauge.name === name));
}

export function total(workers: readonly MetricsSnapshot[], name: string): number {
  return sum(gauges(workers, name).map(({ value }) => value));
}

function addUp(pairs: [label: string | undefined, value: number][]): Record<string, number> {
  const sums: Record<string, number> = {};
  for (const [label = '', value] of pairs) sums[label] = (sums[label] ?? 0) + value;
  return sums;
}

export function reportCache(workers: readonly MetricsSnapshot[], figures: Figures): CacheReport {
  const families = workers.flatMap(({ counters }) =>
    counters.filter(({ name }) => name === 'hopgate_cache_requests_total'),
  );
  return {
    outcomes: addUp(
      families.flatMap(({ labels, series }) =>
        series.map(({ values, value }): [string | undefined, number] => [values[labels.indexOf('outcome')], value]),
      ),
    ),
    hitsPerSecond: figures.of(keys.cache('hit'), 'requests'),
    entries: total(workers, 'hopgate_cache_entries'),
    bytes: total(workers, 'hopgate_cache_bytes'),
    budget: total(workers, 'hopgate_cache_budget_bytes'),
    diskObjects: Math.round(total(workers, 'hopgate_cache_disk_objects')),
    diskBytes: total(workers, 'hopgate_cache_disk_bytes'),
  };
}

export function reportMemory(workers: readonly MetricsSnapshot[]): MemoryReport {
  return {
    budget: total(workers, 'hopgate_memory_budget_bytes'),
    resident: total(workers, 'process_resident_memory_bytes'),
    holders: addUp(gauges(workers, 'hopgate_memory_bytes').map(({ labels, value }) => [labels?.holder, value])),
    pressure: Math.max(0, ...gauges(workers, 'hopgate_memory_pressure').map(({ value }) => value)),
  };
}
