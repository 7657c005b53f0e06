import type { Services } from '../services/services.ts';
import type { Cell, Family } from '../services/telemetry/metrics.ts';
import type { Endpoint } from './endpoint.ts';
import type { ServicePort } from './service-ports.ts';

/** What a process counts of all its backends together. */
export class UpstreamStats {
  active = 0;
  readonly resends: Cell;
  readonly standbyUses: Family<Cell>;
  readonly #ejections: Cell;
  readonly #now: () => number;

  constructor({ metrics, now }: Services) {
    this.#now = now;
    this.resends = metrics
      .counter('hopgate_upstream_resends_total', 'Requests sent again after a refused or stale connection')
      .series();
    this.standbyUses = metrics.counter(
      'hopgate_upstream_standby_total',
      'Requests and connections sent to a standby backend',
      ['backend'],
    );
    this.#ejections = metrics
      .counter('hopgate_upstream_ejections_total', 'Times that a failing endpoint was ejected')
      .series();
    metrics.gauge('hopgate_upstream_active_requests', 'Requests in flight to backends', () => this.active);
  }

  failed({ health }: ServicePort, endpoint: Endpoint, unreachable: boolean): void {
    endpoint.countFailure();
    if (health.failed(endpoint.health, unreachable, this.#now())) this.#ejections.value++;
  }
}
