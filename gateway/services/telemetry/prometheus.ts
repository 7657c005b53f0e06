import { ValueType } from '@opentelemetry/api';
import { PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import { emptyResource } from '@opentelemetry/resources';
import { AggregationTemporality, type DataPoint, DataPointType, type MetricData } from '@opentelemetry/sdk-metrics';
import type { Distribution, FamilySnapshot, MetricsSnapshot } from './snapshot.ts';

export const PROMETHEUS_CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/**
 * The text that Prometheus scrapes. Counters and histograms are added up over the snapshots. Not every gauge has a
 * meaningful sum, so with several snapshots each keeps its own, under a `worker` label.
 */
export function prometheusText(snapshots: MetricsSnapshot[]): string {
  const counters = merge(
    snapshots.flatMap((one) => one.counters),
    add,
  );
  const histograms = merge(
    snapshots.flatMap((one) => one.histograms),
    addDistributions,
  );
  const gauges = merge(
    snapshots.flatMap((one, worker) => gaugeFamilies(one, snapshots.length > 1 ? worker : undefined)),
    add,
  );
  const metrics: MetricData[] = [
    ...counters.map((family) => ({
      ...describe(family, (value) => value),
      dataPointType: DataPointType.SUM as const,
      isMonotonic: true,
    })),
    ...gauges.map((family) => ({ ...describe(family, (value) => value), dataPointType: DataPointType.GAUGE as const })),
    ...histograms.map((family) => ({
      ...describe(family, toHistogram),
      dataPointType: DataPointType.HISTOGRAM as const,
    })),
  ];
  const withoutTargetInfo = true;
  const withoutScopeInfo = true;
  const serializer = new PrometheusSerializer(undefined, false, undefined, withoutTargetInfo, withoutScopeInfo);
  return serializer.serialize({ resource: emptyResource(), scopeMetrics: [{ scope: { name: 'hopgate' }, metrics }] });
}

function gaugeFamilies({ gauges }: MetricsSnapshot, worker: number | undefined): FamilySnapshot<number>[] {
  return gauges.map(({ name, help, value, labels: own }) => {
    const labels = { ...own, ...(worker !== undefined && { worker: String(worker) }) };
    return { name, help, labels: Object.keys(labels), series: [{ values: Object.values(labels), value }] };
  });
}

function add(a: number, b: number): number {
  return a + b;
}

function addDistributions(a: Distribution, b: Distribution): Distribution {
  return { bounds: a.bounds, counts: a.counts.map((count, i) => count + (b.counts[i] ?? 0)), sum: a.sum + b.sum };
}

function merge<Value>(families: FamilySnapshot<Value>[], sum: (a: Value, b: Value) => Value): FamilySnapshot<Value>[] {
  const byName = new Map<string, FamilySnapshot<Value>>();
  for (const family of families) {
    const earlier = byName.get(family.name)?.series ?? [];
    const byLabels = new Map(earlier.map((one) => [one.values.join('\0'), one]));
    for (const { values, value } of family.series) {
      const key = values.join('\0');
      const known = byLabels.get(key);
      byLabels.set(key, { values, value: known === undefined ? value : sum(known.value, value) });
    }
    byName.set(family.name, { ...family, series: [...byLabels.values()] });
  }
  return [...byName.values()];
}

function toHistogram({ bounds, counts, sum }: Distribution) {
  return { buckets: { boundaries: [...bounds], counts }, sum, count: counts.reduce(add, 0) };
}

function describe<Value, Point>(family: FamilySnapshot<Value>, convert: (value: Value) => Point) {
  const dataPoints = family.series.map(
    ({ values, value }): DataPoint<Point> => ({
      attributes: Object.fromEntries(family.labels.map((label, i) => [label, values[i]])),
      value: convert(value),
      startTime: [0, 0],
      endTime: [0, 0],
    }),
  );
  return {
    descriptor: { name: family.name, description: family.help, unit: '', valueType: ValueType.DOUBLE },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
    dataPoints,
  };
}
