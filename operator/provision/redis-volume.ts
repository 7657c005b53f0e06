/**
 * Gives the bundled Redis a volume wherever the cluster can provide one. The chart cannot: under `helm template` it does
 * not know whether there is a default StorageClass, and with none a claim would leave the pod pending for ever.
 *
 * So the chart's Deployment starts on an emptyDir, and says in two annotations what it would like. The operator adds
 * only fields that the chart leaves unset, which every later upgrade or sync therefore keeps. The pod's start script
 * (charts/hopgate/files/start-redis.sh) moves the data.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { V1Deployment, V1PersistentVolumeClaim, V1StorageClassList } from '@kubernetes/client-node';
import type { KubeClient } from '../kube/client.ts';
import { pathOf } from '../kube/kinds.ts';
import { log, messageOf } from '../log.ts';

/** `redis.persistence.enabled`: `auto`, `true` or `false`. With `true` the chart mounts the claim itself. */
const MODE_ANNOTATION = 'hopgate.io/persistence';
/** The PersistentVolumeClaim as JSON. It has no `spec` if the user supplies an existing claim. */
const CLAIM_ANNOTATION = 'hopgate.io/claim';
const DEFAULT_CLASS = /^storageclass\.(beta\.)?kubernetes\.io\/is-default-class$/;
const VOLUME = 'claim';
const POLL_MS = 2000;
/** Short, as the operator's start waits for the first poll. */
const DEADLINE_MS = 5000;
/** The old pod stops first, as two cannot share a claim. Server-side apply cannot change a strategy to `Recreate`. */
const ONE_POD_AT_A_TIME = { rollingUpdate: { maxSurge: 0, maxUnavailable: 1 } };

/** It runs on every replica, without the Lease: each write is conditional on the Deployment's resourceVersion. */
export class RedisVolume {
  /** Whether the pod that serves keeps its data on a claim. Unset until the Deployment has been read. */
  isDurable: boolean | undefined;
  readonly #client: KubeClient;
  readonly #namespace: string;
  readonly #path: string;
  readonly #onChange: () => void;
  #lastError: string | undefined;

  constructor(client: KubeClient, namespace: string, name: string, onChange: () => void) {
    this.#client = client;
    this.#namespace = namespace;
    this.#path = pathOf('Deployment', namespace, name);
    this.#onChange = onChange;
  }

  /** Resolves after the first poll, even a failed one, and goes on polling until the signal. */
  async start(signal: AbortSignal): Promise<void> {
    await this.#reconcile();
    void this.#poll(signal);
  }

  async #poll(signal: AbortSignal): Promise<void> {
    while (await sleep(POLL_MS, true, { signal }).catch(() => false)) await this.#reconcile();
  }

  async #reconcile(): Promise<void> {
    try {
      const deployment = await this.#client.find<V1Deployment>(this.#path, DEADLINE_MS);
      if (deployment === undefined) return;
      const isDurable = hasClaim(deployment) && (this.isDurable === true || hasNoOldPod(deployment));
      if (isDurable !== this.isDurable) {
        this.isDurable = isDurable;
        this.#onChange();
      }
      await this.#advance(deployment);
      this.#lastError = undefined;
    } catch (error) {
      const message = messageOf(error);
      if (message !== this.#lastError) log.warn({ error: message }, "Cannot see to the bundled Redis's volume yet");
      this.#lastError = message;
    }
  }

  async #advance(deployment: V1Deployment): Promise<void> {
    const { [MODE_ANNOTATION]: mode, [CLAIM_ANNOTATION]: text = '' } = deployment.metadata?.annotations ?? {};
    if (mode === 'false' && hasClaim(deployment)) return this.#apply(deployment, undefined);
    if (mode !== 'auto') return;
    const claim: V1PersistentVolumeClaim = JSON.parse(text);
    const isSettled = hasNoOldPod(deployment) && deployment.status?.readyReplicas === 1;
    if (hasClaim(deployment)) {
      const overlaps = deployment.spec?.strategy?.rollingUpdate?.maxSurge !== 0;
      if (overlaps && isSettled) await this.#apply(deployment, { ...mounting(claim), strategy: ONE_POD_AT_A_TIME });
      return;
    }
    const isNew = hasNeverServed(deployment);
    if (!(isNew || isSettled) || !(await this.#obtain(claim))) return;
    // A pod that has served must stay until its successor has copied its data.
    await this.#apply(deployment, { ...mounting(claim), ...(isNew && { strategy: ONE_POD_AT_A_TIME }) });
    log.info({ claim: claim.metadata?.name }, 'The bundled Redis is moving to a volume');
  }

  /** Whether the claim exists now. */
  async #obtain(claim: V1PersistentVolumeClaim): Promise<boolean> {
    const path = pathOf('PersistentVolumeClaim', this.#namespace, claim.metadata?.name);
    const found = await this.#client.find(path, DEADLINE_MS);
    if (found !== undefined) return found.metadata.deletionTimestamp === undefined;
    if (claim.spec === undefined || !(claim.spec.storageClassName || (await this.#hasDefaultClass()))) return false;
    await this.#client.create(pathOf('PersistentVolumeClaim', this.#namespace), claim, DEADLINE_MS);
    return true;
  }

  async #hasDefaultClass(): Promise<boolean> {
    const { items } = await this.#client.get<V1StorageClassList>(pathOf('StorageClass'), DEADLINE_MS);
    const annotations = items.flatMap(({ metadata }) => Object.entries(metadata?.annotations ?? {}));
    return annotations.some(([key, value]) => DEFAULT_CLASS.test(key) && value === 'true');
  }

  /** With no `spec`, server-side apply removes every field that the operator added. */
  async #apply(deployment: V1Deployment, spec: object | undefined): Promise<void> {
    const { name, resourceVersion } = deployment.metadata ?? {};
    const metadata = { name, resourceVersion };
    await this.#client.apply(this.#path, { apiVersion: 'apps/v1', kind: 'Deployment', metadata, spec });
  }
}

function mounting({ metadata }: V1PersistentVolumeClaim): object {
  // The chart's emptyDir is then unused, and must not keep the cluster autoscaler from removing the node.
  const annotations = { 'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes': 'data' };
  const spec = {
    containers: [{ name: 'redis', volumeMounts: [{ name: VOLUME, mountPath: '/claim' }] }],
    volumes: [{ name: VOLUME, persistentVolumeClaim: { claimName: metadata?.name } }],
  };
  return { template: { metadata: { annotations }, spec } };
}

function hasClaim({ spec }: V1Deployment): boolean {
  return spec?.template.spec?.volumes?.some(({ name }) => name === VOLUME) ?? false;
}

function hasNoOldPod({ metadata, status }: V1Deployment): boolean {
  return status?.observedGeneration === metadata?.generation && status?.replicas === status?.updatedReplicas;
}

/** Its first rollout has not ended. The pod of a new install waits for a password that the operator makes. */
function hasNeverServed({ metadata, status }: V1Deployment): boolean {
  const hasEnded = status?.conditions?.some(({ reason }) => reason === 'NewReplicaSetAvailable');
  return metadata?.generation === 1 && !hasEnded;
}
