import type { InvalidPolicy, Policies } from '../../gateway/config.ts';
import type { Fault } from '../api/schema.ts';
import { accessPolicy, resolveAccessConflict } from './access-policy.ts';
import { policyAddresses } from './address-lists.ts';
import { cachePolicy } from './cache-policy.ts';
import { type Finding, summary } from './conditions.ts';
import { byAge, type ResourceEntry } from './entry.ts';
import { ingressesOf } from './ingress-origin.ts';
import { internalRedirectPolicy } from './internal-redirect-policy.ts';
import { asInvalid, danglingAt } from './policy-dangling.ts';
import { rateLimitDescriptor, receiverResolver } from './rate-limit-descriptor.ts';
import { policiesAt, type World } from './world.ts';

export const POLICY_KINDS = ['AccessPolicy', 'InternalRedirectPolicy', 'RateLimitDescriptor', 'CachePolicy'] as const;
export type PolicyKind = (typeof POLICY_KINDS)[number];

interface Configs {
  AccessPolicy: NonNullable<Policies['access']>[number];
  InternalRedirectPolicy: NonNullable<Policies['redirect']>;
  RateLimitDescriptor: NonNullable<Policies['rateLimits']>[number];
  CachePolicy: NonNullable<Policies['cache']>;
}

/**
 * The policies on a listener or rule and on its Gateway or route. Rate limits and address lists add up, and of redirect
 * and cache policies the most specific replaces the others. The gateway merges the AccessPolicies with a listener's.
 */
export function policiesOn(world: World, target: string, section: string | undefined): Policies {
  // A policy on an Ingress applies to the routes converted from it, and outranks the policies converted from its
  // annotations.
  const ingresses = target.startsWith('HTTPRoute/') ? ingressesOf(world.byKey(target)) : [];
  const levels = <Name extends PolicyKind>(kind: Name) => ({
    own: section === undefined ? [] : policiesAt(world, kind, target, section),
    dangling: [
      ...danglingAt(world, kind, target, section),
      ...ingresses.flatMap((key) => danglingAt(world, kind, key, '')),
    ],
    broad: [...new Set([...ingresses, target].flatMap((key) => policiesAt(world, kind, key, undefined)))],
  });
  const config = <Name extends PolicyKind>(policy: ResourceEntry<Name>) =>
    world.derive(compilePolicy, policy.key).config as Configs[Name];

  const guards = levels('AccessPolicy');
  const access = [
    ...resolveAccessConflict(guards.own.map(config)),
    ...guards.dangling.map(asInvalid),
    ...resolveAccessConflict(guards.broad.map(config)),
  ];
  const addresses = [
    ...[...new Set([...guards.broad, ...guards.own])].flatMap(({ key }) => world.derive(policyAddresses, key)),
    ...guards.dangling
      .filter(({ rawSpec }) => rawSpec.addresses)
      .map((policy) => ({ ...asInvalid(policy), allow: [], deny: [] })),
  ];
  const redirects = levels('InternalRedirectPolicy');
  const [redirect] = [
    ...redirects.own.map(config),
    ...redirects.dangling.map(asInvalid),
    ...redirects.broad.map(config),
  ];
  const caches = levels('CachePolicy');
  const [cache] = [...caches.own, ...caches.broad];
  const limits = levels('RateLimitDescriptor');
  const rateLimits = [...new Set([...limits.own, ...limits.broad])]
    // A shadow descriptor protects nothing, so a broken one is dropped and does not fail closed.
    .filter((policy) => policy.rawSpec.shadow !== true || !('invalid' in config(policy)))
    .sort(byAge)
    .map(config)
    .concat(limits.dangling.map(asInvalid));
  return {
    ...(access.length > 0 && { access }),
    ...(addresses.length > 0 && { addresses }),
    ...(redirect && { redirect }),
    ...(rateLimits.length > 0 && { rateLimits }),
    ...(cache && { cache: config(cache) }),
  };
}

interface Compiled {
  config: Configs[PolicyKind];
  /** Why the policy is invalid. */
  faults: Fault[];
  /** The Secrets and key sets that it cannot use. */
  unresolved: Finding[];
}

export function compilePolicy(world: World, key: string): Compiled {
  const policy = world.byKey<PolicyKind>(key);
  const faults = [...(policy?.faults ?? [])];
  const unresolved: Finding[] = [];
  const config = policy && translateSpec(world, policy, faults, unresolved);
  if (config && faults.length === 0) return { config, faults, unresolved };
  const invalid: InvalidPolicy = { id: policy?.id ?? key, invalid: summary(faults) };
  return { config: invalid, faults, unresolved };
}

function translateSpec(
  world: World,
  policy: ResourceEntry<PolicyKind>,
  faults: Fault[],
  unresolved: Finding[],
): Configs[PolicyKind] | undefined {
  const is = <Name extends PolicyKind>(kind: Name) =>
    policy.kind === kind ? (policy as ResourceEntry<Name>).body : undefined;
  const access = is('AccessPolicy');
  if (access) return accessPolicy(world, policy, access.spec, faults, unresolved);
  const redirect = is('InternalRedirectPolicy');
  if (redirect) return internalRedirectPolicy(policy, redirect.spec);
  const rateLimit = is('RateLimitDescriptor');
  if (rateLimit)
    return rateLimitDescriptor(policy.id, rateLimit.spec, faults, receiverResolver(world, policy, unresolved));
  const cache = is('CachePolicy');
  return cache && cachePolicy(policy.id, cache.spec, faults);
}
