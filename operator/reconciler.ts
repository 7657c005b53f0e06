import { isDeepStrictEqual } from 'node:util';
import type { KubeClient } from './kube/client.ts';
import { Crds } from './kube/crds.ts';
import { idOf, type KindName, translatedKinds } from './kube/kinds.ts';
import { Referents } from './kube/referents.ts';
import { type Change, ResourceStore } from './kube/store.ts';
import { metrics } from './metrics.ts';
import { Pacer } from './pacer.ts';
import { Fleet, type FleetState } from './provision/fleet.ts';
import { ADMIN_PORT, ownerOf } from './provision/names.ts';
import { type DesiredGateway, Provisioner } from './provision/provisioner.ts';
import { RedisVolume } from './provision/redis-volume.ts';
import { Scaler } from './provision/scaler.ts';
import { type Publication, Publisher } from './publish/publisher.ts';
import { PeerReports } from './publish/reports.ts';
import type { Settings } from './settings.ts';
import { EventWriter } from './status/events.ts';
import { StatusWriter } from './status/writer.ts';
import { createTranslator } from './translate/index.ts';
import type { Edits, Resource, TranslateOptions, Translation } from './translate/types.ts';

const RESERVED_PORTS = [ADMIN_PORT];
/** How long all changes wait for a Secret or ConfigMap that is newly referred to. After that it counts as missing. */
const LONGEST_HOLD_MS = 10_000;
const NOTHING_TO_SERVE = { settings: { replicas: 1 }, listeners: [], routes: [], backends: [], purges: [] };

export interface ReconcilerOptions {
  client: KubeClient;
  settings: Settings;
  isLeader(): boolean;
  /** Called when the reports of the pods that are connected to this replica change. */
  onReport(): void;
}

/**
 * A config change's path: the store changes, one pass translates it, pods are sent the difference, and only then
 * does the leader provision and write status. Every replica runs the pass, so any of them can serve or take over.
 */
export class Reconciler {
  readonly store = new ResourceStore((change) => this.#noteChange(change));
  readonly peers = new PeerReports();
  readonly publisher: Publisher;
  readonly fleet: Fleet;
  readonly referents: Referents;
  readonly crds: Crds;
  /** Unset unless the chart's Redis is the bundled one. */
  readonly redisVolume: RedisVolume | undefined;
  readonly #settings: Settings;
  readonly #kinds: readonly KindName[];
  readonly #translate = createTranslator();
  readonly #provisioner: Provisioner;
  readonly #scaler: Scaler;
  readonly #statuses: StatusWriter;
  readonly #events: EventWriter;
  readonly #passes = new Pacer(() => this.#pass());
  readonly #surveys = new Pacer(() => this.#passIfNews());
  /** The translated resources that have changed since the last pass, by kind and id. */
  readonly #edited = new Map<string, Resource>();
  /** The Gateways that name a Redis of their own, as of the last pass. */
  #withOwnRedis: string[] = [];
  #started = false;
  #serving = false;
  #onServing = (): void => {};
  /** Set while translations are held back. */
  #hold: { timer: NodeJS.Timeout; expired: boolean } | undefined;

  constructor({ client, settings, isLeader, onReport }: ReconcilerOptions) {
    const { store } = this;
    this.#settings = settings;
    this.#kinds = translatedKinds(settings.ingress !== undefined);
    this.fleet = new Fleet(store, settings);
    this.referents = new Referents(client, store, () => this.#passes.request());
    const translateAgain = (): void => {
      if (this.#started) this.#passes.request();
    };
    this.crds = new Crds(client, translateAgain);
    // The bundled Redis's Deployment has the name of its Secret.
    const bundled = settings.generated?.redis;
    this.redisVolume = bundled ? new RedisVolume(client, settings.namespace, bundled, translateAgain) : undefined;
    this.publisher = new Publisher(() => {
      this.lookAtPods();
      onReport();
    });
    this.#provisioner = new Provisioner({
      client,
      store,
      settings,
      isLeader,
      neededPods: (id) => this.#scaler.needed(id),
      onErrorsChanged: () => this.lookAtPods(),
    });
    this.#scaler = new Scaler({
      client,
      store,
      autoscalingOf: (id) => this.fleet.plan(id)?.parameters.autoscaling,
      onChange: (id) => this.#provisioner.check(id),
    });
    this.#statuses = new StatusWriter(client, store, isLeader);
    this.#events = new EventWriter(client, isLeader);
  }

  /**
   * To be called once every watch has synced: a config made from part of the resources would drop routes. Resolves once
   * the first configs are published, which waits for every referenced Secret and ConfigMap.
   */
  async start(): Promise<void> {
    this.#started = true;
    for (const resource of this.store.inputs(this.#kinds)) this.#noteEdit(resource);
    await new Promise<void>((resolve) => {
      this.#onServing = resolve;
      this.#passes.runNow();
    });
    this.#serving = true;
  }

  /** Called on becoming leader. Everything is checked, as the last leader may have left writes undone. */
  takeOver(): void {
    this.fleet.restartGrace();
    this.#scaler.forget();
    this.#passes.runNow();
    this.#provisioner.checkAll();
    this.#statuses.checkAll();
    this.#events.checkAll();
  }

  /** For the leader to call every few seconds. */
  scale(): void {
    const { reports, now } = this.#survey();
    this.#scaler.update(reports, now);
  }

  lookAtPods(): void {
    if (this.#started) this.#surveys.request();
  }

  #noteChange({ resource, statusOnly }: Change): void {
    if (!this.#started) return;
    this.#statuses.noteChange(resource, statusOnly);
    const owner = ownerOf(resource);
    if (owner !== undefined) this.lookAtPods();
    if (statusOnly) return;
    if (owner !== undefined) this.#provisioner.check(owner);
    if (resource.kind === 'Gateway') this.fleet.forget(idOf(resource));
    if (!this.#kinds.includes(resource.kind as KindName)) return;
    this.#noteEdit(resource);
    this.#passes.request();
  }

  #noteEdit(resource: Resource): void {
    this.#edited.set(`${resource.kind} ${idOf(resource)}`, resource);
  }

  #edits(): Edits {
    const edits: Edits = { put: [], deleted: [] };
    for (const resource of this.#edited.values()) {
      const present = this.store.input(resource.kind as KindName, idOf(resource));
      if (present === undefined) edits.deleted.push(resource);
      else edits.put.push(present);
    }
    return edits;
  }

  #survey(): FleetState {
    const now = performance.now();
    const reports = [...this.publisher.reports(), ...this.peers.current(now)];
    // Sorted, so that a status message which quotes the first report is the same whichever replica leads.
    reports.sort((one, other) => (one.pod < other.pod ? -1 : 1));
    return { reports, provisioningErrors: this.#provisioner.errors, now };
  }

  #passIfNews(): void {
    if (this.fleet.hasChanged(this.#survey())) this.#passes.request();
  }

  #pass(): void {
    const started = performance.now();
    const survey = this.#survey();
    const translation = this.#translate(this.#edits(), {
      standalone: false,
      awsIdentityNamespaces: this.#settings.awsIdentityNamespaces,
      externalNameAllowList: this.#settings.externalNameAllowList,
      filterNames: this.#settings.filterNames,
      ingress: this.#settings.ingress,
      reservedPorts: RESERVED_PORTS,
      operatorKey: this.#settings.tls.key,
      crds: this.crds.installed,
      notDurable: this.#notDurable(),
      observe: (id) => this.fleet.observe(id, survey),
    });
    // Cleared only now, so that if translation throws, the next pass gets the same edits.
    this.#edited.clear();
    this.#noteOwnRedis(translation);
    this.referents.want(new Set([...translation.referents, ...this.fleet.referents()]));
    if (this.#mustHold()) return;
    this.publisher.publish(publicationsOf(translation));
    this.#onServing();
    metrics.translation.record((performance.now() - started) / 1000);
    metrics.gateways.record(translation.gateways.size);
    metrics.problems.record(translation.problems.length);

    this.#provisioner.update(this.#ordersOf(translation));
    this.#statuses.update(translation.statusGroups);
    this.#events.update(translation.problems);
  }

  #notDurable(): TranslateOptions['notDurable'] {
    if (this.#settings.redis === undefined) return { reason: 'NoRedis', except: this.#withOwnRedis };
    return this.redisVolume?.isDurable === false ? { reason: 'NoVolume', except: this.#withOwnRedis } : undefined;
  }

  /** Only a translation tells which Gateways are ours, so a change in this list triggers a second pass. */
  #noteOwnRedis({ gateways }: Translation): void {
    const found = [...gateways.keys()].filter((id) => this.fleet.plan(id)?.parameters.redis).sort();
    if (isDeepStrictEqual(found, this.#withOwnRedis)) return;
    this.#withOwnRedis = found;
    this.#passes.request();
  }

  /**
   * Publishing waits for referenced Secrets to be read. An unread one looks missing, which would fail a route closed or
   * take a listener's certificate away.
   */
  #mustHold(): boolean {
    if (this.referents.complete) {
      clearTimeout(this.#hold?.timer);
      this.#hold = undefined;
      return false;
    }
    if (!this.#serving) return true;
    this.#hold ??= { timer: setTimeout(() => this.#endHold(), LONGEST_HOLD_MS).unref(), expired: false };
    return !this.#hold.expired;
  }

  #endHold(): void {
    if (this.#hold) this.#hold.expired = true;
    this.#passes.request();
  }

  #ordersOf({ gateways }: Translation): Map<string, DesiredGateway> {
    const orders = new Map<string, DesiredGateway>();
    for (const [id, { resource, pieces }] of gateways) {
      const listeners = pieces.listeners.flatMap((piece) => [...piece.values()]);
      const ports = [...new Set(listeners.map(({ port }) => port))].sort((a, b) => a - b);
      orders.set(id, { gateway: resource, ports, plan: this.fleet.plan(id) });
    }
    return orders;
  }
}

/** A Gateway of ours with nothing valid to serve gets an empty config, or its pods would keep serving the old one. */
function publicationsOf({ gateways, unserved }: Translation): Map<string, Publication> {
  const publications = new Map<string, Publication>();
  const add = ({ metadata: { uid, generation = 0 } }: Resource, config: Publication['config']): void => {
    publications.set(config.name, { uid, generation, config });
  };
  for (const { resource, pieces } of gateways.values()) add(resource, pieces);
  for (const [name, resource] of unserved) add(resource, { name, ...NOTHING_TO_SERVE });
  return publications;
}
