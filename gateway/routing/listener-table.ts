import type { ListenerConfig, RouteConfig } from '../config.ts';
import type { Request, RouteMatch } from '../engine/request.ts';
import { Candidate } from './candidate.ts';
import type { RouteFeatures } from './features.ts';
import { ANY_HOST, HostMap } from './host-map.ts';
import { PathTable } from './path-table.ts';
import { ServedRule } from './served-rule.ts';

/** A route as attached to one listener. */
export interface AttachedRoute {
  route: RouteConfig;
  hostnames: string[];
}

export interface TableChanges {
  removed: AttachedRoute[];
  added: AttachedRoute[];
}

/** The routes of one listener. It never changes, as requests in flight go on using it after a config swap. */
export class ListenerTable {
  readonly listener: ListenerConfig;
  /** False where a path that is loosely spelled already needs no second look. */
  readonly hasHadOddPaths: boolean;
  readonly #hosts: HostMap<PathTable>;

  constructor(listener: ListenerConfig, hosts: HostMap<PathTable> = new HostMap(), hasHadOddPaths = false) {
    this.hasHadOddPaths = hasHadOddPaths;
    this.listener = listener;
    this.#hosts = hosts;
  }

  find(host: string, request: Request): RouteMatch | undefined {
    return this.#hosts.find(host, (paths) => paths.find(request));
  }

  findLoosely(host: string, request: Request): RouteMatch | undefined {
    return this.#hosts.find(host, (paths) => paths.loose.find(request));
  }

  /** Those that serve a host: by the most specific hostname, and then by age. */
  routesFor(host: string): RouteConfig[] {
    let routes: RouteConfig[] = [];
    this.#hosts.find(host, (paths) => {
      routes = routes.length === 0 ? paths.routes : routes.concat(paths.routes);
    });
    return routes;
  }

  ranked(host: string, request: Request): Candidate[] {
    const all = new Set<Candidate>();
    this.#hosts.find(host, (paths) => {
      for (const candidate of paths.ranked(request)) all.add(candidate);
    });
    return [...all];
  }

  /** A table that shares with this one all that the changes leave alone. */
  with({ removed, added }: TableChanges, gateway: string, name: string, features: RouteFeatures): ListenerTable {
    const gone = new Set(removed.map(({ route }) => route));
    const touched = new Map<string, Candidate[]>();
    const listFor = (hostname: string): Candidate[] => {
      const list =
        touched.get(hostname) ??
        this.#hosts.get(hostname)?.candidates.filter(({ route }) => !gone.has(route.config)) ??
        [];
      touched.set(hostname, list);
      return list;
    };

    let hasOddPaths = this.hasHadOddPaths;
    for (const attachment of removed) for (const hostname of this.#hostnamesOf(attachment)) listFor(hostname);
    for (const attachment of added) {
      const candidates = attachment.route.rules.flatMap((rule, index) => {
        const served = new ServedRule(gateway, name, this.listener, attachment.route, index, features);
        return rule.matches.map((match) => new Candidate(served, match));
      });
      hasOddPaths ||= candidates.some(({ isLoose }) => !isLoose);
      for (const hostname of this.#hostnamesOf(attachment)) listFor(hostname).push(...candidates);
    }

    const hosts = this.#hosts.clone();
    for (const [hostname, list] of touched) hosts.set(hostname, list.length > 0 ? new PathTable(list) : undefined);
    return new ListenerTable(this.listener, hosts, hasOddPaths);
  }

  /** A route without hostnames takes its listener's, and so ranks beside one that names it. */
  #hostnamesOf({ hostnames }: AttachedRoute): string[] {
    return hostnames.length > 0 ? hostnames : [this.listener.hostname ?? ANY_HOST];
  }
}
