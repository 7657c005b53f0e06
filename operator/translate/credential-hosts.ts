// A key is issued by one provider, so sending it to two external hosts leaks it to one of them. We cannot tell which
// host is meant, so each rule that would send it fails closed.

import { credentialHolder } from '../../gateway/access-chain.ts';
import type { Policies, RuleConfig, WeightedBackend } from '../../gateway/config.ts';
import { summary } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { translateGateway } from './gateway.ts';
import { type Binding, bindRoute } from './route-parents.ts';
import { type RuleSpec, translateRule } from './route-rule.ts';
import type { TranslatedRule } from './rule-context.ts';
import { credentialsOfBackend } from './service.ts';
import type { World } from './world.ts';

const KINDS = ['HTTPRoute', 'GRPCRoute'] as const;

/** An AccessPolicy's `backendCredential` on its way to an outside host. */
interface Use {
  policy: string;
  host: string;
}

export function closedIfCredentialIsShared(
  world: World,
  route: ResourceEntry,
  bindings: Binding[],
  rule: TranslatedRule,
  index: number,
): TranslatedRule {
  const { config } = rule;
  if (config === undefined) return rule;
  const shared = sharedByBackends(world, config) ?? sharedByAccessPolicy(world, route, bindings, config);
  if (shared === undefined) return rule;
  const message = `${shared}; give each Service a BackendPolicy of its own`;
  const finding = { field: ['spec', 'rules', index, 'backendRefs'], reason: 'UnsupportedValue', message };
  const unsupported = [...rule.unsupported, finding];
  return { ...rule, config: { ...config, invalid: summary([finding]) }, unsupported, works: false };
}

/** A BackendPolicy names its Services explicitly, so its credential is limited to one host only within a rule. */
function sharedByBackends(world: World, rule: RuleConfig): string | undefined {
  const hosts = new Map<object, string>();
  for (const ref of outsideBackends(rule)) {
    const own = credentialsOfBackend(world, ref.backend as string);
    // A signature holds for one host only, and gives no secret away.
    if (own === undefined || !('header' in own)) continue;
    const other = hosts.get(own) ?? hostOf(ref);
    if (other !== hostOf(ref)) return `one credential would go to both ${other} and ${hostOf(ref)}`;
    hosts.set(own, other);
  }
  return undefined;
}

/** An AccessPolicy names no backend, so all of the routes that it covers count. */
function sharedByAccessPolicy(
  world: World,
  route: ResourceEntry,
  bindings: Binding[],
  rule: RuleConfig,
): string | undefined {
  for (const { policy, host } of usesByRule(world, route, bindings, rule)) {
    const other = world.derive(hostsByPolicy, route.namespace)[policy]?.find((each) => each !== host);
    if (other) return `the backendCredential of AccessPolicy ${policy} would go to both ${host} and ${other}`;
  }
  return undefined;
}

function hostsByPolicy(world: World, namespace: string): Record<string, string[]> {
  const routes = KINDS.flatMap((kind): readonly ResourceEntry[] =>
    world.all(kind).filter((r) => r.namespace === namespace),
  );
  const hosts: Record<string, string[]> = {};
  for (const { policy, host } of routes.flatMap(({ key }) => world.derive(usesByRoute, key)))
    hosts[policy] = [...new Set(hosts[policy]).add(host)].sort();
  return hosts;
}

function usesByRoute(world: World, key: string): Use[] {
  const route = world.byKey<(typeof KINDS)[number]>(key);
  if (!route) return [];
  const { bindings } = bindRoute(world, route);
  const specs: RuleSpec[] = route.body?.spec.rules ?? [];
  return specs.flatMap((spec, index) => {
    const { config } = translateRule(world, route, spec, index);
    return config ? usesByRule(world, route, bindings, config) : [];
  });
}

function usesByRule(world: World, route: ResourceEntry, bindings: Binding[], rule: RuleConfig): Use[] {
  const hosts = outsideBackends(rule).flatMap((ref) => (ref.hasCredentials ? [] : hostOf(ref)));
  if (hosts.length === 0) return [];
  return listenerPolicies(world, bindings)
    .flatMap((above) => credentialHolder(above, rule.policies) ?? [])
    .filter(({ backendCredential }) => backendCredential?.namespace === route.namespace)
    .flatMap(({ id }) => hosts.map((host) => ({ policy: id, host })));
}

function outsideBackends({ backends }: RuleConfig): WeightedBackend[] {
  return backends.filter(({ weight, outside }) => weight > 0 && outside !== undefined);
}

function hostOf({ outside }: WeightedBackend): string {
  return `${outside?.host}:${outside?.port}`;
}

function listenerPolicies(world: World, bindings: Binding[]): Policies[] {
  return bindings.flatMap(({ gateway, outcome }) => {
    const plan = world.derive(translateGateway, gateway);
    return (plan ? [plan.own, ...plan.sets] : [])
      .flatMap(({ listeners }) => listeners)
      .filter(({ key }) => outcome.value?.some(({ listener }) => listener === key))
      .flatMap(({ config }) => config?.policies ?? []);
  });
}
