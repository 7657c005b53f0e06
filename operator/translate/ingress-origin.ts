// How a resource that was converted from an Ingress names that Ingress.
import { type ResourceEntry, text } from './entry.ts';
import type { Resource } from './types.ts';

export const INGRESSES = 'hopgate.io/ingresses';

/**
 * The prefix of the `uid` of resources converted from a served Ingress. The API server assigns real uids, so none can
 * forge it.
 */
export const CONVERTED_UID_PREFIX = 'made of Ingress/';

/** `namespace/name` of the served Ingress that a resource was made of. */
export function ingressOf({ metadata }: Resource): string | undefined {
  const uid = text(metadata?.uid);
  return uid?.startsWith(CONVERTED_UID_PREFIX) ? uid.slice(CONVERTED_UID_PREFIX.length) : undefined;
}

export function namesIn(route: ResourceEntry, annotation: string): string[] {
  return text(route.annotations[annotation])?.match(/[^\s,]+/g) ?? [];
}

/** The keys of the Ingresses whose policies apply to a route. */
export function ingressesOf(route: ResourceEntry | undefined): string[] {
  return route?.kind === 'HTTPRoute'
    ? namesIn(route, INGRESSES).map((name) => `Ingress/${route.namespace}/${name}`)
    : [];
}
