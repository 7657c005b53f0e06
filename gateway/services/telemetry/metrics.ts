/** Past this many label sets, a metric counts the rest together, with every label set to `OVERFLOW`. */
export const MAX_SERIES = 500;
export const OVERFLOW = '_other';

/** Looked up once and kept, so that counting is one addition. */
export interface Cell {
  value: number;
}

export class Buckets {
  readonly bounds: readonly number[];
  /** Not cumulative; the last is for values above every bound. */
  readonly counts: number[];
  sum = 0;

  constructor(bounds: readonly number[]) {
    this.bounds = bounds;
    this.counts = new Array(bounds.length + 1).fill(0);
  }

  record(value: number): void {
    const { bounds, counts } = this;
    let i = 0;
    while (i < bounds.length && value > (bounds[i] as number)) i++;
    counts[i] = (counts[i] as number) + 1;
    this.sum += value;
  }
}

export class Family<Series> {
  readonly help: string;
  readonly labels: readonly string[];
  readonly all = new Map<string, { values: string[]; series: Series }>();
  readonly #create: () => Series;

  constructor(help: string, labels: readonly string[], create: () => Series) {
    this.help = help;
    this.labels = labels;
    this.#create = create;
  }

  series(...given: string[]): Series {
    const known = this.all.get(given.length === 1 ? (given[0] as string) : given.join('\0'));
    if (known !== undefined) return known.series;
    const values = this.all.size < MAX_SERIES ? given : given.map(() => OVERFLOW);
    const key = values.join('\0');
    let entry = this.all.get(key);
    if (entry === undefined) {
      entry = { values, series: this.#create() };
      this.all.set(key, entry);
    }
    return entry.series;
  }
}

/**
 * A process's metrics, by their Prometheus names. Asking for a name again gives the same family. The SDK writes their
 * text, but does not count them: with its instruments a plain request is 6% slower.
 */
export class Metrics {
  readonly counters = new Map<string, Family<Cell>>();
  readonly histograms = new Map<string, Family<Buckets>>();
  readonly gauges = new Map<string, { help: string; read: () => number }>();
  readonly labelledGauges = new Map<string, { help: string; label: string; read: () => Record<string, number> }>();

  counter(name: string, help: string, labels: readonly string[] = []): Family<Cell> {
    const family = this.counters.get(name) ?? new Family(help, labels, () => ({ value: 0 }));
    this.counters.set(name, family);
    return family;
  }

  histogram(name: string, help: string, bounds: readonly number[], labels: readonly string[] = []): Family<Buckets> {
    const family = this.histograms.get(name) ?? new Family(help, labels, () => new Buckets(bounds));
    this.histograms.set(name, family);
    return family;
  }

  gauge(name: string, help: string, read: () => number): void {
    this.gauges.set(name, { help, read });
  }

  /** `read` gives a value for each of a fixed set of the label's values. */
  labelledGauge(name: string, help: string, label: string, read: () => Record<string, number>): void {
    this.labelledGauges.set(name, { help, label, read });
  }
}
