// Resources of kinds that Hopgate does not read, but which expect something of a Gateway that it serves.
import { GATEWAY_API, NETWORKING_API } from '../api/groups.ts';
import { groupOf } from '../api/kinds.ts';
import type { FieldPath } from '../api/schema.ts';
import { fields, namespaceOf, type Reference, references, text } from '../translate/entry.ts';
import { classNamedBy } from '../translate/ingress/class.ts';
import { serviceOf } from '../translate/service.ts';
import type { Problem, Resource, Translation } from '../translate/types.ts';

/** Kong attaches its policies from the target's side. */
const KONG_PLUGINS = 'konghq.com/plugins';
/** Istio's policies may pick a Gateway's pods by these. */
const GATEWAY_LABELS = [`${GATEWAY_API}/gateway-name`, 'istio.io/gateway-name'];
const ATTACHING_FIELDS = ['targetRef', 'targetRefs', 'targetSelectors', 'parentRef', 'parentRefs'];

/** Whether a resource of another kind is worth keeping for `foreignWarnings`. */
export function mayAttach(resource: Resource): boolean {
  const spec = fields(resource.spec);
  return (
    isOldIngress(resource) || selectedGateway(resource) !== undefined || ATTACHING_FIELDS.some((name) => spec[name])
  );
}

/** `own` are the resources that were translated. */
export function foreignWarnings(foreign: Resource[], own: Resource[], translation: Translation): Problem[] {
  const candidates = own.filter(({ metadata }) => fields(metadata).annotations);
  if (foreign.length === 0 && candidates.length === 0) return [];
  const keys = servedKeys(translation);
  const served = new Map(own.map((resource) => [keyOf(resource), resource] as const).filter(([key]) => keys.has(key)));
  const plugins = candidates
    .filter((resource) => keys.has(keyOf(resource)) && fields(resource.metadata.annotations)[KONG_PLUGINS])
    .map((resource) => {
      const field = ['metadata', 'annotations', KONG_PLUGINS];
      return warning(resource, field, 'PolicyNotEnforced', "Hopgate does not enforce Kong's plugins");
    });
  return [
    ...plugins,
    ...foreign.flatMap((resource) => [...asPolicy(resource, keys, served), ...asRoute(resource, keys)]),
  ];
}

function keyOf(resource: Resource): string {
  return keyFor(resource, { kind: resource.kind, name: String(fields(resource.metadata).name) });
}

function keyFor(from: Resource, { kind, name, namespace = namespaceOf(from) }: Omit<Reference, 'group'>): string {
  return kind === 'GatewayClass' ? `${kind}/${name}` : `${kind}/${namespace}/${name}`;
}

function servedKeys({ gateways, statuses }: Translation): Set<string> {
  const keys = [...gateways].flatMap(([id, { resource, config }]) => [
    `Gateway/${id}`,
    `GatewayClass/${fields(resource.spec).gatewayClassName}`,
    ...Object.keys(config.routes),
    ...Object.keys(config.backends).map((key) => `Service/${serviceOf(key)}`),
  ]);
  const sets = statuses.filter(({ resource }) => resource.kind === 'ListenerSet');
  return new Set([...keys, ...sets.map(({ resource }) => keyOf(resource))]);
}

function asPolicy(policy: Resource, keys: ReadonlySet<string>, served: ReadonlyMap<string, Resource>): Problem[] {
  const spec = fields(policy.spec);
  const targets = [...referred(policy, 'targetRef'), ...referred(policy, 'targetRefs')];
  const gateway = selectedGateway(policy);
  if (gateway) targets.push({ field: ['spec', 'selector'], key: keyFor(policy, { kind: 'Gateway', name: gateway }) });
  for (const [index, selector] of [spec.targetSelectors ?? []].flat().entries()) {
    const { kind, matchLabels } = fields(selector);
    const wanted = Object.entries(fields(matchLabels));
    const [key] =
      [...served].find(
        ([, other]) =>
          other.kind === kind &&
          namespaceOf(other) === namespaceOf(policy) &&
          wanted.every(([label, value]) => fields(other.metadata.labels)[label] === value),
      ) ?? [];
    if (key) targets.push({ field: ['spec', 'targetSelectors', index], key });
  }
  return targets
    .filter(({ key }) => keys.has(key))
    .map(({ field, key }) => {
      const message = `Hopgate does not enforce ${kindName(policy)}, so ${key.replace('/', ' ')} is served without it`;
      return warning(policy, field, 'PolicyNotEnforced', message);
    });
}

function asRoute(route: Resource, served: ReadonlySet<string>): Problem[] {
  const message = `Hopgate does not serve ${kindName(route)}`;
  if (isOldIngress(route))
    return [warning(route, ['apiVersion'], 'KindNotServed', `${message}: use ${NETWORKING_API}/v1`)];
  // One that names another class is meant for another controller.
  if (route.kind === 'Ingress' && (classNamedBy(route) ?? 'hopgate') === 'hopgate')
    return [warning(route, ['kind'], 'KindNotServed', 'an Ingress is served only if --ingress-class names its class')];
  return [...referred(route, 'parentRef'), ...referred(route, 'parentRefs')]
    .filter(({ key }) => served.has(key) && !key.startsWith('Service/'))
    .map(({ field, key }) =>
      warning(route, field, 'KindNotServed', `${message}, so ${key.replace('/', ' ')} ignores it`),
    );
}

function referred(resource: Resource, name: string): { field: FieldPath; key: string }[] {
  const written = fields(resource.spec)[name];
  return references(written).map(({ ref, index }) => ({
    field: Array.isArray(written) ? ['spec', name, index] : ['spec', name],
    key: keyFor(resource, ref),
  }));
}

function selectedGateway({ kind, spec }: Resource): string | undefined {
  if (!kind.endsWith('Policy') && !kind.endsWith('Authentication')) return undefined;
  const labels = fields(fields(fields(spec).selector).matchLabels);
  return GATEWAY_LABELS.map((label) => text(labels[label])).find(Boolean);
}

/** Kubernetes has refused these since 1.22. */
function isOldIngress({ apiVersion, kind }: Resource): boolean {
  return kind === 'Ingress' && groupOf(apiVersion) === 'extensions';
}

function kindName({ apiVersion, kind }: Resource): string {
  return `${kind} of ${groupOf(apiVersion)}`;
}

function warning(resource: Resource, field: FieldPath, reason: string, message: string): Problem {
  return { resource, field, reason, message, warning: true };
}

export function foreignIngressWarnings(foreign: Resource[]): Problem[] {
  return foreign.filter(isOldIngress).flatMap((ingress) => asRoute(ingress, new Set()));
}
