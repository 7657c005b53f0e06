import type { ListenerConfig } from '../../gateway/config.ts';
import { type Condition, condition } from './conditions.ts';
import { fields, type ResourceEntry, text } from './entry.ts';
import { translateRoute } from './route.ts';
import { targetsOf, type World } from './world.ts';

const CONDITION = 'hopgate.io/IdentityNamespace';
const BELIEVES = 'Believes the callers that are verified in the namespace ';

/** As `GatewaySettings.identityNamespaces`. */
export function identityNamespaces(world: World, listeners: Iterable<ListenerConfig>): Record<string, string> {
  const found: Record<string, string> = {};
  for (const { policies } of listeners) {
    for (const policy of policies.rateLimits ?? []) {
      if ('invalid' in policy) continue;
      const readsClaims =
        policy.entries.some(({ source }) => source.type === 'claim') || policy.overrides.some(({ claims }) => claims);
      if (readsClaims) found[policy.id] = world.derive(identityNamespaceOf, policy.id) ?? policy.id.split('/')[0] ?? '';
    }
  }
  return found;
}

/** For the status of a descriptor on a Gateway, which is also where the choice is remembered. */
export function identityCondition(world: World, policy: ResourceEntry): Condition[] {
  if (policy.kind !== 'RateLimitDescriptor') return [];
  const parts = [policy.rawSpec.entries, policy.rawSpec.overrides].flat().map(fields);
  const matters = parts.some(({ claim, claims }) => claim ?? claims) || remembered(policy) !== undefined;
  const namespace = matters && world.derive(identityNamespaceOf, policy.id);
  return namespace ? [condition(policy, CONDITION, true, 'Chosen', BELIEVES + namespace)] : [];
}

/**
 * The choice that the status records. A status change triggers no translation, and needs none: it only repeats our
 * choice.
 */
function remembered({ resource }: ResourceEntry): string | undefined {
  const conditions = [fields(resource.status).ancestors].flat().flatMap((ancestor) => fields(ancestor).conditions);
  const found = conditions.map(fields).find(({ type }) => type === CONDITION);
  return text(found?.message)?.slice(BELIEVES.length) || undefined;
}

/**
 * The namespace whose authenticated callers the descriptor trusts. Unless the spec names one: its own if that
 * authenticates callers, or else the one that was chosen before, or else the first that authenticated any. So no tenant
 * can take over another's buckets by adding or deleting resources. Empty on a tie, and undefined while no namespace
 * authenticates.
 */
function identityNamespaceOf(world: World, id: string): string | undefined {
  const descriptor = world.find('RateLimitDescriptor', id);
  const stated = text(descriptor?.rawSpec.identityNamespace);
  if (descriptor === undefined || stated !== undefined) return stated;
  const gateways = targetsOf(descriptor)
    .filter(({ ref }) => ref.kind === 'Gateway')
    .map(({ ref }) => `${descriptor.namespace}/${ref.name}`);
  const verifiers = world.all('AccessPolicy').flatMap((policy) => {
    const since = verifiesSince(world, policy, gateways);
    return since === Number.POSITIVE_INFINITY ? [] : { namespace: policy.namespace, since };
  });
  if (verifiers.some(({ namespace }) => namespace === descriptor.namespace)) return descriptor.namespace;
  const [first] = verifiers.sort((a, b) => a.since - b.since);
  const earlier = remembered(descriptor);
  if (earlier !== undefined || first === undefined) return earlier;
  const isTied = verifiers.some(({ namespace, since }) => since === first.since && namespace !== first.namespace);
  return isTied ? '' : first.namespace;
}

/** Since when both the policy and one of its targets on those Gateways have existed. An invalid policy counts too. */
function verifiesSince(world: World, policy: ResourceEntry, gateways: readonly string[]): number {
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
