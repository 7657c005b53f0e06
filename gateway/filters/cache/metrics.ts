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
  const blocks = metrics.counter('hopgate_cache_blocks_total', 'Blocks of large objects, by where they came from', [
    'source',
  ]);
  return {
    blocks: {
      memory: blocks.series('memory'),
      disk: blocks.series('disk'),
      redis: blocks.series('redis'),
      origin: blocks.series('backend'),
    },
    diskErrors: metrics.counter('hopgate_cache_disk_errors_total', 'Failed or late uses of the disk', ['operation']),
    requests: metrics.counter('hopgate_cache_requests_total', 'Requests that met a cache policy', [
      'policy',
      'outcome',
    ]),
    refusals: metrics.counter('hopgate_cache_not_stored_total', 'Responses that were not stored', ['reason']),
    evictions: metrics
      .counter('hopgate_cache_evictions_total', 'Entries and blocks removed from memory to make room')
      .series(),
    purged: metrics.counter('hopgate_cache_purged_total', 'Entries purged or invalidated in memory').series(),
    redisErrors: metrics.counter('hopgate_cache_redis_errors_total', 'Failed calls to Redis', ['operation']),
  };
}
