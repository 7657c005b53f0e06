import type { Cell, Family, Metrics } from '../../services/telemetry/metrics.ts';

export type LimitOutcome = 'allowed' | 'refused' | 'shadow_refused' | 'missing_entry' | 'failed_open' | 'failed_closed';
type Count = 'badCosts' | 'storeFailures' | 'overflows' | 'cuts';

export interface RateLimitMetrics {
  readonly decisions: Family<Cell>;
  readonly tokens: Family<Cell>;
  readonly counts: Record<Count, Family<Cell>>;
  readonly redisCalls: Cell;
  readonly lostSettlements: Cell;
}

export function rateLimitMetrics(metrics: Metrics): RateLimitMetrics {
  const counter = (name: string, help: string, ...labels: string[]): Family<Cell> =>
    metrics.counter(`hopgate_rate_limit_${name}_total`, help, labels);
  return {
    decisions: counter('decisions', 'Rate limit decisions.', 'descriptor', 'outcome'),
    tokens: counter('tokens', 'Tokens charged, late costs at their final value.', 'descriptor'),
    counts: {
      badCosts: counter('bad_costs', 'Costs that were missing, no number or over the maximum.', 'descriptor'),
      storeFailures: counter('store_failures', 'Decisions left to onStoreFailure.', 'descriptor'),
      overflows: counter('overflows', 'Decisions made on an overflow bucket.', 'descriptor'),
      cuts: counter('cuts', 'Streams cut short at their limit.', 'descriptor'),
    },
    redisCalls: counter('redis_calls', 'Script calls sent to Redis.').series(),
    lostSettlements: counter('lost_settlements', 'Charges that Redis never confirmed, or lost afterwards.').series(),
  };
}

/** One descriptor's series. Each is made at its first use, so idle descriptors take none of the bounded number. */
export class Counters {
  readonly #metrics: RateLimitMetrics;
  readonly #id: string;
  readonly #cells: Partial<Record<LimitOutcome | Count, Cell>> = {};
  // Every request counts in these two, and a lookup by a name that varies is slow.
  #allowed: Cell | undefined;
  #tokens: Cell | undefined;

  constructor(metrics: RateLimitMetrics, id: string) {
    this.#metrics = metrics;
    this.#id = id;
  }

  decided(outcome: LimitOutcome): void {
    if (outcome === 'allowed') {
      this.#allowed ??= this.#metrics.decisions.series(this.#id, outcome);
      this.#allowed.value++;
      return;
    }
    this.#cells[outcome] ??= this.#metrics.decisions.series(this.#id, outcome);
    this.#cells[outcome].value++;
  }

  charged(tokens: number): void {
    this.#tokens ??= this.#metrics.tokens.series(this.#id);
    this.#tokens.value += tokens;
  }

  add(count: Count): void {
    this.#cells[count] ??= this.#metrics.counts[count].series(this.#id);
    this.#cells[count].value++;
  }
}
