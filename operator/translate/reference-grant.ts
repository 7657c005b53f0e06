import { GATEWAY_API, HOPGATE_API } from '../api/groups.ts';
import { KINDS, type Kind, type Spec } from '../api/kinds.ts';
import type { FieldPath } from '../api/schema.ts';
import { failure, type Resolved } from './conditions.ts';
import type { Reference, ResourceEntry } from './entry.ts';
import { EACH, unknownIn } from './unknown.ts';
import type { World } from './world.ts';

type Source = Spec<'ReferenceGrant'>['from'][number];

/** Who may refer to that resource from outside its namespace. */
function grantees(world: World, kind: Kind, namespace: string, name: string): Source[] {
  const group = KINDS.get(kind)?.group;
  return world.about(`Namespace/${namespace}`, 'ReferenceGrant').flatMap((grant) => {
    const { from, to } = understood(grant);
    return to.some((item) => item.group === group && item.kind === kind && (item.name ?? name) === name) ? from : [];
  });
}

/** A field that we do not know may narrow its entry, which therefore grants nothing. */
function understood(grant: ResourceEntry<'ReferenceGrant'>): Spec<'ReferenceGrant'> {
  const entries = ['from', 'to'].map((list) => ['spec', list, EACH]);
  if (!grant.body || unknownIn(grant, [], entries).length > 0) return { from: [], to: [] };
  const isKnown = (list: string) => (_: unknown, index: number) => unknownIn(grant, ['spec', list, index]).length === 0;
  return { from: grant.body.spec.from.filter(isKnown('from')), to: grant.body.spec.to.filter(isKnown('to')) };
}

/**
 * The `namespace/name` that a reference to a core kind names, if its holder may use it. The grant is checked before
 * anything is looked up, so that a status never tells what exists in another namespace.
 */
export function permittedId(world: World, from: ResourceEntry, ref: Reference, field: FieldPath): Resolved<string> {
  const { namespace = from.namespace, name } = ref;
  const isHolder = (source: Source) =>
    source.group === GATEWAY_API && source.kind === from.kind && source.namespace === from.namespace;
  if (namespace === from.namespace || grantees(world, ref.kind as Kind, namespace, name).some(isHolder)) {
    return { value: `${namespace}/${name}` };
  }
  const message = `no ReferenceGrant in the namespace "${namespace}" lets ${from.kind}s of "${from.namespace}" use ${ref.kind} ${name}`;
  return failure([...field, 'namespace'], 'RefNotPermitted', message);
}

/** The other namespaces whose routes may redirect to that route. */
export function redirectSources(world: World, kind: Kind, namespace: string, name: string): string[] {
  const sources = grantees(world, kind, namespace, name).filter(
    (source) =>
      (source.group === GATEWAY_API && source.kind === 'HTTPRoute') ||
      (source.group === HOPGATE_API && source.kind === 'InternalRedirectPolicy'),
  );
  return [...new Set(sources.map((source) => source.namespace))].filter((source) => source !== namespace).sort();
}
