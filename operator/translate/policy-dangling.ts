// Policies whose `sectionName` names no rule or listener of their target. Any section may be the one that was renamed,
// so those that protect make the target's other sections fail closed.
import type { InvalidPolicy } from '../../gateway/config.ts';
import type { Kind } from '../api/kinds.ts';
import { fields, type ResourceEntry, text } from './entry.ts';
import { targetsOf, type World } from './world.ts';

const ACCESS_PROTECTIONS = ['addresses', 'apiKeys', 'jwt', 'basicAuth', 'maxRequestBody'];

/** The names of a Gateway's listeners, or of a route's rules. */
export function sectionsOf({ kind, rawSpec }: ResourceEntry): string[] {
  return [rawSpec[kind === 'Gateway' ? 'listeners' : 'rules']].flat().flatMap((part) => text(fields(part).name) ?? []);
}

/** Whether its target would be more open without it. It goes by the spec as written, which may be invalid. */
export function protects({ kind, rawSpec }: ResourceEntry): boolean {
  if (kind === 'AccessPolicy') return ACCESS_PROTECTIONS.some((field) => rawSpec[field] !== undefined);
  return kind === 'InternalRedirectPolicy' || (kind === 'RateLimitDescriptor' && rawSpec.shadow !== true);
}

/**
 * The policies with a dangling `sectionName` that fail this section closed: those that protect, and do not also name
 * it.
 */
export function danglingAt(world: World, kind: Kind, target: string, section: string | undefined): ResourceEntry[] {
  return world.about(target, kind).filter((policy) => {
    const named = targetsOf(policy)
      .filter(({ ref }) => `${ref.kind}/${policy.namespace}/${ref.name}` === target)
      .map(({ ref }) => ref.sectionName);
    if (named.includes(undefined) || named.includes(section) || !protects(policy)) return false;
    const entry = world.byKey(target);
    const sections = entry ? sectionsOf(entry) : [];
    return named.some((name) => !sections.includes(name as string));
  });
}

export function asInvalid({ id }: ResourceEntry): InvalidPolicy {
  return { id, invalid: 'its sectionName names nothing, and this may be what it was meant to protect' };
}
