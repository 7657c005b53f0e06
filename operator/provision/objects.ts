import type { V1DeploymentSpec, V1ServiceSpec, V2HorizontalPodAutoscalerSpec } from '@kubernetes/client-node';
import { RELEASE } from '../../gateway/process/config-stream/protocol.ts';
import { labelValue, resourceName } from '../api/names.ts';
import { parseDuration } from '../api/units.ts';
import { idOf, type KindName, kindNamed, MANAGED_BY } from '../kube/kinds.ts';
import type { Settings } from '../settings.ts';
import type { Resource } from '../translate/types.ts';
import { ADMIN_PORT, CLASS_ANNOTATION, NEEDED_ANNOTATION } from './names.ts';
import type { GatewayParameters } from './parameters.ts';
import type { GatewaySpec, Plan } from './plan.ts';
import { podSpec } from './pod.ts';

/** These loosen a pod's security settings, which a Gateway's author may not do. */
const PRIVILEGED_ANNOTATION =
  /^([^/]*\.security\.(alpha|beta)\.kubernetes\.io|[^/]*cni\.[^/]*|io\.kubernetes\.cri[^/]*)(\/|$)/;

/**
 * By default the cluster autoscaler keeps a node that has an emptyDir in use. Ours hold nothing that cannot be fetched
 * again.
 */
const EVICTABLE = { 'cluster-autoscaler.kubernetes.io/safe-to-evict': 'true' };

/** The objects that a Gateway should have, ready for server-side apply. `needed` is how many pods its load asks for. */
export function desiredObjects(
  gateway: Resource,
  ports: number[],
  plan: Plan,
  settings: Settings,
  needed = 0,
): Resource[] {
  const { namespace, uid } = gateway.metadata;
  const { gatewayClassName, infrastructure } = gateway.spec as GatewaySpec;
  const name = resourceName(gateway.metadata.name);
  const selector = { 'app.kubernetes.io/name': 'hopgate-gateway', 'app.kubernetes.io/instance': name };
  const ownLabels = {
    ...selector,
    ...MANAGED_BY,
    'gateway.networking.k8s.io/gateway-name': labelValue(gateway.metadata.name),
    'gateway.networking.k8s.io/gateway-class-name': labelValue(gatewayClassName),
  };
  const requested = Object.entries(infrastructure?.annotations ?? {});
  const annotations = Object.fromEntries(requested.filter(([key]) => !PRIVILEGED_ANNOTATION.test(key)));
  const owner = { apiVersion: gateway.apiVersion, kind: 'Gateway', name: gateway.metadata.name, uid, controller: true };
  const metadata = {
    name,
    namespace,
    labels: { ...infrastructure?.labels, ...ownLabels },
    annotations: { ...annotations, [CLASS_ANNOTATION]: gatewayClassName },
    ownerReferences: [owner],
  };
  const object = (kind: KindName, fields: object): Resource => {
    return { apiVersion: kindNamed(kind).apiVersion, kind, metadata, ...fields };
  };

  // It has no `replicas`: applying that would fight the autoscaler, and ceasing to would reset the number to one.
  const deployment: V1DeploymentSpec = {
    selector: { matchLabels: selector },
    revisionHistoryLimit: 2,
    strategy: { type: 'RollingUpdate', rollingUpdate: { maxUnavailable: 0, maxSurge: '25%' } },
    template: {
      metadata: {
        labels: { ...infrastructure?.labels, ...settings.pod.labels, ...ownLabels },
        // A pod of another release is sent no config, so a new release rolls the pods even where the image's tag stays.
        annotations: { ...EVICTABLE, ...annotations, ...settings.pod.annotations, 'hopgate.io/release': RELEASE },
      },
      spec: podSpec({ gateway: idOf(gateway), serviceAccount: name, selector, plan }, settings),
    },
  };
  const budget = { selector: { matchLabels: selector }, maxUnavailable: 1, unhealthyPodEvictionPolicy: 'AlwaysAllow' };
  const { autoscaling } = plan.parameters;
  const minReplicas = Math.min(Math.max(needed, autoscaling.minReplicas), autoscaling.maxReplicas);
  const raised = minReplicas > autoscaling.minReplicas && { [NEEDED_ANNOTATION]: String(minReplicas) };
  const autoscaler = {
    metadata: { ...metadata, annotations: { ...metadata.annotations, ...raised } },
    spec: autoscalerSpec(name, { ...autoscaling, minReplicas }),
  };
  const exposed = ports.filter((port) => port !== ADMIN_PORT);
  return [
    object('ServiceAccount', { automountServiceAccountToken: false }),
    ...(exposed.length > 0 ? [object('Service', { spec: serviceSpec(exposed, selector, plan) })] : []),
    object('Deployment', { spec: deployment }),
    ...(autoscaling.enabled ? [object('HorizontalPodAutoscaler', autoscaler)] : []),
    object('PodDisruptionBudget', { spec: budget }),
  ];
}

function serviceSpec(ports: number[], selector: Record<string, string>, plan: Plan): V1ServiceSpec {
  const { type, externalTrafficPolicy, loadBalancerClass, loadBalancerSourceRanges } = plan.parameters.service;
  return {
    type,
    selector,
    ipFamilyPolicy: 'PreferDualStack',
    ports: ports.map((port) => ({ name: `tcp-${port}`, port, targetPort: port, protocol: 'TCP' })),
    ...(type !== 'ClusterIP' && { externalTrafficPolicy }),
    // Never `externalIPs`: with it, a Gateway's author could take over any address in the cluster.
    ...(type === 'LoadBalancer' && {
      loadBalancerIP: plan.staticAddresses[0],
      loadBalancerClass,
      loadBalancerSourceRanges,
    }),
  };
}

function autoscalerSpec(name: string, autoscaling: GatewayParameters['autoscaling']): V2HorizontalPodAutoscalerSpec {
  const target = { type: 'Utilization', averageUtilization: autoscaling.targetCPUUtilization };
  const stabilizationWindowSeconds = Math.ceil((parseDuration(autoscaling.scaleDownStabilization) ?? 0) / 1000);
  return {
    scaleTargetRef: { apiVersion: 'apps/v1', kind: 'Deployment', name },
    minReplicas: autoscaling.minReplicas,
    maxReplicas: autoscaling.maxReplicas,
    metrics: [{ type: 'Resource', resource: { name: 'cpu', target } }],
    behavior: { scaleDown: { stabilizationWindowSeconds } },
  };
}
