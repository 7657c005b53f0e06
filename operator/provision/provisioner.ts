import type { V1Deployment } from '@kubernetes/client-node';
import { hashOf, resourceName } from '../api/names.ts';
import type { KubeClient } from '../kube/client.ts';
import { idOf, type KindName, OWNED_KINDS, pathOf, pathTo } from '../kube/kinds.ts';
import { WorkQueue } from '../kube/queue.ts';
import type { ResourceStore } from '../kube/store.ts';
import { messageOf } from '../log.ts';
import type { Settings } from '../settings.ts';
import type { Resource } from '../translate/types.ts';
import { CLASS_ANNOTATION, ownerOf } from './names.ts';
import { desiredObjects } from './objects.ts';
import type { GatewaySpec, Plan } from './plan.ts';

/**
 * The hash of what was last applied. Without it, dropping a field would not trigger an apply, as the live object would
 * still contain all that we want.
 */
const APPLIED_ANNOTATION = 'hopgate.io/applied';

export interface DesiredGateway {
  gateway: Resource;
  ports: number[];
  /**
   * Unset for a Gateway that is not accepted. Its existing objects are left alone, so that a typo does not lose its
   * address.
   */
  plan: Plan | undefined;
}

export interface ProvisionerOptions {
  client: KubeClient;
  store: ResourceStore;
  settings: Settings;
  isLeader(): boolean;
  neededPods(gateway: string): number;
  onErrorsChanged(): void;
}

/** Gives each Gateway its objects, and repairs them. Those of a deleted Gateway go by their owner reference. */
export class Provisioner {
  /** Why a Gateway's objects could not be written, until they have been. */
  readonly errors = new Map<string, string>();
  readonly #options: ProvisionerOptions;
  readonly #queue = new WorkQueue('Provisioning', 4, (id) => this.#attempt(id));
  #orders = new Map<string, DesiredGateway>();

  constructor(options: ProvisionerOptions) {
    this.#options = options;
  }

  update(orders: Map<string, DesiredGateway>): void {
    const previous = this.#orders;
    this.#orders = orders;
    for (const [id, { gateway, plan, ports }] of orders) {
      const known = previous.get(id);
      if (known?.gateway !== gateway || known.plan !== plan || `${known.ports}` !== `${ports}`) this.#queue.add(id);
    }
    for (const id of previous.keys()) if (!orders.has(id)) this.#queue.add(id);
  }

  check(id: string): void {
    this.#queue.add(id);
  }

  checkAll(): void {
    for (const gateway of this.#options.store.list('Gateway')) this.#queue.add(idOf(gateway));
  }

  async #attempt(id: string): Promise<void> {
    const { isLeader, onErrorsChanged } = this.#options;
    const before = this.errors.get(id);
    try {
      if (isLeader()) await this.#reconcile(id);
      this.errors.delete(id);
    } catch (error) {
      this.errors.set(id, messageOf(error));
      throw error;
    } finally {
      if (this.errors.get(id) !== before) onErrorsChanged();
    }
  }

  async #reconcile(id: string): Promise<void> {
    const { store, settings, neededPods } = this.#options;
    const gateway = store.get('Gateway', id);
    if (gateway === undefined || gateway.metadata.deletionTimestamp !== undefined) return;
    const order = this.#orders.get(id);
    if (order === undefined) return this.#releaseIfMoved(gateway);
    if (order.plan === undefined) return;

    const objects = desiredObjects(order.gateway, order.ports, order.plan, settings, neededPods(id));
    for (const object of objects) await this.#apply(object, id);
    const { autoscaling, replicas } = order.plan.parameters;
    if (autoscaling.enabled) return;
    await this.#remove('HorizontalPodAutoscaler', gateway);
    if (replicas !== undefined) await this.#scale(gateway, replicas);
  }

  /** Only a change of class takes a Gateway's objects away. A GatewayClass that has gone missing does not. */
  async #releaseIfMoved(gateway: Resource): Promise<void> {
    const { gatewayClassName } = gateway.spec as GatewaySpec;
    for (const kind of OWNED_KINDS) {
      const madeFor = this.#owned(kind, gateway)?.metadata.annotations?.[CLASS_ANNOTATION];
      if (madeFor !== undefined && madeFor !== gatewayClassName) await this.#remove(kind, gateway);
    }
  }

  async #apply(object: Resource, gateway: string): Promise<void> {
    const { client, store } = this.#options;
    const json = JSON.stringify(object);
    const desired: Resource = JSON.parse(json);
    desired.metadata.annotations = { ...desired.metadata.annotations, [APPLIED_ANNOTATION]: hashOf(json) };
    const live = store.get(object.kind as KindName, idOf(object)) ?? (await client.find(pathTo(object)));
    if (live !== undefined && !wasMadeFor(live, gateway)) {
      throw new Error(`The ${object.kind} ${object.metadata.name} exists already and does not belong to this Gateway`);
    }
    if (!contains(live, desired)) await client.apply(pathTo(object), desired);
  }

  async #scale(gateway: Resource, replicas: number): Promise<void> {
    // A Deployment that was just created is not in the store yet. Its watch event will queue this Gateway again.
    const deployment = this.#owned('Deployment', gateway);
    if (deployment === undefined || (deployment as V1Deployment).spec?.replicas === replicas) return;
    await this.#options.client.merge(pathTo(deployment), { spec: { replicas } });
  }

  async #remove(kind: KindName, gateway: Resource): Promise<void> {
    const { namespace, name, uid } = this.#owned(kind, gateway)?.metadata ?? {};
    if (name !== undefined) await this.#options.client.remove(pathOf(kind, namespace, name), uid);
  }

  #owned(kind: KindName, gateway: Resource): Resource | undefined {
    const { namespace, name } = gateway.metadata;
    const object = this.#options.store.get(kind, `${namespace}/${resourceName(name)}`);
    return object && ownerOf(object) === idOf(gateway) ? object : undefined;
  }
}

/** Our annotation identifies an object that was orphaned, or restored from a backup without its owner reference. */
function wasMadeFor(live: Resource, gateway: string): boolean {
  return ownerOf(live) === gateway || live.metadata.annotations?.[APPLIED_ANNOTATION] !== undefined;
}

/** Whether `live` has all of `desired`, whatever the API server or others have added. */
function contains(live: unknown, desired: unknown): boolean {
  // The API server leaves an empty string out, such as a variable's value.
  if (desired === '') return (live ?? '') === '';
  if (typeof desired !== 'object' || desired === null) return String(live) === String(desired);
  if (!Array.isArray(desired)) {
    const fields = (live ?? {}) as Record<string, unknown>;
    return Object.entries(desired).every(([key, value]) => contains(fields[key], value));
  }
  const items = Array.isArray(live) ? live : [];
  if (desired.some((item) => typeof item !== 'object')) return `${items}` === `${desired}`;
  return desired.every((wanted) => items.some((item) => contains(item, wanted)));
}
