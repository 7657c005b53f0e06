import type { FilterConfig, HeaderChanges, PathChange } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { CONNECTION_HEADERS, TOKEN } from '../api/scalars.ts';
import { type FieldPath, quote } from '../api/schema.ts';
import { extension } from './extension-filter.ts';
import { externalAuth } from './external-auth.ts';
import { CORS } from './route-annotations.ts';
import type { RuleContext } from './rule-context.ts';
import { resolveBackend } from './service.ts';

type FilterSpec = NonNullable<Spec<'HTTPRoute'>['rules'][number]['filters']>[number];
type Part<Name extends keyof FilterSpec> = NonNullable<FilterSpec[Name]>;

const CONTROL_CHARACTER = /(?!\t)\p{Cc}/u;
const AUTHORITY = /^([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?$/;
const UNUSABLE_PATH = /[?#\p{Cc}]|%00|(^|\/)(\.|%2e){1,2};/iu;

/** The schema has made sure that each filter has the one part that its type names. */
export function translateFilters(context: RuleContext, specs: FilterSpec[] = [], list: FieldPath): FilterConfig[] {
  return specs.flatMap((spec, index): FilterConfig | [] => {
    const at = (part: keyof FilterSpec) => [...list, index, part];
    const { requestHeaderModifier: request, responseHeaderModifier: response } = spec;
    if (request)
      return { type: 'RequestHeaderModifier', ...headerChanges(context, request, at('requestHeaderModifier')) };
    if (response)
      return { type: 'ResponseHeaderModifier', ...headerChanges(context, response, at('responseHeaderModifier')) };
    if (spec.requestRedirect) {
      const { path, ...rest } = spec.requestRedirect;
      return { type: 'RequestRedirect', ...rest, ...pathChange(context, path, at('requestRedirect')) };
    }
    if (spec.urlRewrite) {
      const { path, ...rest } = spec.urlRewrite;
      return { type: 'URLRewrite', ...rest, ...pathChange(context, path, at('urlRewrite')) };
    }
    if (spec.requestMirror) return mirror(context, spec.requestMirror, at('requestMirror'));
    if (spec.cors) return cors(context, spec.cors);
    if (spec.externalAuth) return externalAuth(context, spec.externalAuth, at('externalAuth'));
    if (spec.extensionRef) return extension(context, spec.extensionRef, at('extensionRef'));
    context.unsupported.push({ field: at('type'), message: `the filter ${spec.type} is not supported` });
    return [];
  });
}

function headerChanges(context: RuleContext, spec: Part<'requestHeaderModifier'>, field: FieldPath): HeaderChanges {
  const refuse = (place: FieldPath, message: string) =>
    context.unsupported.push({ field: [...field, ...place], message });
  const managed = (name: string) => `${name} belongs to the connection, and cannot be changed`;
  const changes = (list: 'set' | 'add') => {
    const byName = new Map<string, { name: string; value: string }>();
    for (const [index, { name, value }] of (spec[list] ?? []).entries()) {
      const lowered = name.toLowerCase();
      if (!TOKEN.test(name)) refuse([list, index, 'name'], `must be a header's name, not ${quote(name)}`);
      if (CONNECTION_HEADERS.test(name)) refuse([list, index, 'name'], managed(name));
      if (CONTROL_CHARACTER.test(value)) refuse([list, index, 'value'], 'must not hold control characters');
      else if (lowered === 'host' && !AUTHORITY.test(value))
        refuse([list, index, 'value'], 'must be a host, or host:port');
      // Of several changes to one name only the first counts, says the specification.
      if (!byName.has(lowered)) byName.set(lowered, { name, value });
    }
    return [...byName.values()];
  };
  const remove = (spec.remove ?? []).map((name) => name.toLowerCase());
  return { set: changes('set'), add: changes('add'), remove };
}

function pathChange(context: RuleContext, spec: Part<'urlRewrite'>['path'], filter: FieldPath): { path?: PathChange } {
  if (!spec) return {};
  const part = spec.type === 'ReplaceFullPath' ? 'replaceFullPath' : 'replacePrefixMatch';
  const value = spec[part] ?? '';
  if (UNUSABLE_PATH.test(value)) {
    const message = `must be a path with no query, fragment, control character or "..;", not ${quote(value)}`;
    context.unsupported.push({ field: [...filter, 'path', part], message });
  } else if (/\$\{?\d/.test(value)) {
    const message = `sends ${quote(value)} as it is written: the filter "rewrite" has captures, and %24 is a plain "$"`;
    context.warnings.push({ field: [...filter, 'path', part], reason: 'NoCaptures', message, warning: true });
  }
  return { path: { type: spec.type, value } };
}

/** A mirror that cannot be resolved is left out and the rule is still served, as the specification asks. */
function mirror(context: RuleContext, spec: Part<'requestMirror'>, field: FieldPath): FilterConfig | [] {
  const { value: backend, finding } = resolveBackend(context.world, context.route, spec.backendRef, [
    ...field,
    'backendRef',
  ]);
  if (finding) {
    context.unresolved.push(finding);
    return [];
  }
  const { numerator, denominator } = spec.fraction ?? { numerator: spec.percent ?? 100, denominator: 100 };
  return { type: 'RequestMirror', backend, fraction: numerator / denominator };
}

function cors({ route }: RuleContext, spec: Part<'cors'>): FilterConfig {
  const {
    allowOrigins = [],
    allowMethods = [],
    allowHeaders = [],
    exposeHeaders = [],
    allowCredentials = false,
  } = spec;
  return {
    type: 'CORS',
    allowOrigins,
    allowMethods,
    allowHeaders,
    exposeHeaders,
    allowCredentials,
    maxAgeSeconds: spec.maxAge,
    ...(route.annotations[CORS] === 'nginx' && { asNginx: true }),
  };
}
