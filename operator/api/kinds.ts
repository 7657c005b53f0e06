import type { AccessPolicySpec } from './access-policy.ts';
import type { BackendPolicySpec } from './backend-policy.ts';
import type { CachePolicySpec } from './cache-policy.ts';
import type { CoreBodies } from './core.ts';
import { GATEWAY_API_SCHEMAS, type GatewayApiSpecs } from './gateway-api.generated.ts';
import { GATEWAY_API, HOPGATE_API, HOPGATE_VERSION, NETWORKING_API } from './groups.ts';
import type { InternalRedirectPolicySpec } from './internal-redirect-policy.ts';
import type { RateLimitDescriptorSpec } from './rate-limit-descriptor.ts';
import type { Schema } from './schema.ts';
import { CORE_SCHEMAS, POLICY_SCHEMAS } from './schemas.generated.ts';

interface Specs extends GatewayApiSpecs {
  InternalRedirectPolicy: InternalRedirectPolicySpec;
  RateLimitDescriptor: RateLimitDescriptorSpec;
  CachePolicy: CachePolicySpec;
  AccessPolicy: AccessPolicySpec;
  BackendPolicy: BackendPolicySpec;
}

/** A valid resource of each kind, with its defaults, and without its metadata and status. */
export type Bodies = CoreBodies & { [Name in keyof Specs]: { spec: Specs[Name] } };
export type Kind = keyof Bodies;
export type Spec<Name extends keyof Specs> = Specs[Name];

export interface KindInfo {
  kind: Kind;
  group: string;
  /** The preferred one first. */
  apiVersions: string[];
  namespaced: boolean;
  schema: Schema;
  /** By `apiVersion`: the schemas that differ from the preferred version's. Their values have the same types. */
  older: ReadonlyMap<string, Schema>;
}

function info(
  kind: string,
  group: string,
  versions: string[],
  schema: Schema,
  specs: Record<string, Schema> = {},
): [string, KindInfo] {
  const apiVersions = versions.map((version) => (group ? `${group}/${version}` : version));
  const namespaced = !kind.endsWith('Class') && kind !== 'Namespace';
  const older = new Map(Object.entries(specs).map(([version, spec]) => [`${group}/${version}`, withSpec(spec)]));
  return [kind, { kind: kind as Kind, group, apiVersions, namespaced, schema, older }];
}

const withSpec = (spec: Schema): Schema => ({ type: 'object', properties: { spec }, required: ['spec'] });

export const KINDS: ReadonlyMap<string, KindInfo> = new Map([
  ...Object.entries(CORE_SCHEMAS).map(([kind, schema]) =>
    info(
      kind,
      kind === 'EndpointSlice' ? 'discovery.k8s.io' : kind.startsWith('Ingress') ? NETWORKING_API : '',
      ['v1'],
      schema,
    ),
  ),
  ...Object.entries(GATEWAY_API_SCHEMAS).map(([kind, { versions, spec, older }]) =>
    info(kind, GATEWAY_API, versions, withSpec(spec), older),
  ),
  ...Object.entries(POLICY_SCHEMAS).map(([kind, spec]) => info(kind, HOPGATE_API, [HOPGATE_VERSION], withSpec(spec))),
]);

export function groupOf(apiVersion: string): string {
  return apiVersion.slice(0, Math.max(0, apiVersion.indexOf('/')));
}

/** Undefined for kinds that Hopgate does not read, such as Istio's Gateway or Knative's Service. */
export function kindOf({ apiVersion, kind }: { apiVersion?: unknown; kind?: unknown }): KindInfo | undefined {
  const known = KINDS.get(kind as string);
  return typeof apiVersion === 'string' && known?.group === groupOf(apiVersion) ? known : undefined;
}
