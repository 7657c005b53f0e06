// A backend that trusts a header on one route trusts it on all, so every route to that Service must strip the client's.
import type { RouteConfig, RuleConfig } from '../../gateway/config.ts';
import { fields, type ResourceEntry, text } from './entry.ts';
import { ingressesOf } from './ingress-origin.ts';
import { type Placement, translateRoute } from './route.ts';
import { ROUTE_KINDS } from './route-kinds.ts';
import { serviceOf } from './service.ts';
import { BATCHES, type World } from './world.ts';

type HeadersBy = Record<string, string[]>;

/** One route may have the gateway write these, but every backend knows that clients send them too. */
const CLIENTS_OWN = /^(?:accept|content-|if-|(?:authorization|cookie|range|origin|referer|user-agent|cache-control)$)/;

const distinct = (names: string[]): string[] => [...new Set(names)].sort();
const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);
const lowerCase = (name: unknown): string[] => [text(name)?.toLowerCase() ?? []].flat();

function gather(entries: [string, string[]][]): HeadersBy {
  const all = new Map<string, string[]>();
  for (const [key, names] of entries) if (names.length > 0) all.set(key, distinct([...(all.get(key) ?? []), ...names]));
  return Object.fromEntries(all);
}

/**
 * From all AccessPolicies on a Gateway or a route, as written: backends may trust the headers of a broken or overridden
 * one too.
 */
function claimHeadersOn(world: World, target: string): string[] {
  const claims = world.about(target, 'AccessPolicy').flatMap(({ rawSpec }) => listOf(rawSpec.claimsToHeaders));
  return distinct(claims.flatMap((claim) => lowerCase(fields(claim).header)));
}

/** What redirects copy onto requests: by the `namespace/name` of an allowed route, or by a namespace where any is. */
function copiedHeaders(world: World): HeadersBy {
  const ofPolicy = ({ namespace, rawSpec }: ResourceEntry): [string, string[]][] => {
    const names = listOf(rawSpec.copyToRequest).flatMap(lowerCase);
    if (rawSpec.allowedRoutes === undefined) return [[`${namespace}/`, names]];
    const routes = listOf(rawSpec.allowedRoutes).map(fields);
    return routes.map((route) => [`${route.namespace ?? namespace}/${route.name}`, names]);
  };
  return gather(world.all('InternalRedirectPolicy').flatMap(ofPolicy));
}

function copiedTo(world: World, key: string): string[] {
  return world.derive(copiedHeaders)[key] ?? [];
}

function setByAuthorisers({ filters }: RuleConfig): string[] {
  return filters.flatMap((filter) => (filter.type === 'ExternalAuth' ? filter.allowedResponseHeaders : []));
}

function claimHeadersOf(world: World, key: string, gateway: string): string[] {
  return [key, `Gateway/${gateway}`, ...ingressesOf(world.byKey(key))].flatMap((target) =>
    world.derive(claimHeadersOn, target),
  );
}

function servicesOf({ backends }: RuleConfig): string[] {
  return backends.flatMap(({ backend }) => (backend === undefined ? [] : serviceOf(backend)));
}

/** By Service, the headers that the gateway writes for it on one batch's routes. */
function trustedInBatch(world: World, name: string): HeadersBy {
  const ofRoute = (key: string, { gateway, config }: Placement): [string, string[]][] => {
    if (config?.kind !== 'HTTPRoute' && config?.kind !== 'GRPCRoute') return [];
    const places = [`${config.namespace}/${config.name}`, ...(config.internal ? [`${config.namespace}/`] : [])];
    const written = [
      ...claimHeadersOf(world, key, gateway),
      ...places.flatMap((place) => world.derive(copiedTo, place)),
    ];
    return config.rules.flatMap((rule) =>
      servicesOf(rule).map((service): [string, string[]] => [service, [...written, ...setByAuthorisers(rule)]]),
    );
  };
  const routes = world.batch(name, ROUTE_KINDS);
  return gather(
    routes.flatMap(({ key }) => world.derive(translateRoute, key).placements.flatMap((at) => ofRoute(key, at))),
  );
}

function trustedByService(world: World): HeadersBy {
  return gather(BATCHES.flatMap((name) => Object.entries(world.derive(trustedInBatch, name))));
}

/** Memoised for each Service, so that a change for one recomputes the routes of no other. */
function trustedBy(world: World, service: string): string[] {
  return (world.derive(trustedByService)[service] ?? []).filter((name) => !CLIENTS_OWN.test(name));
}

function withReservedHeaders(world: World, config: RouteConfig, claims: string[]): RouteConfig {
  const rules = config.rules.map((rule): RuleConfig => {
    // The rule's own authorization service may need to read the client's value, and then overwrites it.
    const replaced = setByAuthorisers(rule);
    const trusted = servicesOf(rule).flatMap((service) => world.derive(trustedBy, service));
    const names = [
      ...claims.filter((name) => !CLIENTS_OWN.test(name)),
      ...trusted.filter((name) => !replaced.includes(name)),
    ];
    return names.length === 0 ? rule : { ...rule, policies: { ...rule.policies, reservedHeaders: distinct(names) } };
  });
  return rules.every((rule, index) => rule === config.rules[index]) ? config : { ...config, rules };
}

/** A route's placements, each rule with the headers that no client may send to it. */
export function servedPlacements(world: World, key: string): Placement[] {
  return world.derive(translateRoute, key).placements.map((placement) => {
    const { gateway, config } = placement;
    if (config?.kind !== 'HTTPRoute' && config?.kind !== 'GRPCRoute') return placement;
    return { ...placement, config: withReservedHeaders(world, config, claimHeadersOf(world, key, gateway)) };
  });
}
