// Which Ingresses are served, on which Gateway, and whether by ingress-nginx's rules.
import { byAge, fields, type ResourceEntry, text } from '../entry.ts';
import { isOurs } from '../gateway-class.ts';
import type { IngressOptions, Resource } from '../types.ts';
import type { World } from '../world.ts';
import { NGINX } from './annotations.ts';

export function classNamedBy({ spec, metadata }: Resource): string | undefined {
  return (
    text(fields(spec).ingressClassName) ||
    text(fields(fields(metadata).annotations)['kubernetes.io/ingress.class']) ||
    undefined
  );
}

export function hasClass({ classes }: IngressOptions, name: string): boolean {
  return classes.includes(name) || classes.includes('*');
}

function defaultClass(world: World): string | undefined {
  const isDefault = ({ annotations }: ResourceEntry) =>
    annotations['ingressclass.kubernetes.io/is-default-class'] === 'true';
  return world.all('IngressClass').filter(isDefault).sort(byAge).at(-1)?.name;
}

/**
 * Undefined for an Ingress that is not ours. Uninstalling ingress-nginx removes its IngressClass, so a class's name
 * and an Ingress's annotations count too.
 */
export function dialectOf(world: World, ingress: ResourceEntry): 'nginx' | 'standard' | undefined {
  const options = world.settings.ingress;
  const name = classNamedBy(ingress.resource) ?? world.derive(defaultClass) ?? '';
  if (!options || !hasClass(options, name)) return undefined;
  const controller = text(world.find('IngressClass', name)?.rawSpec.controller) ?? name;
  const isAnnotated = Object.keys(ingress.annotations).some((key) => key.startsWith(NGINX));
  return controller.includes('nginx') || isAnnotated ? 'nginx' : 'standard';
}

/** As much of the Gateway as conversion needs. */
export interface IngressGateway {
  ref: { name: string; namespace: string };
  /** Whether a listener has a default certificate, for hosts that bring none. */
  hasCertificate: boolean;
  passthrough: { name: string; hostname?: string }[];
  /** The port on which a ListenerSet may pass TLS through. */
  openPort?: number;
}

export function parentOf(world: World): IngressGateway {
  const first = () =>
    world
      .all('Gateway')
      .filter((gateway) => isOurs(world, gateway))
      .sort(byAge)[0]?.id;
  const id = world.settings.ingress?.gateway ?? first() ?? 'default/hopgate';
  const [namespace = '', name = ''] = id.split('/');
  const spec = world.find('Gateway', id)?.body?.spec;
  const listeners = spec?.listeners ?? [];
  const takesSets = (spec?.allowedListeners?.namespaces.from ?? 'None') !== 'None';
  return {
    ref: { name, namespace },
    hasCertificate: listeners.some(({ tls }) => tls?.certificateRefs?.length),
    passthrough: listeners
      .filter(({ tls }) => tls?.mode === 'Passthrough')
      .map(({ name, hostname }) => ({ name, hostname })),
    openPort: takesSets ? (listeners.find(({ protocol }) => protocol === 'HTTPS')?.port ?? 443) : undefined,
  };
}
