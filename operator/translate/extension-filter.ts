import { isUtf8 } from 'node:buffer';
import type { FilterConfig } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { DNS_NAME } from '../api/scalars.ts';
import { type FieldPath, quote } from '../api/schema.ts';
import { didYouMean } from '../api/suggest.ts';
import { BUILT_IN } from './built-in/index.ts';
import { OptionError } from './built-in/options.ts';
import { failure, type Resolved } from './conditions.ts';
import { type ResourceEntry, text } from './entry.ts';
import type { RuleContext } from './rule-context.ts';
import { credentialValues } from './secret.ts';
import type { World } from './world.ts';

type FilterSpec = NonNullable<Spec<'HTTPRoute'>['rules'][number]['filters']>[number];
type ExtensionRef = NonNullable<FilterSpec['extensionRef']>;

/** The built-in filters whose options the gateway validates, not the translator. */
const IN_THE_GATEWAY = ['compress'];
/** An annotation, as any key of the ConfigMap's data may be some filter's option. */
const OPTIONS_SECRET = 'hopgate.io/options-secret';

/** A user's filter may be what protects the route, so if it is missing the rule fails closed. */
export function extension(context: RuleContext, ref: ExtensionRef, field: FieldPath): FilterConfig | [] {
  const { world, route } = context;
  const refuse = (part: string, reason: string, message: string): [] => {
    context.missingFilters.push({ field: [...field, part], reason, message });
    return [];
  };
  if (ref.group !== '' || ref.kind !== 'ConfigMap') return refuse('kind', 'InvalidKind', 'must name a core ConfigMap');
  const id = `${route.namespace}/${ref.name}`;
  const configMap = world.find('ConfigMap', id);
  const data = configMap?.body?.data;
  if (!data) return refuse('name', 'FilterNotFound', world.whyMissing('ConfigMap', route.namespace, ref.name));
  const { filter, ...options } = data;
  if (!filter)
    return refuse('name', 'FilterNotFound', `ConfigMap ${id} needs the key "filter", with the filter's name`);
  const loaded = world.settings.filterNames?.concat(IN_THE_GATEWAY, [...BUILT_IN.keys()]);
  if (loaded && !loaded.includes(filter)) {
    return refuse('name', 'FilterNotFound', `no filter named ${quote(filter)} is loaded${didYouMean(filter, loaded)}`);
  }
  const { value: secret, finding } = secretOptions(world, configMap);
  if (finding)
    return refuse('name', finding.reason, `the annotation ${OPTIONS_SECRET} of ConfigMap ${id}: ${finding.message}`);
  // A user's module of the same name takes its place.
  const builtIn = world.settings.filterNames?.includes(filter) ? undefined : BUILT_IN.get(filter);
  if (builtIn) {
    if (field.includes('backendRefs') && filter !== 'rewrite')
      return refuse('name', 'InvalidOptions', `${filter} must be among the rule's own filters`);
    try {
      return builtIn(options, context);
    } catch (error) {
      if (!(error instanceof OptionError)) throw error;
      return refuse('name', 'InvalidOptions', `the filter ${filter} of ConfigMap ${id} ${error.message}`);
    }
  }
  const names = Object.keys(secret);
  return {
    type: 'Extension',
    filter,
    options: { ...options, ...secret },
    ...(names.length > 0 && { secretOptions: names }),
  };
}

/** The values are left as they are, since only the filter knows whether a final line break belongs to one. */
function secretOptions(world: World, { namespace, annotations }: ResourceEntry): Resolved<Record<string, string>> {
  const name = text(annotations[OPTIONS_SECRET]);
  if (name === undefined) return { value: {} };
  if (name.length > 253 || !DNS_NAME.test(name))
    return failure([], 'SecretNotFound', `${quote(name)} is not the name of a Secret`);
  const { value: values, finding } = credentialValues(world, namespace, name, []);
  if (finding) return { finding };
  // Decoding would turn most bytes of a random key into one and the same character.
  const [binary] = [...values].find(([, value]) => !isUtf8(value)) ?? [];
  if (binary !== undefined) {
    return failure(
      [],
      'InvalidCredential',
      `the key ${quote(binary)} of Secret ${namespace}/${name} is not UTF-8 text`,
    );
  }
  return { value: Object.fromEntries([...values].map(([key, value]) => [key, value.toString()])) };
}
