import { setMaxListeners } from 'node:events';
import type { GatewayConfig, JwtRules } from '../../../config.ts';
import type { Services } from '../../../services/services.ts';
import type { Cell, Family } from '../../../services/telemetry/metrics.ts';
import type { KeySetAddress } from './fetch.ts';
import { KeySet, type KeySource } from './key-set.ts';
import { RemoteKeys } from './remote-keys.ts';

/** A policy that may not reach local addresses must not get what another fetched from one. */
function nameOf({ uri, refuseLocalAddresses = false }: KeySetAddress): string {
  return `${refuseLocalAddresses} ${uri}`;
}

/** A process's fetched key sets: one for each `jwksUri` in its configs. They outlive config swaps. */
export class KeySources {
  readonly #remote = new Map<string, RemoteKeys>();
  readonly #fetches: Family<Cell>;
  readonly #now: () => number;
  readonly #closed = new AbortController();

  constructor({ metrics, now }: Pick<Services, 'metrics' | 'now'>) {
    this.#fetches = metrics.counter('hopgate_jwks_fetches_total', "Fetches of issuers' keys", ['outcome']);
    this.#now = now;
    setMaxListeners(0, this.#closed.signal);
  }

  /** Throws where the policy holds a set that is malformed. */
  get(keys: JwtRules['keys']): KeySource {
    if ('jwks' in keys) return new KeySet(keys.jwks);
    const name = nameOf(keys);
    const remote = this.#remote.get(name) ?? new RemoteKeys(keys, this.#fetches, this.#now, this.#closed.signal);
    this.#remote.set(name, remote);
    return remote;
  }

  /** Forgets the sets that none of these configs names. */
  configure(configs: readonly GatewayConfig[]): void {
    if (this.#remote.size === 0) return;
    const unused = new Set(this.#remote.keys());
    for (const { listeners, routes } of configs) {
      const rules = Object.values(routes).flatMap((route) => route.rules);
      for (const policy of [...Object.values(listeners), ...rules].flatMap(({ policies }) => policies.access ?? [])) {
        const keys = 'jwt' in policy ? policy.jwt?.keys : undefined;
        if (keys !== undefined && 'uri' in keys) unused.delete(nameOf(keys));
      }
    }
    for (const name of unused) this.#remote.delete(name);
  }

  close(): void {
    this.#closed.abort();
  }
}
