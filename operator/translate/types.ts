import type { GatewayConfig } from '../../gateway/config.ts';
import type { ConfigInPieces } from './pieces.ts';

export const CONTROLLER_NAME = 'hopgate.io/gateway-controller';

/** A Kubernetes object as JSON, not yet validated. It must not be mutated, as the translator memoises by identity. */
export interface Resource {
  apiVersion: string;
  kind: string;
  metadata: {
    name: string;
    namespace?: string;
    uid?: string;
    generation?: number;
    resourceVersion?: string;
    creationTimestamp?: string;
    deletionTimestamp?: string;
    labels?: Record<string, string>;
    annotations?: Record<string, string>;
  };
  [field: string]: unknown;
}

/** What has happened to the resources since the last translation. */
export interface Edits {
  put: Resource[];
  deleted: Resource[];
}

export type Translator = (resources: Iterable<Resource> | Edits, options: TranslateOptions) => Translation;

export interface TranslateOptions {
  /** With no cluster, the GatewayClass `hopgate` and Namespaces may be left out, and ExternalName may name any host. */
  standalone: boolean;
  /** In a cluster, the hosts (exact or `*.suffix`) that an ExternalName Service may name. */
  externalNameAllowList?: readonly string[];
  /** In a cluster, the namespaces whose BackendPolicies may sign as the gateway's pod. */
  awsIdentityNamespaces?: readonly string[];
  /** The users' filters that the gateways have loaded; unset where that is not known. */
  filterNames?: readonly string[];
  /** Ports that the pods use themselves, and so no listener may. */
  reservedPorts?: readonly number[];
  /** A secret that all of the operator's replicas have, from which each Gateway's key for sessions is derived. */
  operatorKey?: string;
  /** Unset where no Ingress is served. */
  ingress?: IngressOptions;
  /** Unset with no cluster. */
  crds?: InstalledCrds;
  /** Why the chart's Redis would lose balances with a pod, and the Gateways that have one of their own. */
  notDurable?: { reason: 'NoVolume' | 'NoRedis'; except: readonly string[] };
  /** What the operator sees of a Gateway's pods, by `namespace/name`. Unset: every accepted Gateway is programmed. */
  observe?: (gateway: string) => GatewayObservation;
}

export interface IngressOptions {
  /** `*` stands for every class, and for none. */
  classes: readonly string[];
  /** `namespace/name`. Unset: the first Gateway of ours. */
  gateway?: string;
  /** Whether each Ingress's status is to have the Gateway's addresses. */
  writeStatus?: boolean;
  /** For `hopgate convert`: the result is printed for people to apply, and not served. */
  isPrinted?: boolean;
}

export interface InstalledCrds {
  /** The Gateway API release that each installed CRD names. Unset where the CRDs could not be got. */
  releases?: { kind: string; release?: string }[];
  /** By kind, the `apiVersion` of each CRD that serves no version that we can read. */
  unreadable: Record<string, string>;
}

export const LOAD_BALANCER_CONDITION = 'hopgate.io/LoadBalancer';

export interface GatewayObservation {
  addresses: { type: 'IPAddress' | 'Hostname'; value: string }[];
  /** Unset where the Service is of another type. */
  loadBalancer?: 'Pending' | 'Granted' | 'Withdrawn';
  replicas: number;
  /** Why the Gateway is not accepted, as with unusable parameters. */
  rejected?: { reason: string; message: string };
  /** Why its pods do not run the config yet. */
  notProgrammed?: { reason: string; message: string };
  /** What a pod has found wrong with its Redis. It serves all the same. */
  redisFault?: string;
}

export interface Translation {
  /** The Secrets and ConfigMaps that were looked for, as `Kind/namespace/name`. No others can change the result. */
  referents: string[];
  /** By `namespace/name`: each Gateway of our classes that can be served, or that only `observe` rejects. */
  gateways: Map<string, TranslatedGateway>;
  /** The other Gateways of our classes. */
  unserved: Map<string, Resource>;
  /** The statuses in groups, most of which keep their identity from one translation to the next. */
  statusGroups: StatusUpdate[][];
  /** Those groups joined, at each reading. */
  readonly statuses: StatusUpdate[];
  problems: Problem[];
}

export interface TranslatedGateway {
  resource: Resource;
  pieces: ConfigInPieces;
  /** Those pieces joined, at the first reading. */
  readonly config: GatewayConfig;
}

/**
 * Our part of a resource's status. Conditions have `observedGeneration` and no `lastTransitionTime`. `parents` and
 * `ancestors` hold our entries only, and are empty where stale ones of ours are to be removed.
 */
export interface StatusUpdate {
  resource: Resource;
  status: Record<string, unknown>;
}

/** Something that a resource's author must mend: an Event in a cluster, a line of `hopgate check`. */
export interface Problem {
  resource: Resource;
  /** From the resource's root, e.g. `['spec', 'targetRefs', 0, 'name']`. */
  field: (string | number)[];
  /** As in a status condition. */
  reason: string;
  message: string;
  /** The resource is served, without something that its author may be counting on. */
  warning?: true;
}
