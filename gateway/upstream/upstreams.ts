import { isDeepStrictEqual } from 'node:util';
import type { GatewayConfig } from '../config.ts';
import { discard } from '../engine/body.ts';
import { causes, localReply } from '../engine/failure.ts';
import type { Handler } from '../engine/filter.ts';
import type { Request } from '../engine/request.ts';
import type { Answer, Cause, Response } from '../engine/response.ts';
import { changedKeys } from '../services/config-changes.ts';
import { SharedBackend, type UpstreamParts } from './backend.ts';
import { Forwarding } from './forwarding.ts';
import { type Affinity, hashKeyOf } from './selection.ts';
import { machineSessionKey } from './session-key.ts';
import { SignIns } from './sign-ins.ts';

/** How long a backend that left the config still serves requests that began on an earlier version. */
const GRACE_MS = 60_000;

function refuse(request: Request, cause: Cause, message: string): Response {
  discard(request.body);
  return localReply(cause, message);
}

/** One Gateway's backends. They outlive config swaps, and each is set up when it is first needed. */
export class Upstreams {
  readonly now: () => number;
  readonly #parts: UpstreamParts;
  readonly #signIns: SignIns;
  readonly #backends = new Map<string, SharedBackend>();
  /** For backends of the present config, so that their routes can share a pipeline. */
  readonly #handlers = new Map<string, Handler>();
  /** Backends that have left, each with the timer that forgets it. */
  readonly #leaving = new Map<string, NodeJS.Timeout>();
  #config: GatewayConfig | undefined;

  constructor(parts: UpstreamParts) {
    this.#parts = parts;
    this.now = parts.services.now;
    this.#signIns = new SignIns(parts.limits);
  }

  get sessionKey(): string {
    return this.#config?.settings.sessionKey ?? machineSessionKey();
  }

  configure(config: GatewayConfig): void {
    const changed = changedKeys(this.#config?.backends ?? {}, config.backends);
    const sameSettings = isDeepStrictEqual(this.#config?.settings, config.settings);
    for (const id of changed) if (config.backends[id] === undefined) this.#retire(id);
    this.#config = config;
    for (const id of sameSettings ? changed : new Set([...changed, ...this.#backends.keys()])) {
      const [backend, next] = [this.#backends.get(id), config.backends[id]];
      if (next === undefined) continue;
      clearTimeout(this.#leaving.get(id));
      this.#leaving.delete(id);
      if (backend !== undefined) backend.update(next, config.settings);
      else if (next.policy?.healthCheck !== undefined) this.#create(id);
    }
  }

  #retire(id: string): void {
    this.#handlers.delete(id);
    const backend = this.shared(id);
    backend?.retire();
    const forget = (): void => {
      backend?.close();
      this.#backends.delete(id);
      this.#leaving.delete(id);
    };
    this.#leaving.set(id, setTimeout(forget, GRACE_MS).unref());
  }

  #create(id: string): SharedBackend | undefined {
    const config = this.#config?.backends[id];
    if (this.#config === undefined || config === undefined) return undefined;
    const backend = new SharedBackend(id, config, this.#config.settings, this.#parts);
    this.#backends.set(id, backend);
    return backend;
  }

  /** The backends that have had a request, or have health checks. */
  get inUse(): ReadonlyMap<string, SharedBackend> {
    return this.#backends;
  }

  shared(id: string): SharedBackend | undefined {
    return this.#backends.get(id) ?? this.#create(id);
  }

  countStandby(id: string): void {
    this.#parts.stats.standbyUses.series(id).value++;
  }

  backend(id: string): Handler {
    const handler = this.#handlers.get(id) ?? ((request: Request) => this.#forward(request, this.shared(id)));
    if (this.#config?.backends[id] !== undefined) this.#handlers.set(id, handler);
    return handler;
  }

  #forward(request: Request, shared: SharedBackend | undefined): Answer {
    if (request.signal.cancelled) return refuse(request, causes.cancelled, 'The request was cancelled');
    if (shared?.config.invalid !== undefined)
      return refuse(request, causes.invalidConfig, "The backend's configuration is not valid");
    const backend = shared && this.#signIns.backendFor(request, shared);
    const affinity = shared && affinityOf(request, shared);
    const endpoint = backend?.pick(affinity, undefined);
    if (backend === undefined || endpoint === undefined)
      return refuse(request, causes.noEndpoints, 'The backend has no ready endpoint');
    if (backend.shared.isFull)
      return refuse(request, causes.backendOverloaded, 'The backend has too many requests in flight');
    return new Promise((resolve) =>
      new Forwarding(request, backend, affinity, this.#parts.stats, resolve).start(endpoint),
    );
  }

  close(): void {
    for (const backend of this.#backends.values()) backend.close();
    for (const timer of this.#leaving.values()) clearTimeout(timer);
  }
}

function affinityOf(request: Request, backend: SharedBackend): Affinity | undefined {
  const { attempts, sessions } = request;
  const hashOn = backend.config.policy?.hashOn;
  if (attempts === undefined && sessions === undefined && hashOn === undefined) return undefined;
  return {
    session: backend.endpointTagged(sessions?.get(backend.id)?.endpoint),
    key: hashOn && hashKeyOf(request, hashOn),
    // A mirror's copy is no attempt of the rule's.
    earlier: attempts?.backends.at(-1) === backend.id ? [...attempts.endpoints] : undefined,
  };
}
