import type { GatewaySettings, ListenerConfig, PurgeOrder } from '../../gateway/config.ts';
import type { Contribution } from './batch.ts';
import { purgesOf } from './cache-policy.ts';
import type { GatewayPlan } from './gateway.ts';
import type { GatewayFacts } from './gateway-status.ts';
import type { ConfigInPieces } from './pieces.ts';
import { serviceOf } from './service.ts';
import type { GatewayObservation } from './types.ts';
import type { World } from './world.ts';

/** Gathers the remembered parts of one Gateway's config. */
export class Assembly implements GatewayFacts {
  readonly plan: GatewayPlan;
  readonly observation: GatewayObservation;
  readonly attachedRoutes = new Map<string, number>();
  readonly #world: World;
  readonly #routes: Contribution['routes'][] = [];
  readonly #backends: Contribution['backends'][] = [];
  readonly #namespaces: ReadonlySet<string>[] = [];
  #services: Set<string> | undefined;

  constructor(world: World, plan: GatewayPlan, observation: GatewayObservation) {
    this.#world = world;
    this.plan = plan;
    this.observation = observation;
  }

  add({ routes, backends, attachedRoutes, namespaces }: Contribution): void {
    this.#routes.push(routes);
    this.#backends.push(backends);
    for (const [key, count] of attachedRoutes)
      this.attachedRoutes.set(key, (this.attachedRoutes.get(key) ?? 0) + count);
    this.#namespaces.push(namespaces);
  }

  /** Once all routes are added. */
  sendsTo(service: string): boolean {
    this.#services ??= new Set(this.#backends.flatMap((piece) => [...piece.keys()].map(serviceOf)));
    return this.#services.has(service);
  }

  get countsSets(): boolean {
    return this.#world.settings.crds?.releases?.some(({ kind }) => kind === 'ListenerSet') ?? true;
  }

  get settings(): GatewaySettings {
    const { backendCertificate } = this.plan;
    return { replicas: Math.max(1, this.observation.replicas), ...(backendCertificate && { backendCertificate }) };
  }

  pieces(name: string, settings: GatewaySettings): ConfigInPieces {
    const listeners = new Map<string, ListenerConfig>();
    for (const { key, config } of [this.plan.own, ...this.plan.sets].flatMap((parent) => parent.listeners)) {
      if (config) listeners.set(key, config);
    }
    const purges = new Map<string, PurgeOrder>();
    for (const [key, order] of this.#world.derive(allPurges)) {
      if (this.#namespaces.some((served) => served.has(order.namespace))) purges.set(key, order);
    }
    return { name, settings, listeners: [listeners], routes: this.#routes, backends: this.#backends, purges: [purges] };
  }
}

function allPurges(world: World): ReturnType<typeof purgesOf>['orders'] {
  return world.all('CachePolicy').flatMap(({ key }) => world.derive(purgesOf, key).orders);
}
