import type { InvalidPolicy, Policies } from '../../gateway/config.ts';
import type { Fault } from '../api/schema.ts';
import { accessPolicy, afterTie } from './access-policy.ts';
import { policyAddresses } from './address-lists.ts';
import { cachePolicy } from './cache-policy.ts';
import { type Finding, summary } from './conditions.ts';
import { byAge, type ResourceEntry } from './entry.ts';
import { ingressesOf } from './ingress-origin.ts';
import { internalRedirectPolicy } from './internal-redirect-policy.ts';
import { asClosing, straysAt } from './policy-strays.ts';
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
 * Those on a listener or rule and on its Gateway or route. Rate limits and address lists add up, and of redirect and
 * cache policies the most specific replaces the others. The gateway merges the AccessPolicies with a listener's.
 */
export function policiesOn(world: World, target: string, section: string | undefined): Policies {
  // A policy on an Ingress is on the routes that it became, and comes before the policies that its annotations became.
  const ingresses = target.startsWith('HTTPRoute/') ? ingressesOf(world.byKey(target)) : [];
  const levels = <Name extends PolicyKind>(kind: Name) => ({
    own: section === undefined ? [] : policiesAt(world, kind, target, section),
    strays: [...straysAt(world, kind, target, section), ...ingresses.flatMap((key) => straysAt(world, kind, key, ''))],
    broad: [...new Set([...ingresses, target].flatMap((key) => policiesAt(world, kind, key, undefined)))],
  });
  const config = <Name extends PolicyKind>(policy: ResourceEntry<Name>) =>
    world.derive(compilePolicy, policy.key).config as Configs[Name];

  const guards = levels('AccessPolicy');
  const access = [
    ...afterTie(guards.own.map(config)),
    ...guards.strays.map(asClosing),
    ...afterTie(guards.broad.map(config)),
  ];
  const addresses = [
    ...[...new Set([...guards.broad, ...guards.own])].flatMap(({ key }) => world.derive(policyAddresses, key)),
    ...guards.strays
      .filter(({ rawSpec }) => rawSpec.addresses)
      .map((stray) => ({ ...asClosing(stray), allow: [], deny: [] })),
  ];
  const redirects = levels('InternalRedirectPolicy');
  const [redirect] = [...redirects.own.map(config), ...redirects.strays.map(asClosing), ...redirects.broad.map(config)];
  const caches = levels('CachePolicy');
  const [cache] = [...caches.own, ...caches.broad];
  const limits = levels('RateLimitDescriptor');
  const rateLimits = [...new Set([...limits.own, ...limits.broad])]
    // A shadow descriptor protects nothing, so a broken one has nothing to close.
    .filter((policy) => policy.rawSpec.shadow !== true || !('invalid' in config(policy)))
    .sort(byAge)
    .map(config)
    .concat(limits.strays.map(asClosing));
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
