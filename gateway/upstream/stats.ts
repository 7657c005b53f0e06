import type { Services } from '../services/services.ts';
import type { Cell } from '../services/telemetry/metrics.ts';
import type { Endpoint } from './endpoint.ts';

/** What a process counts of all its backends together. */
export class UpstreamStats {
  active = 0;
  readonly retries: Cell;
  readonly #ejections: Cell;
  readonly #now: () => number;

  constructor({ metrics, now }: Services) {
    this.#now = now;
    this.retries = metrics
      .counter('hopgate_upstream_resends_total', 'Requests sent again after a refused or stale connection')
      .series();
    this.#ejections = metrics
      .counter('hopgate_upstream_ejections_total', 'Times that a failing endpoint was set aside')
      .series();
    metrics.gauge('hopgate_upstream_active_requests', 'Requests in flight to backends', () => this.active);
  }

  failed(endpoint: Endpoint, unreachable: boolean): void {
    if (endpoint.failed(unreachable, this.#now())) this.#ejections.value++;
  }
}
