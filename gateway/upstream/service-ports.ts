import { servicePortOf } from '../engine/route.ts';
import type { Services } from '../services/services.ts';
import { endpointName } from './endpoint.ts';
import { CHECK_RESULTS, type CheckResult, Checks } from './health/checks.ts';
import { PortHealth } from './health/health.ts';
import type { Probed } from './health/probe.ts';
import { RetryBudget } from './retry-budget.ts';

/** What all backends for one Service port share, whichever Gateways and kinds of route they serve. */
export class ServicePort {
  /** `namespace/name:port`. */
  readonly id: string;
  readonly health: PortHealth = new PortHealth();
  readonly retryBudget: RetryBudget;
  readonly checks: Checks;
  /** Requests in flight, and relayed connections. */
  active = 0;
  readonly #now: () => number;
  /** Those of the present configs. */
  readonly #backends = new Set<Probed>();

  constructor(id: string, services: Services) {
    this.id = id;
    this.retryBudget = new RetryBudget(services.now);
    this.checks = new Checks(id, this.health, services);
    this.#now = services.now;
  }

  /** Adds a backend, or takes note of its changed config. */
  update(backend: Probed): void {
    this.#backends.add(backend);
    this.#refresh();
  }

  pause(retryAfter: string | undefined): void {
    if (retryAfter !== undefined) this.health.pause(retryAfter, this.#now());
  }

  /** Returns whether that was the last backend. */
  remove(backend: Probed): boolean {
    this.#backends.delete(backend);
    this.#refresh();
    return this.#backends.size === 0;
  }

  #refresh(): void {
    // The union over all backends, as they learn of a change one after the other.
    const names = [...this.#backends].flatMap(({ config }) => config.endpoints.map(endpointName));
    this.health.setEndpoints(names, this.#now());
    // Prefer a backend of HTTP routes, which knows the port's protocol. An invalid one may have lost its TLS settings.
    const usable = [...this.#backends].filter(({ config }) => config.invalid === undefined);
    this.checks.update(usable.find(({ config }) => config.protocol !== 'tcp') ?? usable[0]);
  }
}

/** The Service ports that this process uses. */
export class ServicePorts {
  readonly #services: Services;
  readonly #ports = new Map<string, ServicePort>();

  constructor(services: Services) {
    this.#services = services;
    services.workers?.subscribe(CHECK_RESULTS, (message) => {
      const result = message as CheckResult;
      this.#ports.get(result.port)?.checks.hear(result);
    });
    services.metrics.gauge('hopgate_upstream_unhealthy_endpoints', 'Endpoints that fail their health checks', () => {
      const endpoints = [...this.#ports.values()].flatMap(({ health }) => [...health.endpoints.values()]);
      return endpoints.filter(({ unhealthy }) => unhealthy).length;
    });
  }

  of(backend: string): ServicePort {
    const id = servicePortOf(backend);
    const port = this.#ports.get(id) ?? new ServicePort(id, this.#services);
    this.#ports.set(id, port);
    return port;
  }

  leave(port: ServicePort, backend: Probed): void {
    if (port.remove(backend) && this.#ports.get(port.id) === port) this.#ports.delete(port.id);
  }
}
