import type { V1Container, V1EnvVar, V1PodSpec, V1Probe } from '@kubernetes/client-node';
import { parseDuration } from '../api/units.ts';
import { TOKEN_AUDIENCE } from '../kube/token-review.ts';
import type { Settings } from '../settings.ts';
import { cacheDiskOf } from './cache-disk.ts';
import { ADMIN_PORT } from './names.ts';
import type { Plan } from './plan.ts';
import { spread } from './spread.ts';
import { orderVariables } from './variables.ts';

const TOKEN_FOLDER = '/var/run/hopgate';
const CACHE_FOLDER = '/var/cache/hopgate';
/** Inside the package, so that a user's filter can import `hopgate`. */
const WORK_FOLDER = '/app/run';
/** For flushing spans and settling charges once the last request has ended. */
const EXIT_SECONDS = 10;

export interface PodRequest {
  /** `namespace/name` of the Gateway. */
  gateway: string;
  serviceAccount: string;
  selector: Record<string, string>;
  plan: Plan;
}

/** Meets the `restricted` Pod Security level. It names no listener's port, so a new listener does not roll the pods. */
export function podSpec(request: PodRequest, settings: Settings): V1PodSpec {
  const { pod } = settings;
  const { shutdownDelay, shutdownGrace } = request.plan.parameters;
  const shutdownMs = (parseDuration(shutdownDelay) ?? 0) + (parseDuration(shutdownGrace) ?? 0);
  const cacheDisk = cacheDiskOf(request.plan.parameters);
  const token = { audience: TOKEN_AUDIENCE, expirationSeconds: 3600, path: 'token' };
  return {
    serviceAccountName: request.serviceAccount,
    automountServiceAccountToken: false,
    // They would add HOPGATE_* variables, which the command reads as flags.
    enableServiceLinks: false,
    terminationGracePeriodSeconds: Math.ceil(shutdownMs / 1000) + EXIT_SECONDS,
    securityContext: {
      // The image names its user. OpenShift assigns another, and refuses a pod that asks for its own.
      runAsNonRoot: true,
      seccompProfile: { type: 'RuntimeDefault' },
      sysctls: [{ name: 'net.ipv4.ip_unprivileged_port_start', value: '0' }],
    },
    containers: [container(request, settings)],
    volumes: [
      { name: 'token', projected: { sources: [{ serviceAccountToken: token }] } },
      { name: 'run', emptyDir: { medium: 'Memory', sizeLimit: '8Mi' } },
      ...(cacheDisk ? [{ name: 'cache', emptyDir: { sizeLimit: cacheDisk.sizeLimit } }] : []),
    ],
    ...spread(request.selector, pod.affinity),
    imagePullSecrets: unlessEmpty(pod.imagePullSecrets),
    nodeSelector: unlessEmpty(pod.nodeSelector),
    tolerations: unlessEmpty(pod.tolerations),
    priorityClassName: pod.priorityClassName || undefined,
  };
}

function container(request: PodRequest, settings: Settings): V1Container {
  const probe = (path: string, periodSeconds: number, failureThreshold: number): V1Probe => ({
    httpGet: { path, port: 'admin' },
    periodSeconds,
    failureThreshold,
    timeoutSeconds: 5,
  });
  return {
    name: 'gateway',
    image: settings.pod.image,
    imagePullPolicy: settings.pod.imagePullPolicy,
    args: ['gateway'],
    env: environment(request, settings),
    ports: [{ name: 'admin', containerPort: ADMIN_PORT, protocol: 'TCP' }],
    resources: request.plan.parameters.resources as V1Container['resources'],
    // Long, because a new pod waits for the operator before it opens its admin port.
    startupProbe: probe('/readyz', 1, 600),
    readinessProbe: probe('/readyz', 2, 3),
    livenessProbe: probe('/healthz', 10, 6),
    securityContext: {
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    },
    volumeMounts: [
      { name: 'token', mountPath: TOKEN_FOLDER, readOnly: true },
      { name: 'run', mountPath: WORK_FOLDER },
      ...(cacheDiskOf(request.plan.parameters) ? [{ name: 'cache', mountPath: CACHE_FOLDER }] : []),
    ],
  };
}

function environment(request: PodRequest, settings: Settings): V1EnvVar[] {
  const { gateway, plan } = request;
  const { parameters } = plan;
  const cacheDisk = cacheDiskOf(parameters);
  const [namespace] = gateway.split('/');
  const limits = Object.entries(parameters.limits ?? {}).map(([name, value]) => `${name}=${value}`);
  const values = {
    HOPGATE_GATEWAY: gateway,
    HOPGATE_OPERATOR: `https://${settings.host}`,
    HOPGATE_OPERATOR_CA: settings.tls.authority,
    HOPGATE_TOKEN_FILE: `${TOKEN_FOLDER}/token`,
    HOPGATE_WORK_DIR: WORK_FOLDER,
    HOPGATE_BOOTSTRAP_DIGEST: plan.bootstrap.digest,
    HOPGATE_WORKERS: parameters.workers,
    HOPGATE_TRUSTED_PROXIES: parameters.trustedProxies,
    ...(parameters.trustedHeaders?.length && { HOPGATE_TRUSTED_HEADERS: parameters.trustedHeaders.join(',') }),
    ...(parameters.proxyProtocol && { HOPGATE_PROXY_PROTOCOL: true }),
    HOPGATE_ACCESS_LOG: parameters.accessLog ? 'on' : 'off',
    ...((parameters.mergeSlashes === false || parameters.mergeSlashes === 'off') && { HOPGATE_MERGE_SLASHES: 'off' }),
    HOPGATE_CACHE_MEMORY: parameters.cacheMemory,
    ...(cacheDisk && { HOPGATE_CACHE_DISK: CACHE_FOLDER, HOPGATE_CACHE_DISK_SIZE: cacheDisk.size }),
    ...(limits.length > 0 && { HOPGATE_LIMIT: limits.join(',') }),
    HOPGATE_SHUTDOWN_DELAY: parameters.shutdownDelay,
    HOPGATE_SHUTDOWN_GRACE: parameters.shutdownGrace,
    OTEL_RESOURCE_ATTRIBUTES: `k8s.namespace.name=${namespace},k8s.pod.name=$(POD_NAME),hopgate.gateway=${gateway}`,
  };
  return orderVariables([
    { name: 'POD_NAME', valueFrom: { fieldRef: { apiVersion: 'v1', fieldPath: 'metadata.name' } } },
    { name: 'HOST_IP', valueFrom: { fieldRef: { apiVersion: 'v1', fieldPath: 'status.hostIP' } } },
    ...Object.entries(values).map(([name, value]) => ({ name, value: String(value) })),
    ...settings.pod.env,
  ]);
}

function unlessEmpty<Value extends object>(value: Value): Value | undefined {
  return Object.keys(value).length === 0 ? undefined : value;
}
