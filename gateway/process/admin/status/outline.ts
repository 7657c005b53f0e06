// What the page shows of a config. It picks names and paths, and never a value, an option or an error's text.

import { accessChain } from '../../../access-chain.ts';
import type {
  BackendConfig,
  FilterConfig,
  GatewayConfig,
  Match,
  Policies,
  RateLimitPolicy,
  RouteConfig,
} from '../../../config.ts';
import { policiesInForce } from '../../../routing/policies.ts';
import { keys } from '../../../services/telemetry/recorder/live-status.ts';
import { searchText } from './listing.ts';
import type { PolicyRow, RouteRow, Traffic } from './report.ts';

export interface RouteOutline {
  row: Omit<RouteRow, keyof Traffic>;
  /** What its traffic is counted under. */
  subjects: string[];
  rateLimits: RateLimitPolicy[];
}

export interface BackendOutline {
  gateway: string;
  id: string;
  config: BackendConfig;
  /** One for each endpoint. */
  subjects: string[];
  text: string;
}

export interface Outline {
  /** These two are sorted by name. */
  routes: RouteOutline[];
  backends: BackendOutline[];
  /** In lower case: the headers that AccessPolicies read keys from, or write credentials to. */
  credentialHeaders: string[];
  /** Whether an AccessPolicy takes the keys of accounts. */
  hasAccounts: boolean;
}

const outlines = new WeakMap<GatewayConfig, Outline>();
/** An unchanged route keeps its object, so a change among thousands is outlined alone. */
const routeOutlines = new WeakMap<RouteConfig, { listeners: GatewayConfig['listeners']; outline: RouteOutline }>();

export function outlineOf(config: GatewayConfig): Outline {
  const known = outlines.get(config);
  if (known !== undefined) return known;
  const routes = Object.values(config.routes);
  const holders = [...Object.values(config.listeners), ...routes.flatMap(({ rules }) => rules)];
  const access = holders.flatMap(({ policies }) => policies.access ?? []).flatMap((it) => ('invalid' in it ? [] : it));
  const headers = access.flatMap(({ apiKeys, backendCredential }) => [apiKeys?.header, backendCredential?.header]);
  const outline = {
    routes: routes.map((route) => rememberedRoute(route, config)).sort((a, b) => (a.row.id < b.row.id ? -1 : 1)),
    backends: Object.entries(config.backends)
      .map(([id, backend]) => outlineBackend(config.name, id, backend))
      .sort((a, b) => (a.id < b.id ? -1 : 1)),
    credentialHeaders: distinct(headers.flatMap((header) => header?.toLowerCase() ?? [])),
    hasAccounts: access.some(({ apiKeys }) => apiKeys?.issued),
  };
  outlines.set(config, outline);
  return outline;
}

function outlineBackend(gateway: string, id: string, config: BackendConfig): BackendOutline {
  const subjects = config.endpoints.map(({ host, port }) => keys.endpoint(gateway, id, host, port));
  const addresses = config.endpoints.map(({ host, port }) => `${host}:${port}`);
  return { gateway, id, config, subjects, text: searchText(id, ...(config.policy?.ids ?? []), ...addresses) };
}

function rememberedRoute(route: RouteConfig, config: GatewayConfig): RouteOutline {
  const known = routeOutlines.get(route);
  if (known?.listeners === config.listeners) return known.outline;
  const outline = outlineRoute(route, config);
  routeOutlines.set(route, { listeners: config.listeners, outline });
  return outline;
}

function outlineRoute(route: RouteConfig, config: GatewayConfig): RouteOutline {
  const { rules, attachments } = route;
  const listeners = attachments.flatMap(({ listener }) => config.listeners[listener] ?? []);
  const pairs = listeners.flatMap((listener) => rules.map((rule) => [listener.policies, rule.policies] as const));
  const policies = distinct(
    pairs.flatMap(([inherited, own]) => policyRows(inherited, own)),
    ({ kind, id }) => `${kind} ${id}`,
  );
  const inForce = pairs.map(([inherited, own]) => policiesInForce(inherited, own));
  const row = {
    gateway: config.name,
    id: `${route.namespace}/${route.name}`,
    kind: route.kind,
    internal: route.internal,
    invalid: rules.some(({ invalid }) => invalid !== undefined) || inForce.some(({ broken }) => broken !== undefined),
    missing: distinct(rules.flatMap(({ backends }) => backends.flatMap(({ missing }) => missing ?? []))),
    hostnames: distinct(
      attachments.flatMap(({ hostnames, listener }) =>
        hostnames.length > 0 ? hostnames : (config.listeners[listener]?.hostname ?? []),
      ),
    ),
    matches: distinct(rules.flatMap(({ matches }) => matches.map(describeMatch))),
    filters: distinct(
      rules.flatMap(({ filters, backends }) => [...filters, ...backends.flatMap((to) => to.filters)].map(nameOf)),
    ),
    backends: distinct(rules.flatMap(({ backends }) => backends.flatMap(({ backend }) => backend ?? []))),
    policies,
  };
  const names = [...row.backends, ...row.missing, ...policies.map(({ id }) => id)];
  const text = searchText(row.id, ...row.hostnames, ...row.matches, ...names);
  return {
    row: { ...row, text },
    subjects: distinct(listeners.map(({ port }) => keys.route(route, port))),
    rateLimits: distinct(inForce.flatMap(({ rateLimits }) => rateLimits)),
  };
}

/** As `policiesInForce`, but with the invalid ones. */
export function policyRows(inherited: Policies, own: Policies = {}): PolicyRow[] {
  const byKind = {
    access: [...(inherited.addresses ?? []), ...(own.addresses ?? []), ...accessChain(inherited, own)],
    redirect: [own.redirect ?? inherited.redirect],
    limit: [...(inherited.rateLimits ?? []), ...(own.rateLimits ?? [])],
    cache: [own.cache ?? inherited.cache],
  };
  const rows = (Object.keys(byKind) as PolicyRow['kind'][]).flatMap((kind) =>
    byKind[kind].flatMap((policy) => (policy ? { kind, id: policy.id, invalid: 'invalid' in policy } : [])),
  );
  return distinct(rows, ({ kind, id }) => `${kind} ${id}`);
}

function describeMatch({ method, path, headers, queryParams }: Match): string {
  const marks = { Exact: '=', PathPrefix: '', RegularExpression: '~' };
  const conditions = [...headers.map(({ name }) => `[${name}]`), ...queryParams.map(({ name }) => `?${name}`)];
  return [method, marks[path.type], path.value, ...conditions].filter(Boolean).join(' ');
}

function nameOf(filter: FilterConfig): string {
  return filter.type === 'Extension' ? filter.filter : filter.type;
}

export function distinct<Item>(items: readonly Item[], keyOf: (item: Item) => unknown = (item) => item): Item[] {
  return [...new Map(items.map((item) => [keyOf(item), item])).values()];
}
