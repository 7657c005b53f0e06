import { isDeepStrictEqual } from 'node:util';
import type { EndpointConfig, HealthCheck } from '../../config.ts';
import { log } from '../../services/log.ts';
import type { Services } from '../../services/services.ts';
import { endpointName } from '../endpoint.ts';
import type { PortHealth } from './health.ts';
import type { Probed } from './probe.ts';

export interface CheckResult {
  /** `namespace/name:port`. */
  port: string;
  endpoint: string;
  /** Unset where it passed. */
  fault: string | undefined;
}

export const CHECK_RESULTS = 'health-check';

/**
 * The active health checks of one Service port. A worker broadcasts each result, and those that receive it postpone
 * their own probe past the interval. So a pod soon has one prober for each endpoint, and another if that one dies.
 */
export class Checks {
  readonly #port: string;
  readonly #health: PortHealth;
  readonly #services: Services;
  /** By endpoint. One that has fired stays here while its probe is under way. */
  readonly #timers = new Map<string, NodeJS.Timeout>();
  #endpoints = new Map<string, EndpointConfig>();
  #backend: Probed | undefined;
  #check: HealthCheck | undefined;

  constructor(port: string, health: PortHealth, services: Services) {
    this.#port = port;
    this.#health = health;
    this.#services = services;
  }

  /** Checks stop if there is no backend, or it has no check. */
  update(backend: Probed | undefined): void {
    const check = backend?.config.policy?.healthCheck;
    const isSame = isDeepStrictEqual(check, this.#check);
    this.#backend = backend;
    this.#check = check;
    this.#endpoints = new Map(check && backend?.config.endpoints.map((each) => [endpointName(each), each]));
    for (const [name, timer] of this.#timers) {
      if (isSame && this.#endpoints.has(name)) continue;
      clearTimeout(timer);
      this.#timers.delete(name);
      if (check === undefined) this.#health.endpoints.get(name)?.forgetChecks();
    }
    // Spread out, but soon, as an endpoint is in use until its first check.
    const spread = Math.min(check?.interval ?? 0, 500);
    for (const name of this.#endpoints.keys()) if (!this.#timers.has(name)) this.#plan(name, Math.random() * spread);
  }

  /** Takes another worker's result. */
  hear({ endpoint, fault }: CheckResult): void {
    const check = this.#check;
    if (check === undefined || !this.#endpoints.has(endpoint)) return;
    this.#health.endpoints.get(endpoint)?.checked(fault === undefined, check, this.#services.now());
    this.#plan(endpoint, check.timeout + check.interval * (1.5 + Math.random()));
  }

  #plan(name: string, delay: number): void {
    clearTimeout(this.#timers.get(name));
    const timer = setTimeout(() => void this.#run(name, timer), Math.min(delay, 2 ** 31 - 1)).unref();
    this.#timers.set(name, timer);
  }

  async #run(name: string, timer: NodeJS.Timeout): Promise<void> {
    const [backend, check, endpoint] = [this.#backend, this.#check, this.#endpoints.get(name)];
    if (backend === undefined || check === undefined || endpoint === undefined) return;
    const { probe } = await import('./probe.ts');
    const fault = await probe(backend, endpoint, check);
    // The check has changed meanwhile, or another worker was first.
    if (this.#timers.get(name) !== timer) return;
    const { metrics, workers, now } = this.#services;
    metrics
      .counter('hopgate_upstream_health_checks_total', 'Health checks of endpoints', ['backend', 'result'])
      .series(this.#port, fault === undefined ? 'passed' : 'failed').value++;
    const health = this.#health.endpoints.get(name);
    const wasUnhealthy = health?.unhealthy;
    health?.checked(fault === undefined, check, now());
    if (health?.unhealthy !== wasUnhealthy) {
      const about = { backend: this.#port, endpoint: name };
      if (fault === undefined) log.info(about, 'An endpoint passes its health checks again');
      else log.warn({ ...about, reason: fault }, 'An endpoint fails its health checks');
    }
    workers?.broadcast(CHECK_RESULTS, { port: this.#port, endpoint: name, fault } satisfies CheckResult);
    this.#plan(name, check.interval);
  }
}
