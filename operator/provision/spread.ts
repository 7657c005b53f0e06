import type { V1Affinity, V1PodSpec } from '@kubernetes/client-node';

const ZONE = 'topology.kubernetes.io/zone';
const NODE = 'kubernetes.io/hostname';

/** Prefers other zones and nodes for a Gateway's pods, and never keeps one from starting. */
export function spread(matchLabels: Record<string, string>, affinity: V1Affinity): Partial<V1PodSpec> {
  // Only pods of the same revision count, or a rollout would place the new ones around those that are about to go.
  const peers = { labelSelector: { matchLabels }, matchLabelKeys: ['pod-template-hash'] };
  // The scheduler ignores both constraints on a node that has no zone label, as most outside the clouds have none.
  const apart = { weight: 100, podAffinityTerm: { topologyKey: NODE, ...peers } };
  return {
    topologySpreadConstraints: [ZONE, NODE].map((topologyKey) => ({
      topologyKey,
      maxSkew: 1,
      whenUnsatisfiable: 'ScheduleAnyway',
      ...peers,
    })),
    affinity: { podAntiAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [apart] }, ...affinity },
  };
}
