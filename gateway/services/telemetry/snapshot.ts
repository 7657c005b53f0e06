import type { Family, Metrics } from './metrics.ts';

export interface FamilySnapshot<Value> {
  name: string;
  help: string;
  labels: readonly string[];
  series: { values: string[]; value: Value }[];
}

export interface Distribution {
  bounds: readonly number[];
  /** Not cumulative; the last is for values above every bound. */
  counts: number[];
  sum: number;
}

/** One process's metrics at one moment, as plain data that can cross to another process. */
export interface MetricsSnapshot {
  counters: FamilySnapshot<number>[];
  histograms: FamilySnapshot<Distribution>[];
  gauges: { name: string; help: string; value: number; labels?: Record<string, string> }[];
}

export function snapshot(metrics: Metrics): MetricsSnapshot {
  return {
    counters: copy(metrics.counters, (cell) => cell.value),
    histograms: copy(metrics.histograms, ({ bounds, counts, sum }) => ({ bounds, counts: [...counts], sum })),
    gauges: [
      ...[...metrics.gauges].map(([name, { help, read }]) => ({ name, help, value: read() })),
      ...[...metrics.labelledGauges].flatMap(([name, { help, label, read }]) =>
        Object.entries(read()).map(([text, value]) => ({ name, help, value, labels: { [label]: text } })),
      ),
    ],
  };
}

/** Adds a snapshot's counters and histograms to `metrics`, within its limit on series. */
export function addCounts(metrics: Metrics, { counters, histograms }: MetricsSnapshot): void {
  for (const { name, help, labels, series } of counters)
    for (const { values, value } of series) metrics.counter(name, help, labels).series(...values).value += value;
  for (const { name, help, labels, series } of histograms)
    for (const { values, value } of series) {
      const buckets = metrics.histogram(name, help, value.bounds, labels).series(...values);
      buckets.sum += value.sum;
      for (const [at, count] of value.counts.entries()) buckets.counts[at] = (buckets.counts[at] ?? 0) + count;
    }
}

function copy<Series, Value>(
  families: Map<string, Family<Series>>,
  read: (series: Series) => Value,
): FamilySnapshot<Value>[] {
  return [...families].map(([name, { help, labels, all }]) => ({
    name,
    help,
    labels,
    series: [...all.values()].map(({ values, series }) => ({ values, value: read(series) })),
  }));
}
