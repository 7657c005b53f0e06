import type { Request } from '../../engine/request.ts';
import type { Cell, Family, Metrics } from '../../services/telemetry/metrics.ts';

/** `allowed`, `preflight`, or the name of a refusal's cause. */
export type AccessOutcome = string;

/** Records an access decision: on the hop, for the log and later stages, and in the metric and the span. */
export class Decisions {
  readonly #counter: Family<Cell>;

  constructor(metrics: Metrics) {
    const help = 'What AccessPolicies made of requests, once for each hop';
    this.#counter = metrics.counter('hopgate_access_decisions_total', help, ['policy', 'outcome']);
  }

  /** The series is looked up once, so that an admission costs one addition. */
  recorder(policy: string, outcome: AccessOutcome): (request: Request) => void {
    const cell = this.#counter.series(policy, outcome);
    return ({ hop, activeSpan: span }) => {
      cell.value++;
      // A request that matches no route has no hop.
      if (hop !== undefined) hop.access = outcome;
      span?.set('hopgate.access.policy', policy);
      span?.set('hopgate.access.outcome', outcome);
    };
  }

  /** For a connection that has no request. */
  count(policy: string, outcome: AccessOutcome): void {
    this.#counter.series(policy, outcome).value++;
  }

  record(request: Request, policy: string, outcome: AccessOutcome): void {
    this.recorder(policy, outcome)(request);
  }
}
