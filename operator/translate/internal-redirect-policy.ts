import type { RedirectPolicy } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { parseQuantity } from '../api/units.ts';
import type { Finding } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { redirectSources } from './reference-grant.ts';
import type { World } from './world.ts';

export function internalRedirectPolicy(
  { id, namespace: home }: ResourceEntry,
  spec: Spec<'InternalRedirectPolicy'>,
): RedirectPolicy {
  const { targetRefs, allowedRoutes, ...asWritten } = spec;
  return {
    id,
    ...asWritten,
    ...(allowedRoutes && { allowedRoutes: allowedRoutes.map(({ name, namespace = home }) => ({ namespace, name })) }),
    maxBodySize: parseQuantity(spec.maxBodySize) ?? 0,
    copyToRequest: lowerCaseSet(spec.copyToRequest),
    copyToResponse: lowerCaseSet(spec.copyToResponse),
  };
}

export function lowerCaseSet(names: string[]): string[] {
  return [...new Set(names.map((name) => name.toLowerCase()))];
}

/** The `allowedRoutes` that no redirect could reach. The policy still applies. */
export function unreachableRoutes(world: World, policy: ResourceEntry<'InternalRedirectPolicy'>): Finding[] {
  return (policy.body?.spec.allowedRoutes ?? []).flatMap(({ name, namespace = policy.namespace }, index) => {
    const field = ['spec', 'allowedRoutes', index];
    const kinds = (['HTTPRoute', 'GRPCRoute'] as const).filter(
      (kind) =>
        namespace === policy.namespace || redirectSources(world, kind, namespace, name).includes(policy.namespace),
    );
    if (kinds.length === 0) {
      const message = `no ReferenceGrant in the namespace "${namespace}" lets routes of "${policy.namespace}" redirect to HTTPRoute ${name}`;
      return { field: [...field, 'namespace'], reason: 'RefNotPermitted', message };
    }
    if (kinds.some((kind) => world.find(kind, `${namespace}/${name}`))) return [];
    return {
      field: [...field, 'name'],
      reason: 'RouteNotFound',
      message: world.whyMissing('HTTPRoute', namespace, name),
    };
  });
}
