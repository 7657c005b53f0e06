import type { GatewayConfig, ListenerConfig, RouteConfig } from '../config.ts';
import { hostOf } from '../engine/authority.ts';
import { loosePath } from '../engine/readings.ts';
import type { Request, RouteMatch, Router } from '../engine/request.ts';
import type { Route } from '../engine/route.ts';
import { isModelRoute } from '../filters/llm/routes.ts';
import { changedKeys } from '../services/config-changes.ts';
import { withPath } from '../services/matches/any-reading.ts';
import { Candidate } from './candidate.ts';
import { isRelayed } from './connection-table.ts';
import type { RouteFeatures } from './features.ts';
import { ANY_HOST, HostMap } from './host-map.ts';
import { ListenerTable, type TableChanges } from './listener-table.ts';

export type { RouteFeatures };

const itself = (table: ListenerTable): ListenerTable => table;

export class TableRouter implements Router {
  readonly config: GatewayConfig;
  /** By the keys of `config.listeners`. */
  readonly tables: ReadonlyMap<string, ListenerTable>;
  readonly ports = new Map<number, 'http' | 'https'>();
  readonly #hasOddPaths: boolean;
  readonly #byPort = new Map<number, HostMap<ListenerTable>>();
  readonly #features: RouteFeatures;
  #byModel: TableRouter | undefined;
  /** The last that an earlier version made, whose unchanged rules are kept. */
  #earlierByModel: TableRouter | undefined;

  constructor(
    config: GatewayConfig,
    tables: ReadonlyMap<string, ListenerTable>,
    features: RouteFeatures,
    previous?: TableRouter,
  ) {
    this.#features = features;
    this.#earlierByModel = previous && (previous.#byModel ?? previous.#earlierByModel);
    this.config = config;
    this.tables = tables;
    this.#hasOddPaths = [...tables.values()].some((table) => table.hasHadOddPaths);
    for (const table of tables.values()) {
      const { port, protocol, hostname = ANY_HOST } = table.listener;
      const hosts = this.#byPort.get(port) ?? new HostMap();
      hosts.set(hostname, table);
      this.#byPort.set(port, hosts);
      if (!isRelayed(table.listener)) this.ports.set(port, protocol === 'HTTPS' ? 'https' : 'http');
    }
  }

  get byModel(): TableRouter {
    if (this.#byModel === undefined) {
      const routes = Object.fromEntries(Object.entries(this.config.routes).filter(([, route]) => isModelRoute(route)));
      this.#byModel = compileRouter({ ...this.config, routes }, this.#features, this.#earlierByModel);
      this.#earlierByModel = undefined;
    }
    return this.#byModel;
  }

  listenerFor(port: number, authority: string): ListenerConfig | undefined {
    return this.#tableFor(port, hostOf(authority))?.listener;
  }

  routesFor(port: number, authority: string): readonly RouteConfig[] {
    const host = hostOf(authority);
    return this.#tableFor(port, host)?.routesFor(host) ?? [];
  }

  match(port: number, request: Request): RouteMatch | undefined {
    const host = hostOf(request.authority);
    return this.#tableFor(port, host)?.find(host, request);
  }

  matchLoosely(port: number, request: Request): Route | undefined {
    const path = loosePath(request.path);
    if (path === request.path && !this.#hasOddPaths) return undefined;
    const host = hostOf(request.authority);
    const table = this.#tableFor(port, host);
    const loose = withPath(request, path, (respelled) => table?.findLoosely(host, respelled));
    const strict = loose && table?.find(host, request);
    // A broader match was meant for other paths: `/Docs` may be public although `/`, which has `/docs`, is not.
    return loose && strict && narrownessOf(loose) > narrownessOf(strict) ? loose.route : undefined;
  }

  /** Every match that the request satisfies, in order of precedence: the first is the one that serves it. */
  ranked(port: number, request: Request): Candidate[] {
    const host = hostOf(request.authority);
    return this.#tableFor(port, host)?.ranked(host, request) ?? [];
  }

  /** Only the most specific listener for a host is asked, so a broader one cannot take its requests. */
  #tableFor(port: number, host: string): ListenerTable | undefined {
    return this.#byPort.get(port)?.find(host, itself);
  }
}

/** The path index gives a bare match for a prefix, or with no prefix for an exact path. */
function narrownessOf(found: RouteMatch): number {
  if (!(found instanceof Candidate)) return found.prefix.length || Number.POSITIVE_INFINITY;
  return found.match.path.type === 'Exact'
    ? Number.POSITIVE_INFINITY
    : (found.match.location?.text ?? found.path).length;
}

/** Rules whose route and listener are the same objects as in `previous` are kept, with their handlers. */
export function compileRouter(config: GatewayConfig, features: RouteFeatures, previous?: Router): TableRouter {
  const before = previous instanceof TableRouter && previous.config.name === config.name ? previous : undefined;
  const kept = new Map<string, ListenerTable>();
  const changes = new Map<string, TableChanges>();
  for (const [key, listener] of Object.entries(config.listeners)) {
    const table = before?.tables.get(key);
    if (table?.listener === listener) kept.set(key, table);
    changes.set(key, { removed: [], added: [] });
  }

  const oldRoutes = before?.config.routes ?? {};
  const changed = changedKeys(oldRoutes, config.routes);
  for (const key of changed) {
    const route = oldRoutes[key];
    if (route === undefined) continue;
    for (const { listener, hostnames } of route.attachments) changes.get(listener)?.removed.push({ route, hostnames });
  }
  // A listener that has changed starts from an empty table, and needs all of its routes.
  for (const key of kept.size === changes.size ? changed : Object.keys(config.routes)) {
    const route = config.routes[key];
    if (route === undefined) continue;
    for (const { listener, hostnames } of route.attachments) {
      if (oldRoutes[key] !== route || !kept.has(listener)) changes.get(listener)?.added.push({ route, hostnames });
    }
  }

  const tables = new Map<string, ListenerTable>();
  for (const [key, change] of changes) {
    const table = kept.get(key) ?? new ListenerTable(config.listeners[key] as ListenerConfig);
    const untouched = change.removed.length === 0 && change.added.length === 0;
    tables.set(key, untouched ? table : table.with(change, config.name, key, features));
  }
  return new TableRouter(config, tables, features, before);
}
