import type { V1Deployment } from '@kubernetes/client-node';
import type { PodLoad } from '../../gateway/process/config-stream/protocol.ts';
import { resourceName } from '../api/names.ts';
import { hasStatus, type KubeClient } from '../kube/client.ts';
import { idOf, type KindName, pathOf } from '../kube/kinds.ts';
import { WorkQueue } from '../kube/queue.ts';
import type { ResourceStore } from '../kube/store.ts';
import { log } from '../log.ts';
import type { PodReport } from '../publish/reports.ts';
import type { Resource } from '../translate/types.ts';
import { type Autoscaling, PeakReplicas, stabilizationMs } from './demand.ts';
import { NEEDED_ANNOTATION } from './names.ts';

/** Of a ReplicaSet's ready pods, those with the lowest cost are removed first. */
const COST_ANNOTATION = 'controller.kubernetes.io/pod-deletion-cost';
/** A write to a pod is sent to everything in the cluster that watches pods, so costs are coarse and seldom written. */
const COSTS_MS = 30_000;

export interface ScalerOptions {
  client: KubeClient;
  store: ResourceStore;
  autoscalingOf(gateway: string): Autoscaling | undefined;
  /** Called when the result of `needed` changes for that Gateway. */
  onChange(gateway: string): void;
}

interface Member {
  demand: PeakReplicas;
  /** Each pod's deletion cost as computed, and as last written to the pod. */
  costs: Map<string, number>;
  written: Map<string, number>;
  costsDue: number;
}

/**
 * Finds how many pods each Gateway needs for its streams, which becomes its HorizontalPodAutoscaler's minimum. The
 * autoscaler alone sets the number of replicas. It also marks which pods are the cheapest to remove.
 */
export class Scaler {
  readonly #options: ScalerOptions;
  readonly #queue = new WorkQueue('Marking the emptiest pods', 1, (id) => this.#writeCosts(id));
  #members = new Map<string, Member>();

  constructor(options: ScalerOptions) {
    this.#options = options;
  }

  /** Until this replica has seen the Gateway's pods as leader, it is what the last leader recorded. */
  needed(id: string): number {
    const recorded = this.#object('HorizontalPodAutoscaler', id)?.metadata.annotations?.[NEEDED_ANNOTATION];
    return this.#members.get(id)?.demand.pods ?? (Number.parseInt(recorded ?? '', 10) || 0);
  }

  /** For the leader to call every few seconds. */
  update(reports: readonly PodReport[], now: number): void {
    const loads = new Map<string, Map<string, PodLoad>>();
    // A pod that has reconnected is reported twice for a while.
    for (const { gateway, pod, load } of reports)
      if (load) loads.set(gateway, (loads.get(gateway) ?? new Map()).set(pod, load));
    const members = new Map<string, Member>();
    for (const id of this.#options.store.list('Gateway').map(idOf)) {
      const autoscaling = this.#options.autoscalingOf(id);
      if (autoscaling?.enabled) members.set(id, this.#follow(id, autoscaling, loads.get(id) ?? new Map(), now));
    }
    this.#members = members;
  }

  /** Called on becoming leader, as another replica may have scaled meanwhile. */
  forget(): void {
    this.#members.clear();
  }

  #follow(id: string, autoscaling: Autoscaling, loads: Map<string, PodLoad>, now: number): Member {
    const before = this.needed(id);
    const member = this.#members.get(id) ?? {
      demand: new PeakReplicas(before, now),
      costs: new Map(),
      written: new Map(),
      costsDue: now,
    };
    const { spec, status } = (this.#object('Deployment', id) ?? {}) as V1Deployment;
    member.demand.update([...loads.values()], status?.readyReplicas ?? 0, autoscaling, now);
    const { pods } = member.demand;
    if (pods !== before && Math.max(pods, before) > autoscaling.minReplicas) {
      log.info({ gateway: id, before, pods }, 'A Gateway needs another number of pods');
      this.#options.onChange(id);
    }
    if (now >= member.costsDue && (spec?.replicas ?? 0) > autoscaling.minReplicas) {
      member.costsDue = now + Math.min(COSTS_MS, stabilizationMs(autoscaling) / 2);
      member.costs = new Map([...loads].map(([pod, { inFlight }]) => [pod, Math.ceil(Math.log2(1 + inFlight))]));
      this.#queue.add(id);
    }
    return member;
  }

  async #writeCosts(id: string): Promise<void> {
    const member = this.#members.get(id);
    if (member === undefined) return;
    const { costs, written } = member;
    for (const pod of written.keys()) if (!costs.has(pod)) written.delete(pod);
    for (const [pod, cost] of costs) {
      if (written.get(pod) === cost) continue;
      const patch = { metadata: { annotations: { [COST_ANNOTATION]: String(cost) } } };
      await this.#options.client
        .merge(pathOf('Pod', id.split('/')[0], pod), patch)
        .catch((error) => hasStatus(error, 404) || Promise.reject(error));
      written.set(pod, cost);
    }
  }

  #object(kind: KindName, id: string): Resource | undefined {
    const [namespace, name = ''] = id.split('/');
    return this.#options.store.get(kind, `${namespace}/${resourceName(name)}`);
  }
}
