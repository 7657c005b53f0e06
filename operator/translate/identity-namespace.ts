import type { ListenerConfig } from '../../gateway/config.ts';
import type { Entry } from './entry.ts';
import { translateRoute } from './route.ts';
import { targetsOf, type World } from './world.ts';

/** As `GatewaySettings.identityNamespaces`. */
export function identityNamespaces(world: World, listeners: Iterable<ListenerConfig>): Record<string, string> {
  const found: Record<string, string> = {};
  for (const { policies } of listeners) {
    for (const policy of policies.rateLimits ?? []) {
      if ('invalid' in policy) continue;
      const readsClaims =
        policy.entries.some(({ source }) => source.type === 'claim') || policy.overrides.some(({ claims }) => claims);
      if (readsClaims) found[policy.id] = world.derive(identityNamespaceOf, policy.id);
    }
  }
  return found;
}

/**
 * Unless the descriptor names it: its own namespace if that verifies callers, or else the one that was first to do so.
 * A namespace that comes later thus takes over nobody's buckets. Where none was first, none is believed.
 */
function identityNamespaceOf(world: World, id: string): string {
  const descriptor = world.find('RateLimitDescriptor', id);
  const stated = descriptor?.body?.spec.identityNamespace;
  if (descriptor === undefined || stated !== undefined) return stated ?? '';
  const gateways = targetsOf(descriptor)
    .filter(({ ref }) => ref.kind === 'Gateway')
    .map(({ ref }) => `${descriptor.namespace}/${ref.name}`);
  const verifiers = world.all('AccessPolicy').flatMap((policy) => {
    const since = verifiesSince(world, policy, gateways);
    return since === Number.POSITIVE_INFINITY ? [] : { namespace: policy.namespace, since };
  });
  const [first] = verifiers.sort((a, b) => a.since - b.since);
  if (first === undefined || verifiers.some(({ namespace }) => namespace === descriptor.namespace))
    return descriptor.namespace;
  const isTied = verifiers.some(({ namespace, since }) => since === first.since && namespace !== first.namespace);
  return isTied ? '' : first.namespace;
}

/** When both the policy and a target of it on those Gateways were there. A broken policy keeps its place. */
function verifiesSince(world: World, policy: Entry, gateways: readonly string[]): number {
  const { apiKeys, jwt, basicAuth } = policy.rawSpec;
  const targets = apiKeys || jwt || basicAuth ? targetsOf(policy) : [];
  const times = targets.flatMap(({ ref: { kind, name } }) => {
    if (kind !== 'Gateway' && kind !== 'HTTPRoute' && kind !== 'GRPCRoute') return [];
    const target = world.find(kind, `${policy.namespace}/${name}`);
    if (target === undefined) return [];
    const served =
      kind === 'Gateway'
        ? [target.id]
        : world.derive(translateRoute, target.key).placements.flatMap(({ gateway, config }) => (config ? gateway : []));
    return served.some((gateway) => gateways.includes(gateway)) ? Math.max(policy.createdAt, target.createdAt) : [];
  });
  return Math.min(...times);
}
