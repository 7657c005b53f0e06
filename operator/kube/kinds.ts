import type { Resource } from '../translate/types.ts';

export interface ApiResource {
  kind: string;
  /** The one to try first. Where a CRD does not serve it, discovery.ts finds another. */
  apiVersion: string;
  plural: string;
  /** Older CRD bundles lack this kind. While its CRD is missing, it counts as having no objects. */
  optional?: boolean;
  /** Narrows the list and the watch. */
  selector?: { labelSelector?: string; fieldSelector?: string };
  /** Most objects of the kind belong to other programs, so only those that are referred to are read. */
  onlyReferred?: boolean;
}

export const MANAGED_BY = { 'app.kubernetes.io/managed-by': 'hopgate-operator' } as const;

const GATEWAY_API = 'gateway.networking.k8s.io';
const ours = { labelSelector: Object.entries(MANAGED_BY).flat().join('=') };

const TABLE = {
  GatewayClass: { apiVersion: `${GATEWAY_API}/v1`, plural: 'gatewayclasses' },
  Gateway: { apiVersion: `${GATEWAY_API}/v1`, plural: 'gateways' },
  ListenerSet: { apiVersion: `${GATEWAY_API}/v1`, plural: 'listenersets', optional: true },
  HTTPRoute: { apiVersion: `${GATEWAY_API}/v1`, plural: 'httproutes' },
  GRPCRoute: { apiVersion: `${GATEWAY_API}/v1`, plural: 'grpcroutes', optional: true },
  TLSRoute: { apiVersion: `${GATEWAY_API}/v1`, plural: 'tlsroutes', optional: true },
  TCPRoute: { apiVersion: `${GATEWAY_API}/v1`, plural: 'tcproutes', optional: true },
  ReferenceGrant: { apiVersion: `${GATEWAY_API}/v1beta1`, plural: 'referencegrants' },
  BackendTLSPolicy: { apiVersion: `${GATEWAY_API}/v1`, plural: 'backendtlspolicies', optional: true },
  InternalRedirectPolicy: { apiVersion: 'hopgate.io/v1alpha1', plural: 'internalredirectpolicies' },
  RateLimitDescriptor: { apiVersion: 'hopgate.io/v1alpha1', plural: 'ratelimitdescriptors' },
  CachePolicy: { apiVersion: 'hopgate.io/v1alpha1', plural: 'cachepolicies' },
  AccessPolicy: { apiVersion: 'hopgate.io/v1alpha1', plural: 'accesspolicies', optional: true },
  BackendPolicy: { apiVersion: 'hopgate.io/v1alpha1', plural: 'backendpolicies', optional: true },
  Ingress: { apiVersion: 'networking.k8s.io/v1', plural: 'ingresses' },
  IngressClass: { apiVersion: 'networking.k8s.io/v1', plural: 'ingressclasses' },
  Namespace: { apiVersion: 'v1', plural: 'namespaces' },
  Service: { apiVersion: 'v1', plural: 'services' },
  EndpointSlice: { apiVersion: 'discovery.k8s.io/v1', plural: 'endpointslices' },
  ConfigMap: { apiVersion: 'v1', plural: 'configmaps', onlyReferred: true },
  Secret: {
    apiVersion: 'v1',
    plural: 'secrets',
    onlyReferred: true,
    selector: { fieldSelector: 'type!=helm.sh/release.v1,type!=kubernetes.io/service-account-token' },
  },
  ServiceAccount: { apiVersion: 'v1', plural: 'serviceaccounts', selector: ours },
  Deployment: { apiVersion: 'apps/v1', plural: 'deployments', selector: ours },
  HorizontalPodAutoscaler: { apiVersion: 'autoscaling/v2', plural: 'horizontalpodautoscalers', selector: ours },
  PodDisruptionBudget: { apiVersion: 'policy/v1', plural: 'poddisruptionbudgets', selector: ours },
  PersistentVolumeClaim: { apiVersion: 'v1', plural: 'persistentvolumeclaims' },
  StorageClass: { apiVersion: 'storage.k8s.io/v1', plural: 'storageclasses' },
  Lease: { apiVersion: 'coordination.k8s.io/v1', plural: 'leases' },
  Pod: { apiVersion: 'v1', plural: 'pods' },
  Event: { apiVersion: 'v1', plural: 'events' },
  TokenReview: { apiVersion: 'authentication.k8s.io/v1', plural: 'tokenreviews' },
  SubjectAccessReview: { apiVersion: 'authorization.k8s.io/v1', plural: 'subjectaccessreviews' },
  APIService: { apiVersion: 'apiregistration.k8s.io/v1', plural: 'apiservices' },
} satisfies Record<string, Omit<ApiResource, 'kind'>>;

export type KindName = keyof typeof TABLE;

export const TRANSLATED_KINDS: readonly KindName[] = [
  'GatewayClass',
  'Gateway',
  'ListenerSet',
  'HTTPRoute',
  'GRPCRoute',
  'TLSRoute',
  'TCPRoute',
  'ReferenceGrant',
  'BackendTLSPolicy',
  'InternalRedirectPolicy',
  'RateLimitDescriptor',
  'CachePolicy',
  'AccessPolicy',
  'BackendPolicy',
  'Namespace',
  'Service',
  'EndpointSlice',
  'ConfigMap',
  'Secret',
];

/** The operator may read Ingresses only where it serves some. */
export function translatedKinds(servesIngress: boolean): readonly KindName[] {
  return servesIngress ? [...TRANSLATED_KINDS, 'IngressClass', 'Ingress'] : TRANSLATED_KINDS;
}

/** What each Gateway is given, in the order of creation. */
export const OWNED_KINDS: readonly KindName[] = [
  'ServiceAccount',
  'Service',
  'Deployment',
  'HorizontalPodAutoscaler',
  'PodDisruptionBudget',
];

export function kindNamed(kind: KindName): ApiResource {
  return { kind, ...TABLE[kind] };
}

export function pathOf(kind: KindName, namespace?: string, name?: string): string {
  return pathIn(TABLE[kind], namespace, name);
}

export function pathIn({ apiVersion, plural }: Omit<ApiResource, 'kind'>, namespace?: string, name?: string): string {
  const root = apiVersion.includes('/') ? `/apis/${apiVersion}` : `/api/${apiVersion}`;
  const scope = namespace === undefined ? '' : `/namespaces/${encodeURIComponent(namespace)}`;
  return `${root}${scope}/${plural}${name === undefined ? '' : `/${encodeURIComponent(name)}`}`;
}

/** The resource's API path, in the `apiVersion` in which it was read. */
export function pathTo({ apiVersion, kind, metadata }: Resource): string {
  return pathIn({ apiVersion, plural: TABLE[kind as KindName].plural }, metadata.namespace, metadata.name);
}

/** `namespace/name`, or the name alone for a cluster-scoped resource. */
export function idOf({ metadata }: Resource): string {
  return metadata.namespace === undefined ? metadata.name : `${metadata.namespace}/${metadata.name}`;
}
