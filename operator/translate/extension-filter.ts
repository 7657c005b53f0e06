import type { FilterConfig } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { type Field, quote } from '../api/schema.ts';
import { didYouMean } from '../api/suggest.ts';
import type { RuleContext } from './route-rule.ts';

type FilterSpec = NonNullable<Spec<'HTTPRoute'>['rules'][number]['filters']>[number];
type ExtensionRef = NonNullable<FilterSpec['extensionRef']>;

/** A user's filter may be what guards the route, so without it the rule is not served. */
export function extension(context: RuleContext, ref: ExtensionRef, field: Field): FilterConfig | [] {
  const { world, route } = context;
  const refuse = (part: string, reason: string, message: string): [] => {
    context.missingFilters.push({ field: [...field, part], reason, message });
    return [];
  };
  if (ref.group !== '' || ref.kind !== 'ConfigMap') return refuse('kind', 'InvalidKind', 'must name a core ConfigMap');
  const id = `${route.namespace}/${ref.name}`;
  const data = world.find('ConfigMap', id)?.body?.data;
  if (!data) return refuse('name', 'FilterNotFound', world.whyMissing('ConfigMap', route.namespace, ref.name));
  const { filter, ...options } = data;
  if (!filter)
    return refuse('name', 'FilterNotFound', `ConfigMap ${id} needs the key "filter", with the filter's name`);
  const loaded = world.settings.filterNames;
  if (loaded && !loaded.includes(filter)) {
    return refuse('name', 'FilterNotFound', `no filter named ${quote(filter)} is loaded${didYouMean(filter, loaded)}`);
  }
  return { type: 'Extension', filter, options };
}
