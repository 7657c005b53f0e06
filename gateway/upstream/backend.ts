import { isDeepStrictEqual } from 'node:util';
import type { BackendConfig, GatewaySettings, KeyPair } from '../config.ts';
import type { Limits } from '../services/limits.ts';
import type { Services } from '../services/services.ts';
import { Dialler } from './dial.ts';
import { Endpoint, endpointName } from './endpoint.ts';
import type { EndpointHealth } from './health/health.ts';
import { type Affinity, hintedFor, Selection } from './selection.ts';
import type { ServicePort, ServicePorts } from './service-ports.ts';
import { machineSessionKey, sign } from './session-key.ts';
import type { UpstreamStats } from './stats.ts';

/** Client connections with an NTLM or Negotiate sign-in. Past this the oldest loses it, and must sign in again. */
const MAX_SIGNED_IN = 4096;
const TAG_LENGTH = 12;

/** What all backends of a process share. */
export interface UpstreamParts {
  readonly limits: Limits;
  readonly services: Services;
  readonly stats: UpstreamStats;
  readonly ports: ServicePorts;
}

/** Where a request's attempts may go. */
export interface Backend {
  readonly shared: SharedBackend;
  pick(affinity: Affinity | undefined, tried: readonly object[] | undefined): Endpoint | undefined;
}

/** Connections that one client has to itself, on one endpoint. */
interface SignedIn {
  readonly place: Endpoint | undefined;
  release(): void;
}

/** One port of one Service, as one Gateway speaks to it. Every route to it shares its connections. */
export class SharedBackend implements Backend {
  /** Its key in the config. */
  readonly id: string;
  // The constructor sets these by `update`.
  config!: BackendConfig;
  port!: ServicePort;
  dialler!: Dialler;
  #settings!: GatewaySettings;
  #selection!: Selection;
  #mostActive = 0;
  readonly #parts: UpstreamParts;
  #endpoints: Endpoint[] = [];
  /** Unset until a session needs them. */
  #tags: { byTag: Map<string, Endpoint>; byName: Map<string, string> } | undefined;
  /** Unset until the first sign-in. */
  #signedIn: Set<SignedIn> | undefined;

  constructor(id: string, config: BackendConfig, settings: GatewaySettings, parts: UpstreamParts) {
    this.id = id;
    this.#parts = parts;
    this.update(config, settings);
  }

  get shared(): SharedBackend {
    return this;
  }

  get endpoints(): readonly Endpoint[] {
    return this.#endpoints;
  }

  get isFull(): boolean {
    return this.port.active >= this.#mostActive;
  }

  /** Ends its connections when their endpoint leaves. */
  track(own: SignedIn): void {
    this.#signedIn ??= new Set();
    if (this.#signedIn.add(own).size > MAX_SIGNED_IN) this.#signedIn.values().next().value?.release();
  }

  untrack(own: SignedIn): void {
    this.#signedIn?.delete(own);
  }

  /** Endpoints that stay keep their connections, unless the way to reach them has changed. */
  update(config: BackendConfig, settings: GatewaySettings): void {
    const { limits, services, ports } = this.#parts;
    const certificate = settings.backendCertificate;
    const before = this.config && wayTo(this.config, this.#settings.backendCertificate);
    if (!isDeepStrictEqual(wayTo(config, certificate), before)) {
      this.#closeEndpoints(new Set(this.#endpoints.splice(0)));
      this.dialler = new Dialler(config, certificate, config.connectTimeout ?? limits.connectTimeout);
    }
    this.config = config;
    this.#settings = settings;
    const forPod = config.policy?.maxConcurrent ?? Number.POSITIVE_INFINITY;
    const forWorker = Math.max(1, Math.floor(forPod / (services.workers?.count ?? 1)));
    this.#mostActive = Math.min(limits.backendRequests, forWorker);
    this.port = ports.of(this.id);
    this.port.update(this);
    this.#setEndpoints();
  }

  #setEndpoints(): void {
    const { limits: usual, services } = this.#parts;
    const { connectTimeout } = this.config;
    const limits = connectTimeout === undefined ? usual : { ...usual, connectTimeout };
    const leaving = new Map(this.#endpoints.map((endpoint) => [endpoint.name, endpoint]));
    const all = this.config.endpoints.map((address) => {
      const name = endpointName(address);
      const health = this.port.health.endpoints.get(name) as EndpointHealth;
      const endpoint = leaving.get(name) ?? new Endpoint(address, health, this.dialler, limits);
      endpoint.health = health;
      leaving.delete(name);
      return endpoint;
    });
    const hinted = hintedFor(this.#settings.places?.[process.env.POD_NAME ?? ''] ?? {}, this.config.endpoints);
    this.#endpoints = all;
    this.#selection = new Selection(all, hinted ? all.filter((_, at) => hinted[at]) : all, services.now);
    this.#tags = undefined;
    this.#closeEndpoints(new Set(leaving.values()));
  }

  pick(affinity: Affinity | undefined, tried: readonly object[] | undefined): Endpoint | undefined {
    return this.#selection.pick(affinity, tried);
  }

  /** The opaque name of an endpoint in session tokens. Undefined for one that has left. */
  tagOf({ name }: Endpoint): string | undefined {
    return this.#tagged.byName.get(name);
  }

  endpointTagged(tag: string | undefined): Endpoint | undefined {
    return tag === undefined ? undefined : this.#tagged.byTag.get(tag);
  }

  get #tagged(): { byTag: Map<string, Endpoint>; byName: Map<string, string> } {
    if (this.#tags !== undefined) return this.#tags;
    const key = this.#settings.sessionKey ?? machineSessionKey();
    this.#tags = { byTag: new Map(), byName: new Map() };
    for (const endpoint of this.#endpoints) {
      const tag = sign(key, `endpoint ${this.port.id} ${endpoint.name}`, TAG_LENGTH);
      this.#tags.byTag.set(tag, endpoint);
      this.#tags.byName.set(endpoint.name, tag);
    }
    return this.#tags;
  }

  /** Stops its health checks, as it has left the config. It still serves requests that began before. */
  retire(): void {
    this.#parts.ports.leave(this.port, this);
  }

  close(): void {
    this.retire();
    this.#closeEndpoints(new Set(this.#endpoints));
  }

  #closeEndpoints(endpoints: ReadonlySet<Endpoint>): void {
    for (const endpoint of endpoints) endpoint.close();
    for (const own of this.#signedIn ?? []) if (endpoints.has(own.place as Endpoint)) own.release();
  }
}

function wayTo({ protocol, refuseLocalAddresses, tls }: BackendConfig, certificate: KeyPair | undefined): unknown {
  return [protocol, refuseLocalAddresses, tls, tls && certificate];
}
