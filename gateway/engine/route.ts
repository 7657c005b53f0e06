import type { AccessPolicy, ListenerConfig, RedirectPolicy, RouteConfig } from '../config.ts';

/**
 * One rule of a route as served on one listener. A feature that keeps something for each rule exports an interface with
 * an optional field, which `ServedRule` implements: among thousands of routes, a Map would miss the CPU's caches.
 */
export interface Route {
  /** `namespace/name` of the route. */
  readonly id: string;
  /** `namespace/name` of the Gateway. */
  readonly gateway: string;
  readonly config: RouteConfig;
  readonly ruleIndex: number;
  /** Its key among the Gateway's listeners. */
  readonly listenerName: string;
  readonly listener: ListenerConfig;
  /** As in `config`. These two are here so that a request need not touch it: among thousands, it is in no CPU cache. */
  readonly internal: boolean;
  /** A gRPC server may hold its headers until it has a message. */
  readonly patient: boolean;
  /** Its own `timeouts`, even of zero, say how long its backend is waited for, and no limit of the process does. */
  readonly timed: boolean;
  /** The policy in force; unset too where it is invalid, as `handler` then answers 500. */
  readonly redirect: RedirectPolicy | undefined;
  /** The policies in force as one, and otherwise as for `redirect`. */
  readonly access: AccessPolicy | undefined;
  /** Tells, by their names in lower case, the headers that its backends trust, and so no client may send. */
  readonly isReserved: ((key: string) => boolean) | undefined;
  /** A name for each thing that may keep a request from its backends. Two rules that have the same one share its name. */
  readonly protections: readonly string[];
  /** Whether one of its filters is a user's, and so may ask for a restart. */
  readonly hasExtension: boolean;
  /** Whether it has `route-by-model`, which asks for one too. */
  readonly routesByModel: boolean;
}

/** `namespace/name:port`, of a key of a config's backends, which may go on to say how that port is reached. */
export function servicePortOf(backend: string): string {
  return backend.replace(/(:\d+)\/.*/, '$1');
}

/** The rule's `name`, or else its position in the route, from 0. */
export function ruleNameOf({ config, ruleIndex }: Pick<Route, 'config' | 'ruleIndex'>): string {
  const rule = config.rules[ruleIndex];
  return rule?.name ?? String(rule?.position ?? ruleIndex);
}
