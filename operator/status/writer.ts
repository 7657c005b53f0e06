import { hasStatus, type KubeClient } from '../kube/client.ts';
import { idOf, type KindName, pathTo } from '../kube/kinds.ts';
import { WorkQueue } from '../kube/queue.ts';
import type { ResourceStore } from '../kube/store.ts';
import type { Resource, StatusUpdate } from '../translate/types.ts';
import { statusPatch } from './merge.ts';

type Status = StatusUpdate['status'];

/**
 * The least time between two writes that change only listeners' statuses. Every new route changes `attachedRoutes`, and
 * the API server validates the whole Gateway at each write.
 */
const LISTENERS_REST_MS = 1000;

/** The kinds whose status we write, each with the status that it gets once a resource is no longer ours. */
const WITHDRAWN: Partial<Record<KindName, Status | undefined>> = {
  GatewayClass: undefined,
  Gateway: undefined,
  ListenerSet: undefined,
  Ingress: undefined,
  HTTPRoute: { parents: [] },
  GRPCRoute: { parents: [] },
  TLSRoute: { parents: [] },
  TCPRoute: { parents: [] },
  BackendTLSPolicy: { ancestors: [] },
  InternalRedirectPolicy: { ancestors: [] },
  RateLimitDescriptor: { ancestors: [] },
  CachePolicy: { ancestors: [] },
  AccessPolicy: { ancestors: [] },
  BackendPolicy: { ancestors: [] },
};

/** Brings stored statuses into line with the last translation, writing only where they differ. */
export class StatusWriter {
  readonly #client: KubeClient;
  readonly #store: ResourceStore;
  readonly #isLeader: () => boolean;
  readonly #queue = new WorkQueue('Writing a status', 8, (key) => this.#write(key));
  /** By the identity of the translator's input, which spares each pass thousands of string keys. */
  readonly #wanted = new Map<Resource, Status>();
  #groups: StatusUpdate[][] = [];
  /** The Gateways and ListenerSets whose listeners' statuses were written a moment ago. */
  readonly #resting = new Set<string>();
  /** Edited since the last translation, so no status is written for them until the next. */
  readonly #untranslated = new Set<string>();

  constructor(client: KubeClient, store: ResourceStore, isLeader: () => boolean) {
    this.#client = client;
    this.#store = store;
    this.#isLeader = isLeader;
  }

  /** A changed status is checked too: someone may have overwritten ours, or made one of our writes conflict. */
  noteChange(resource: Resource, statusOnly: boolean): void {
    if (!(resource.kind in WITHDRAWN)) return;
    if (statusOnly) this.#queue.add(keyOf(resource));
    else this.#untranslated.add(keyOf(resource));
  }

  /** Groups that are the same objects as in the last call are skipped. */
  update(groups: StatusUpdate[][]): void {
    const gone = this.#groups.filter((group) => !groups.includes(group)).flat();
    const come = groups.filter((group) => !this.#groups.includes(group)).flat();
    const previous = new Map(gone.map(({ resource, status }) => [resource, status]));
    this.#groups = groups;
    for (const { resource, status } of come) {
      this.#wanted.set(resource, status);
      if (previous.get(resource) !== status) this.#queue.add(keyOf(resource));
      previous.delete(resource);
    }
    for (const resource of previous.keys()) {
      this.#wanted.delete(resource);
      this.#queue.add(keyOf(resource));
    }
    for (const key of this.#untranslated) this.#queue.add(key);
    this.#untranslated.clear();
  }

  checkAll(): void {
    for (const resource of this.#store.inputs(Object.keys(WITHDRAWN) as KindName[])) this.#queue.add(keyOf(resource));
  }

  async #write(key: string): Promise<void> {
    if (!this.#isLeader() || this.#untranslated.has(key)) return;
    const [kind, id] = key.split(' ') as [KindName, string];
    const stored = this.#store.get(kind, id);
    const input = this.#store.input(kind, id);
    const wanted = (input && this.#wanted.get(input)) ?? WITHDRAWN[kind];
    if (stored === undefined || wanted === undefined) return;
    const status = statusPatch((stored.status ?? {}) as Status, wanted, new Date());
    if (status === undefined || (isOnlyListeners(status) && this.#resting.has(key))) return;
    try {
      const metadata = { resourceVersion: stored.metadata.resourceVersion };
      await this.#client.merge(`${pathTo(stored)}/status`, { metadata, status });
      if (isOnlyListeners(status)) this.#rest(key);
    } catch (error) {
      // The watch will bring the newer object or its deletion, which queues it again.
      if (!hasStatus(error, 404, 409)) throw error;
    }
  }

  #rest(key: string): void {
    this.#resting.add(key);
    const wake = (): void => {
      this.#resting.delete(key);
      this.#queue.add(key);
    };
    setTimeout(wake, LISTENERS_REST_MS).unref();
  }
}

function isOnlyListeners(patch: Status): boolean {
  return Object.keys(patch).every((field) => field === 'listeners');
}

function keyOf(resource: Resource): string {
  return `${resource.kind} ${idOf(resource)}`;
}
