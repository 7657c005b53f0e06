import { resourceName } from '../api/names.ts';
import type { Resource } from '../translate/types.ts';

export const ADMIN_PORT = 9901;
export const CLASS_ANNOTATION = 'hopgate.io/gateway-class';
/** Set on a HorizontalPodAutoscaler whose minimum we have raised, so that the next leader can read the number. */
export const NEEDED_ANNOTATION = 'hopgate.io/needed-replicas';

/** `namespace/name` of the Gateway that controls the object, if one does. */
export function ownerOf(resource: Resource): string | undefined {
  const { namespace, ownerReferences } = resource.metadata as {
    namespace?: string;
    ownerReferences?: { apiVersion: string; kind: string; name: string; controller?: boolean }[];
  };
  const owner = ownerReferences?.find(({ controller }) => controller);
  if (owner?.kind !== 'Gateway' || !owner.apiVersion.startsWith('gateway.networking.k8s.io/')) return undefined;
  return resourceName(owner.name) === resource.metadata.name ? `${namespace}/${owner.name}` : undefined;
}
