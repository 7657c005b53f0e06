import { isDeepStrictEqual } from 'node:util';
import { resourceName } from '../api/names.ts';
import type { KindName } from '../kube/kinds.ts';
import type { ResourceStore } from '../kube/store.ts';
import type { PodReport } from '../publish/reports.ts';
import type { Settings } from '../settings.ts';
import type { GatewayObservation, Resource } from '../translate/types.ts';
import { ownerOf } from './names.ts';
import { observeGateway, unconfirmedPods } from './observation.ts';
import { type FindData, type Plan, planGateway, type Rejection } from './plan.ts';

const GRACE_MS = 30_000;

interface Member {
  gateway: Resource;
  /** The ConfigMap and Secrets that the plan was made from. */
  sources: { kind: KindName; id: string; resource: Resource | undefined }[];
  plan: Plan | Rejection;
  observation?: GatewayObservation;
  unconfirmedSince?: number;
}

export interface FleetState {
  reports: PodReport[];
  provisioningErrors: ReadonlyMap<string, string>;
  now: number;
}

/** Each Gateway's plan, and the observed state of its pods. Each is the same object until it changes. */
export class Fleet {
  readonly #store: ResourceStore;
  readonly #settings: Settings;
  readonly #members = new Map<string, Member>();

  constructor(store: ResourceStore, settings: Settings) {
    this.#store = store;
    this.#settings = settings;
  }

  /** Undefined for a Gateway that is unknown or rejected. */
  plan(id: string): Plan | undefined {
    const plan = this.#member(id)?.plan;
    return plan === undefined || 'reason' in plan ? undefined : plan;
  }

  observe(id: string, { reports, provisioningErrors, now }: FleetState): GatewayObservation {
    const member = this.#member(id);
    if (member === undefined) return { addresses: [], replicas: 1 };
    const evidence = {
      gateway: this.#store.get('Gateway', id) ?? member.gateway,
      plan: member.plan,
      service: this.#owned('Service', id),
      deployment: this.#owned('Deployment', id),
      reports: reports.filter(({ gateway }) => gateway === id),
      provisioningError: provisioningErrors.get(id),
    };
    member.unconfirmedSince = unconfirmedPods(evidence) > 0 ? (member.unconfirmedSince ?? now) : undefined;
    const observation = observeGateway({ ...evidence, inGrace: now - (member.unconfirmedSince ?? now) < GRACE_MS });
    if (!isDeepStrictEqual(observation, member.observation)) member.observation = observation;
    return member.observation ?? observation;
  }

  /** Whether any Gateway now looks different from when it was last observed. */
  hasChanged(survey: FleetState): boolean {
    const observed = [...this.#members].filter(([, member]) => member.observation !== undefined);
    return observed.some(([id, { observation }]) => this.observe(id, survey) !== observation);
  }

  /** The ConfigMaps and Secrets that the plans asked for, as `Kind/namespace/name`. */
  referents(): string[] {
    return [...this.#members.values()].flatMap(({ sources }) => sources.map(({ kind, id }) => `${kind}/${id}`));
  }

  /** For a new leader, which has not had the other replicas' pod reports yet. */
  restartGrace(): void {
    for (const member of this.#members.values()) member.unconfirmedSince = undefined;
  }

  forget(id: string): void {
    this.#members.delete(id);
  }

  #owned(kind: KindName, id: string): object | undefined {
    const [namespace, name = ''] = id.split('/');
    const object = this.#store.get(kind, `${namespace}/${resourceName(name)}`);
    return object && ownerOf(object) === id ? object : undefined;
  }

  #member(id: string): Member | undefined {
    const store = this.#store;
    const gateway = store.input('Gateway', id);
    if (gateway === undefined) return undefined;
    const known = this.#members.get(id);
    const current = known?.sources.every((source) => store.input(source.kind, source.id) === source.resource);
    if (known?.gateway === gateway && current) return known;

    const sources: Member['sources'] = [];
    const find: FindData = (kind, name) => {
      const source = `${gateway.metadata.namespace}/${name}`;
      const resource = store.input(kind, source);
      sources.push({ kind, id: source, resource });
      return resource?.data as Record<string, string> | undefined;
    };
    const member = { gateway, sources, plan: planGateway(gateway, this.#settings, find) };
    this.#members.set(id, member);
    return member;
  }
}
