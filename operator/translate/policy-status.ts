import { GATEWAY_API } from '../api/groups.ts';
import type { FieldPath } from '../api/schema.ts';
import { didYouMean } from '../api/suggest.ts';
import type { Condition, Finding } from './conditions.ts';
import type { Reference, ResourceEntry } from './entry.ts';
import { CONTROLLER_NAME } from './types.ts';
import type { World } from './world.ts';
import { policiesAt } from './world.ts';

/** The most that the status schema allows. The policy still applies on Gateways that do not fit in the list. */
export const MAX_ANCESTORS = 16;

export function gatewayRef(id: string): Reference {
  const [namespace, name] = id.split('/') as [string, string];
  return { group: GATEWAY_API, kind: 'Gateway', namespace, name };
}

export function ancestorStatus(ancestorRef: Reference, conditions: Condition[]): Record<string, unknown> {
  return { ancestorRef, controllerName: CONTROLLER_NAME, conditions };
}

const SECTION_WORDS: Record<string, string> = { Gateway: 'listener', Service: 'port' };

export function missingSection(
  target: ResourceEntry,
  section: string | undefined,
  names: string[],
  field: FieldPath,
): Finding | undefined {
  if (section === undefined || names.includes(section)) return undefined;
  const what = SECTION_WORDS[target.kind] ?? 'rule';
  const message = `${target.kind} ${target.id} has no ${what} named "${section}"${didYouMean(section, names)}`;
  return { field: [...field, 'sectionName'], reason: 'TargetNotFound', message };
}

/** Of several policies of a kind on one target and section, the oldest wins. */
export function lostTo(
  world: World,
  policy: ResourceEntry,
  target: ResourceEntry,
  section: string | undefined,
  field: FieldPath,
): Finding[] {
  const [holder = policy] = policiesAt(world, policy.kind, target.key, section);
  if (holder === policy) return [];
  const why = holder.createdAt < policy.createdAt ? 'is older' : 'comes first by name';
  const message = `${policy.kind} ${holder.id} also targets ${target.kind} ${target.name}, and ${why}`;
  const proviso = policy.kind === 'AccessPolicy' ? "; this one's protections still hold where that has none" : '';
  return [{ field, reason: 'Conflicted', message: message + proviso }];
}
