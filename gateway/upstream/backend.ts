import { isDeepStrictEqual } from 'node:util';
import type { BackendConfig, KeyPair } from '../config.ts';
import type { Limits } from '../services/limits.ts';
import { Dialler } from './dial.ts';
import { Endpoint } from './endpoint.ts';
import type { PrivateBackend } from './private-backend.ts';

/** Client connections with a sign-in of their own. Past this the oldest loses it, and is asked to sign in again. */
const MAX_SIGNED_IN = 4096;

/** Where a request's attempts may go. */
export interface Backend {
  readonly config: BackendConfig;
  /** Requests in flight. */
  active: number;
  pick(tried: readonly Endpoint[] | undefined): Endpoint | undefined;
}

/** One port of one Service. Every route to it shares its connections and its endpoints' health. */
export class SharedBackend implements Backend {
  config: BackendConfig;
  active = 0;
  readonly #limits: Limits;
  readonly #now: () => number;
  #certificate: KeyPair | undefined;
  #dialler: Dialler;
  #endpoints: Endpoint[] = [];
  /** Unset until the first sign-in. */
  #signedIn: Set<PrivateBackend> | undefined;

  constructor(config: BackendConfig, certificate: KeyPair | undefined, limits: Limits, now: () => number) {
    this.config = config;
    this.#certificate = certificate;
    this.#limits = limits;
    this.#now = now;
    this.#dialler = new Dialler(config, certificate, limits.connectTimeout);
    this.#setEndpoints();
  }

  get endpoints(): readonly Endpoint[] {
    return this.#endpoints;
  }

  get dialler(): Dialler {
    return this.#dialler;
  }

  /** Ends its connections when their endpoint leaves. */
  track(own: PrivateBackend): void {
    this.#signedIn ??= new Set();
    if (this.#signedIn.add(own).size > MAX_SIGNED_IN) this.#signedIn.values().next().value?.release();
  }

  untrack(own: PrivateBackend): void {
    this.#signedIn?.delete(own);
  }

  /** Endpoints that stay keep their connections, unless the way to reach them has changed. */
  update(config: BackendConfig, certificate: KeyPair | undefined): void {
    if (config === this.config && certificate === this.#certificate) return;
    const way = (of: BackendConfig, own: KeyPair | undefined): unknown => [
      of.protocol,
      of.refuseLocalAddresses,
      of.tls,
      of.tls && own,
    ];
    if (!isDeepStrictEqual(way(config, certificate), way(this.config, this.#certificate))) {
      this.close();
      this.#endpoints = [];
      this.#dialler = new Dialler(config, certificate, this.#limits.connectTimeout);
    }
    this.config = config;
    this.#certificate = certificate;
    this.#setEndpoints();
  }

  #setEndpoints(): void {
    const leaving = new Map(this.#endpoints.map((endpoint) => [`${endpoint.host} ${endpoint.port}`, endpoint]));
    this.#endpoints = this.config.endpoints.map(({ host, port }) => {
      const staying = leaving.get(`${host} ${port}`);
      leaving.delete(`${host} ${port}`);
      return staying ?? new Endpoint(host, port, this.#dialler, this.#limits);
    });
    this.#closeEndpoints(new Set(leaving.values()));
  }

  /** The less busy of two at random, from those not `tried`. Those set aside are used only when no other is left. */
  pick(tried: readonly Endpoint[] | undefined): Endpoint | undefined {
    const all = this.#endpoints;
    if (tried === undefined) {
      const quick = lessBusyOfTwo(all);
      if (quick === undefined || quick.ejectedUntil === 0) return quick;
    }
    const now = this.#now();
    const untried = all.filter((endpoint) => !tried?.includes(endpoint));
    return lessBusyOfTwo(untried.filter((endpoint) => endpoint.ejectedUntil <= now)) ?? lessBusyOfTwo(untried);
  }

  close(): void {
    this.#closeEndpoints(new Set(this.#endpoints));
  }

  #closeEndpoints(endpoints: ReadonlySet<Endpoint>): void {
    for (const endpoint of endpoints) endpoint.close();
    for (const own of this.#signedIn ?? []) if (endpoints.has(own.place as Endpoint)) own.release();
  }
}

function lessBusyOfTwo(endpoints: readonly Endpoint[]): Endpoint | undefined {
  const count = endpoints.length;
  if (count < 2) return endpoints[0];
  const at = Math.floor(Math.random() * count);
  const first = endpoints[at] as Endpoint;
  const second = endpoints[(at + 1 + Math.floor(Math.random() * (count - 1))) % count] as Endpoint;
  return second.active < first.active ? second : first;
}
