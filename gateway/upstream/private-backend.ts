import type { Http1Pool } from '../protocols/http1/pool.ts';
import { PrivatePool } from '../protocols/http1/private-pool.ts';
import type { Limits } from '../services/limits.ts';
import type { Backend, SharedBackend } from './backend.ts';
import type { Dialler } from './dial.ts';
import { Endpoint } from './endpoint.ts';
import type { Affinity } from './selection.ts';

/** An endpoint with connections for one client alone, in either protocol. It reports health to the shared endpoint. */
class PrivateEndpoint extends Endpoint {
  readonly shared: Endpoint;
  readonly #http1: PrivatePool;

  constructor(shared: Endpoint, dialler: Dialler, limits: Limits) {
    super(shared, shared.health, dialler, limits);
    this.shared = shared;
    this.#http1 = new PrivatePool(() => dialler.dial(shared.host, shared.port, 'http/1.1'), limits, shared.http1);
  }

  override get http1(): Http1Pool {
    return this.#http1;
  }

  override countFailure(): void {
    this.shared.countFailure();
  }

  override begin(): void {
    this.shared.begin();
  }

  override end(): void {
    this.shared.end();
  }

  override close(): void {
    super.close();
    this.#http1.close();
  }
}

/** One client connection's own view of a backend, so that NTLM can never authenticate a pooled connection. */
export class PrivateBackend implements Backend {
  readonly shared: SharedBackend;
  readonly #limits: Limits;
  #endpoint: PrivateEndpoint | undefined;
  #closed = false;

  constructor(shared: SharedBackend, limits: Limits) {
    this.shared = shared;
    this.#limits = limits;
  }

  /** The shared endpoint on which it has its connections. */
  get place(): Endpoint | undefined {
    return this.#endpoint?.shared;
  }

  /** The same endpoint each time, until an attempt on it fails. */
  pick(affinity: Affinity | undefined, tried: readonly object[] | undefined): Endpoint | undefined {
    const present = this.#endpoint;
    const hasFailed = present && (tried?.includes(present.health) || affinity?.earlier?.includes(present.health));
    if (present !== undefined && !hasFailed) return present;
    const next = this.shared.pick(affinity, tried);
    if (next !== undefined && next === present?.shared) return present;
    if (next === undefined) return undefined;
    this.release();
    const endpoint = new PrivateEndpoint(next, this.shared.dialler, this.#limits);
    if (this.#closed) {
      // A cache fill may outlive its client. Its connection opens in this turn, and then lasts for that one request.
      queueMicrotask(() => endpoint.close());
      return endpoint;
    }
    this.#endpoint = endpoint;
    this.shared.track(this);
    return endpoint;
  }

  /** Closes each connection as soon as it is free. The client can sign in again. */
  release(): void {
    this.#endpoint?.close();
    this.#endpoint = undefined;
    this.shared.untrack(this);
  }

  close(): void {
    this.#closed = true;
    this.release();
  }
}
