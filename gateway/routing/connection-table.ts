import type { GatewayConfig, ListenerConfig, RouteConfig, WeightedBackend } from '../config.ts';
import { hostOf } from '../engine/authority.ts';
import { changedKeys } from '../services/config-changes.ts';
import { ANY_HOST, HostMap } from './host-map.ts';
import { BackendChoice, type Backends } from './weights.ts';

/** Whether its connections are relayed as bytes, and not read as HTTP. */
export function isRelayed(listener: ListenerConfig | undefined): boolean {
  return listener?.protocol === 'TLS' || listener?.protocol === 'TCP';
}

function relays(route: RouteConfig | undefined): route is RouteConfig {
  return route?.kind === 'TLSRoute' || route?.kind === 'TCPRoute';
}

/** A TLSRoute or a TCPRoute. */
export class ConnectionRoute {
  /** `namespace/name`. */
  readonly id: string;
  readonly config: RouteConfig;
  /** None where the route cannot be served as written. */
  readonly backends: readonly WeightedBackend[];
  #choice: BackendChoice<WeightedBackend> | undefined;

  constructor(config: RouteConfig) {
    const [rule] = config.rules;
    this.id = `${config.namespace}/${config.name}`;
    this.config = config;
    this.backends = rule === undefined || rule.invalid !== undefined ? [] : rule.backends;
  }

  choiceAmong(backends: Backends): BackendChoice<WeightedBackend> {
    this.#choice ??= new BackendChoice(this.backends, backends);
    return this.#choice;
  }
}

/** A route keeps its place in the turns of its backends for as long as it is unchanged. */
type Compiled = WeakMap<RouteConfig, ConnectionRoute>;

function compile(config: RouteConfig, compiled: Compiled): ConnectionRoute {
  const route = compiled.get(config) ?? new ConnectionRoute(config);
  compiled.set(config, route);
  return route;
}

function byAge(a: ConnectionRoute, b: ConnectionRoute): number {
  return a.config.createdAt - b.config.createdAt || (a.id < b.id ? -1 : 1);
}

/** One version of a Gateway's TLSRoutes and TCPRoutes. */
export class ConnectionTable {
  readonly #config: GatewayConfig;
  readonly #compiled: Compiled;
  readonly #byListener: ReadonlyMap<ListenerConfig, HostMap<ConnectionRoute>>;

  /** A change to HTTP routes alone costs nothing here. */
  constructor(config: GatewayConfig, previous?: ConnectionTable) {
    this.#config = config;
    this.#compiled = previous ? previous.#compiled : new WeakMap();
    this.#byListener =
      previous && !touches(previous.#config, config) ? previous.#byListener : index(config, this.#compiled);
  }

  /** The route with the most specific hostname for that name, and of those the oldest. */
  find(listener: ListenerConfig, serverName: string): ConnectionRoute | undefined {
    return this.#byListener.get(listener)?.find(hostOf(serverName), (route) => route);
  }
}

function touches(before: GatewayConfig, after: GatewayConfig): boolean {
  return (
    changedKeys(before.listeners, after.listeners).length > 0 ||
    changedKeys(before.routes, after.routes).some((key) => relays(before.routes[key]) || relays(after.routes[key]))
  );
}

function index(
  { listeners, routes }: GatewayConfig,
  compiled: Compiled,
): Map<ListenerConfig, HostMap<ConnectionRoute>> {
  const relayed = Object.values(listeners).filter(isRelayed);
  const byListener = new Map(relayed.map((listener) => [listener, new HostMap<ConnectionRoute>()]));
  if (byListener.size === 0) return byListener;
  for (const route of Object.values(routes)
    .filter(relays)
    .map((each) => compile(each, compiled))
    .sort(byAge)) {
    for (const { listener, hostnames } of route.config.attachments) {
      const hosts = byListener.get(listeners[listener] as ListenerConfig);
      for (const hostname of hostnames.length > 0 ? hostnames : [ANY_HOST]) {
        if (hosts?.get(hostname) === undefined) hosts?.set(hostname, route);
      }
    }
  }
  return byListener;
}
