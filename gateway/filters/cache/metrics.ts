import type { Cell, Family, Metrics } from '../../services/telemetry/metrics.ts';

/** How a request was answered. One name serves the metric, the access log and the span. */
export type Outcome = 'hit' | 'stale' | 'revalidated' | 'collapsed' | 'partial' | 'miss' | 'uncacheable' | 'bypass';

/** A policy's counters. A series exists only once it has counted, so that idle policies take up none. */
export class OutcomeCounters {
  readonly #cells: Partial<Record<Outcome, Cell>> = {};
  readonly #requests: Family<Cell>;
  readonly #policy: string;

  constructor(metrics: CacheMetrics, policy: string) {
    this.#requests = metrics.requests;
    this.#policy = policy;
  }

  count(outcome: Outcome): void {
    this.#cells[outcome] ??= this.#requests.series(this.#policy, outcome);
    this.#cells[outcome].value++;
  }
}

export type CacheMetrics = ReturnType<typeof cacheMetrics>;

export function cacheMetrics(metrics: Metrics) {
  const blocks = metrics.counter('hopgate_cache_blocks_total', 'Blocks of 1 MiB, by where they came from', ['source']);
  return {
    blocks: (source: string): Cell => blocks.series(source),
    requests: metrics.counter('hopgate_cache_requests_total', 'Requests that met a cache policy', [
      'policy',
      'outcome',
    ]),
    refusals: metrics.counter('hopgate_cache_not_stored_total', 'Responses that were not stored', ['reason']),
  };
}
