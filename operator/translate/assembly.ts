import { createHmac } from 'node:crypto';
import type { GatewaySettings, ListenerConfig, PurgeOrder } from '../../gateway/config.ts';
import type { Contribution } from './batch.ts';
import { purgesOf } from './cache-policy.ts';
import type { ResolvedGateway } from './gateway.ts';
import type { GatewayFacts } from './gateway-status.ts';
import { identityNamespaces } from './identity-namespace.ts';
import type { ConfigInPieces } from './pieces.ts';
import { placesOf } from './places.ts';
import { eventBackends } from './rate-limit-descriptor.ts';
import { serviceOf, translateBackend } from './service.ts';
import type { GatewayObservation } from './types.ts';
import type { World } from './world.ts';

/** Assembles one Gateway's config from the memoised results for its listeners and routes. */
export class Assembly implements GatewayFacts {
  readonly plan: ResolvedGateway;
  readonly observation: GatewayObservation;
  readonly attachedRoutes = new Map<string, number>();
  readonly #world: World;
  readonly #routes: Contribution['routes'][] = [];
  readonly #backends: Contribution['backends'][] = [];
  readonly #namespaces: ReadonlySet<string>[] = [];
  readonly #listeners = new Map<string, ListenerConfig>();
  #services: Set<string> | undefined;
  #hasHints = false;

  constructor(world: World, plan: ResolvedGateway, observation: GatewayObservation) {
    this.#world = world;
    this.plan = plan;
    this.observation = observation;
    for (const { key, config } of [plan.own, ...plan.sets].flatMap((parent) => parent.listeners)) {
      if (config) this.#listeners.set(key, config);
    }
    const receivers = [...this.#listeners.values()].flatMap(({ policies }) => eventBackends(policies));
    this.#backends.push(new Map(receivers.map((key) => [key, world.derive(translateBackend, key)])));
  }

  add({ routes, backends, attachedRoutes, namespaces, hasHints }: Contribution): void {
    this.#hasHints ||= hasHints;
    this.#routes.push(routes);
    this.#backends.push(backends);
    for (const [key, count] of attachedRoutes)
      this.attachedRoutes.set(key, (this.attachedRoutes.get(key) ?? 0) + count);
    this.#namespaces.push(namespaces);
  }

  /** Call it only after all routes are added. */
  sendsTo(service: string): boolean {
    this.#services ??= new Set(this.#backends.flatMap((piece) => [...piece.keys()].map(serviceOf)));
    return this.#services.has(service);
  }

  get countsSets(): boolean {
    return this.#world.settings.crds?.releases?.some(({ kind }) => kind === 'ListenerSet') ?? true;
  }

  /** Call it only after all routes are added. */
  settingsOf(gateway: string): GatewaySettings {
    const { backendCertificate } = this.plan;
    const believed = identityNamespaces(this.#world, this.#listeners.values());
    const { operatorKey } = this.#world.settings;
    const sessionKey =
      operatorKey && createHmac('sha256', operatorKey).update(`hopgate sessions v1 ${gateway}`).digest('hex');
    return {
      replicas: Math.max(1, this.observation.replicas),
      ...(Object.keys(believed).length > 0 && { identityNamespaces: believed }),
      ...(backendCertificate && { backendCertificate }),
      ...(sessionKey && { sessionKey }),
      ...(this.#hasHints && { places: this.#world.derive(placesOf, gateway) }),
    };
  }

  pieces(name: string, settings: GatewaySettings): ConfigInPieces {
    const purges = new Map<string, PurgeOrder>();
    for (const [key, order] of this.#world.derive(allPurges)) {
      if (this.#namespaces.some((served) => served.has(order.namespace))) purges.set(key, order);
    }
    return {
      name,
      settings,
      listeners: [this.#listeners],
      routes: this.#routes,
      backends: this.#backends,
      purges: [purges],
    };
  }
}

function allPurges(world: World): ReturnType<typeof purgesOf>['orders'] {
  return world.all('CachePolicy').flatMap(({ key }) => world.derive(purgesOf, key).orders);
}
