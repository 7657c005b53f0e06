// What the policies that target Services share: BackendTLSPolicy and BackendPolicy.
import type { FieldPath } from '../api/schema.ts';
import type { Condition, Finding } from './conditions.ts';
import type { Reference, ResourceEntry } from './entry.ts';
import { ancestorStatus, gatewayRef, lostTo, MAX_ANCESTORS, missingSection } from './policy-status.ts';
import { targetsOf, type World } from './world.ts';

/** The Gateways of ours that send to a Service, by `namespace/name`. */
export type UsersOf = (service: string) => string[];

export interface ServiceTarget {
  ref: Reference;
  gateways: string[];
  /** What keeps the policy from applying to it. */
  trouble: Finding[];
}

export function serviceTargets(world: World, policy: ResourceEntry, usersOf: UsersOf): ServiceTarget[] {
  return targetsOf(policy)
    .filter(({ ref }) => ref.kind === 'Service')
    .map(({ ref, index }) => ({
      ref,
      gateways: usersOf(`${policy.namespace}/${ref.name}`),
      trouble: targetTrouble(world, policy, ref, ['spec', 'targetRefs', index]),
    }));
}

/** One entry of `status.ancestors` for each Gateway that sends to one of the targets. */
export function gatewayAncestors(
  targets: ServiceTarget[],
  conditions: (trouble: Finding[]) => Condition[],
): Record<string, unknown>[] {
  return [...new Set(targets.flatMap(({ gateways }) => gateways))]
    .sort()
    .slice(0, MAX_ANCESTORS)
    .map((gateway) => {
      const trouble = targets.flatMap((target) => (target.gateways.includes(gateway) ? target.trouble : []));
      return ancestorStatus(gatewayRef(gateway), conditions(trouble));
    });
}

function targetTrouble(
  world: World,
  policy: ResourceEntry,
  { name, sectionName }: Reference,
  field: FieldPath,
): Finding[] {
  const service = world.find('Service', `${policy.namespace}/${name}`);
  if (!service?.body) {
    const message = world.whyMissing('Service', policy.namespace, name);
    return [{ field: [...field, 'name'], reason: 'TargetNotFound', message }];
  }
  const ports = service.body.spec.ports.map((port) => port.name);
  const missing = missingSection(service, sectionName, ports, field);
  return missing ? [missing] : lostTo(world, policy, service, sectionName, field);
}
