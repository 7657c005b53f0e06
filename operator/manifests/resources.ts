import { GATEWAY_API, HOPGATE_API } from '../api/groups.ts';
import { groupOf, KINDS, kindOf } from '../api/kinds.ts';
import { describeValue } from '../api/scalars.ts';
import { type Fault, type FieldPath, isObject, quote } from '../api/schema.ts';
import { closest, didYouMean } from '../api/suggest.ts';
import type { Resource } from '../translate/types.ts';
import { mayAttach } from './foreign.ts';

export type Found = { prefix: FieldPath } & ({ resource: Resource } | { foreign: Resource } | { fault: Fault });

const OTHER_ROUTES = ['UDPRoute'];
const RESOURCE_FIELDS = ['apiVersion', 'kind', 'metadata', 'spec'];

/**
 * The resources of our kinds in a document, with lists flattened. Other kinds are skipped, unless one looks like a typo
 * for ours: a policy that is silently ignored protects nothing.
 */
export function* findResources(value: unknown, mustBeResource: boolean, prefix: FieldPath = []): Generator<Found> {
  if (value === null) return;
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) yield* findResources(item, mustBeResource, [...prefix, index]);
  } else if (!isObject(value)) {
    const fault = {
      field: [],
      message: `must be a Kubernetes resource, not ${typeof value === 'string' ? 'plain text' : describeValue(value)}`,
    };
    if (mustBeResource || prefix.length === 0) yield { prefix, fault };
  } else if (typeof value.kind === 'string' && value.kind.endsWith('List') && Array.isArray(value.items)) {
    // The items of a typed list, such as a ServiceList, need not repeat their kind.
    const implied = value.kind === 'List' ? {} : { apiVersion: value.apiVersion, kind: value.kind.slice(0, -4) };
    for (const [index, item] of value.items.entries()) {
      yield* findResources(isObject(item) ? { ...implied, ...item } : item, true, [...prefix, 'items', index]);
    }
  } else if (kindOf(value)) {
    yield { prefix, resource: value as Resource };
  } else if (RESOURCE_FIELDS.some((name) => name in value) || (mustBeResource && Object.keys(value).length > 0)) {
    const fault = identityFault(value, mustBeResource);
    if (fault) yield { prefix, fault };
    else if (isNamedKind(value) && mayAttach(value)) yield { prefix, foreign: value };
  }
}

function isNamedKind(value: Record<string, unknown>): value is Resource {
  return typeof value.apiVersion === 'string' && typeof value.kind === 'string';
}

function identityFault(value: Record<string, unknown>, mustBeResource: boolean): Fault | undefined {
  const { apiVersion, kind } = value;
  if (typeof apiVersion !== 'string' || typeof kind !== 'string') {
    // A Helm chart's Chart.yaml has an apiVersion and no kind.
    if (!mustBeResource && 'name' in value && 'version' in value) return undefined;
    const missing = typeof apiVersion === 'string' ? 'kind' : 'apiVersion';
    const typed = closest(missing, Object.keys(value));
    if (typed) return { field: [typed], message: `unknown field; did you mean "${missing}"?` };
    return { field: [missing], message: 'is required in every resource' };
  }
  const group = groupOf(apiVersion);
  const known = KINDS.get(kind);
  if (known) {
    const slip = known.group !== '' && (known.group.endsWith(group) || closest(group, [known.group]));
    const message = `must be ${known.apiVersions[0]} for ${kind}, not ${quote(apiVersion)}`;
    return slip ? { field: ['apiVersion'], message } : undefined;
  }
  const siblings = [...KINDS.values()].filter((info) => info.group === group).map((info) => info.kind);
  const miscased = siblings.some((name) => name.toLowerCase() === kind.toLowerCase());
  const allKnown = group === HOPGATE_API || (group === GATEWAY_API && !OTHER_ROUTES.includes(kind));
  if (!miscased && !allKnown) return undefined;
  const hint = didYouMean(kind, siblings) || `; there are ${siblings.join(', ')}`;
  return { field: ['kind'], message: `${apiVersion} has no kind ${quote(kind)}${hint}` };
}
