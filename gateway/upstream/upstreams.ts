import { isDeepStrictEqual } from 'node:util';
import type { BackendCredentials, GatewayConfig } from '../config.ts';
import { discard } from '../engine/body.ts';
import { type Cause, causes, localReply } from '../engine/failure.ts';
import type { Answer, Filter, Handler } from '../engine/filter.ts';
import type { Request, Response } from '../engine/message.ts';
import { changedKeys } from '../services/config-changes.ts';
import type { Limits } from '../services/limits.ts';
import { SharedBackend } from './backend.ts';
import { Forwarding } from './forwarding.ts';
import { SignIns } from './sign-ins.ts';
import type { UpstreamStats } from './stats.ts';

/** How long a backend that left the config still serves requests that began on an earlier version. */
const GRACE_MS = 60_000;

function refuse(request: Request, cause: Cause, message: string): Response {
  discard(request.body);
  return localReply(cause, message);
}

/** Makes the last filter before a backend, which runs for each attempt. It must not throw. */
export type CredentialFilter = (credentials: BackendCredentials) => Filter;

/** One Gateway's backends. They outlive config swaps, and each is set up at its first request. */
export class Upstreams {
  readonly #limits: Limits;
  readonly #stats: UpstreamStats;
  readonly #now: () => number;
  readonly #signIns: SignIns;
  readonly #backends = new Map<string, SharedBackend>();
  /** For backends of the present config, so that their routes can share a pipeline. */
  readonly #handlers = new Map<string, Handler>();
  /** Backends that have left, each with the timer that forgets it. */
  readonly #leaving = new Map<string, NodeJS.Timeout>();
  readonly #credentialFilter: CredentialFilter;
  readonly #lastFilters = new WeakMap<SharedBackend, { credentials: BackendCredentials; filter: Filter }>();
  #config: GatewayConfig | undefined;

  constructor(limits: Limits, stats: UpstreamStats, now: () => number, credentialFilter: CredentialFilter) {
    this.#credentialFilter = credentialFilter;
    this.#limits = limits;
    this.#stats = stats;
    this.#now = now;
    this.#signIns = new SignIns(limits);
  }

  configure(config: GatewayConfig): void {
    const changed = changedKeys(this.#config?.backends ?? {}, config.backends);
    const sameCertificate = this.#config?.settings.backendCertificate === config.settings.backendCertificate;
    for (const id of changed) if (config.backends[id] === undefined) this.#retire(id);
    this.#config = config;
    for (const id of sameCertificate ? changed : this.#backends.keys()) {
      const [backend, next] = [this.#backends.get(id), config.backends[id]];
      if (backend === undefined || next === undefined) continue;
      clearTimeout(this.#leaving.get(id));
      this.#leaving.delete(id);
      backend.update(next, config.settings.backendCertificate);
    }
  }

  #retire(id: string): void {
    this.#handlers.delete(id);
    const backend = this.shared(id);
    const forget = (): void => {
      backend?.close();
      this.#backends.delete(id);
      this.#leaving.delete(id);
    };
    this.#leaving.set(id, setTimeout(forget, GRACE_MS).unref());
  }

  #create(id: string): SharedBackend | undefined {
    const config = this.#config?.backends[id];
    if (config === undefined) return undefined;
    const backend = new SharedBackend(config, this.#config?.settings.backendCertificate, this.#limits, this.#now);
    this.#backends.set(id, backend);
    return backend;
  }

  /** Those that have had a request. */
  get inUse(): ReadonlyMap<string, SharedBackend> {
    return this.#backends;
  }

  shared(id: string): SharedBackend | undefined {
    return this.#backends.get(id) ?? this.#create(id);
  }

  backend(id: string): Handler {
    const handler = this.#handlers.get(id) ?? ((request: Request) => this.#send(request, this.shared(id)));
    if (this.#config?.backends[id] !== undefined) this.#handlers.set(id, handler);
    return handler;
  }

  #send(request: Request, shared: SharedBackend | undefined): Answer {
    const credentials = shared?.config.policy?.credentials;
    if (shared === undefined || credentials === undefined) return this.#forward(request, shared);
    const known = this.#lastFilters.get(shared);
    const filter =
      known && isDeepStrictEqual(known.credentials, credentials) ? known.filter : this.#credentialFilter(credentials);
    this.#lastFilters.set(shared, { credentials, filter });
    return filter(request, (sent) => this.#forward(sent, shared));
  }

  #forward(request: Request, shared: SharedBackend | undefined): Answer {
    if (request.signal.cancelled) return refuse(request, causes.cancelled, 'The request was cancelled');
    if (shared?.config.invalid !== undefined)
      return refuse(request, causes.invalidConfig, "The backend's configuration is not valid");
    const backend = shared && this.#signIns.backendFor(request, shared);
    const endpoint = backend?.pick(undefined);
    if (backend === undefined || endpoint === undefined)
      return refuse(request, causes.noEndpoints, 'The backend has no ready endpoint');
    if (backend.active >= this.#limits.backendRequests) {
      return refuse(request, causes.backendOverloaded, 'The backend has too many requests in flight');
    }
    return new Promise((resolve) => new Forwarding(request, backend, this.#stats, resolve).start(endpoint));
  }

  close(): void {
    for (const backend of this.#backends.values()) backend.close();
    for (const timer of this.#leaving.values()) clearTimeout(timer);
  }
}
