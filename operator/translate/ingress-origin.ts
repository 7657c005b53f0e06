// How a resource that was converted from an Ingress names that Ingress.
import { type ResourceEntry, text } from './entry.ts';
import type { Resource } from './types.ts';

export const INGRESSES = 'hopgate.io/ingresses';

/** Begins the `uid` of what a served Ingress has become. The API server chooses all other uids, so none can claim it. */
export const MADE_OF = 'made of Ingress/';

/** `namespace/name` of the served Ingress that a resource was made of. */
export function ingressOf({ metadata }: Resource): string | undefined {
  const uid = text(metadata?.uid);
  return uid?.startsWith(MADE_OF) ? uid.slice(MADE_OF.length) : undefined;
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
