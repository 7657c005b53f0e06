import type { CachePolicy, GatewayConfig, PurgeTarget } from '../../config.ts';
import type { Filter } from '../../engine/filter.ts';
import { changedKeys, configNamed } from '../../services/config-changes.ts';
import { log } from '../../services/log.ts';
import { compileMatches } from '../../services/matches/match.ts';
import type { Services } from '../../services/services.ts';
import { cacheFilter } from './filter.ts';
import { cacheMetrics, OutcomeCounters } from './metrics.ts';
import { parsePurge } from './purge.ts';
import { Purges } from './purges.ts';
import { CachedPaths, isCached } from './request/cached-paths.ts';
import { HitForPass } from './request/hit-for-pass.ts';
import type { CacheContext, CacheState } from './request/transaction.ts';
import { Versions } from './request/versions.ts';
import { invalidating } from './request/writes.ts';
import { Store } from './storage/store.ts';
import type { Tier } from './storage/tier.ts';
import { createTiers, type TierOptions } from './tiers/index.ts';
import { TimeoutError, within } from './waiting.ts';

export { type CacheKeyExplanation, explainCacheKey } from './filter.ts';
export type { DiskOptions } from './tiers/index.ts';

const STALL_TIMEOUT_MS = 10_000;
const LOCK_TIMEOUT_MS = 600_000;
const CLOSE_TIMEOUT_MS = 2000;
/** If the tiers take longer than this to open, the pod becomes ready without them. */
const READY_TIMEOUT_MS = 15_000;

export interface CacheOptions extends TierOptions {
  /** After a fill has received nothing for this long, new requests fetch the body themselves. */
  stallTimeout?: number | undefined;
  /** How long requests wait for another's fetch, where no timeout of the route ends that. */
  lockTimeout?: number | undefined;
}

/** A process's stored responses, which outlive every config swap. docs/internals/architecture.md draws its parts. */
export class Cache {
  readonly #state: CacheState;
  /** The tiers behind memory, nearest first. */
  readonly #tiers: Tier[];
  readonly #filters = new WeakMap<CachePolicy, Filter>();
  readonly #invalidating: Filter;
  #configs: GatewayConfig[] = [];
  #cachedPaths: CachedPaths | undefined;
  #opened: Promise<unknown> | undefined;
  #orders = new Set<string>();

  constructor(services: Services, options: CacheOptions = {}) {
    const { metrics, now, workers } = services;
    const purges = new Purges(workers);
    const [front, ...tiers] = createTiers(services, options, purges);
    purges.tiers = [front, ...tiers];
    this.#tiers = tiers;
    this.#state = {
      front,
      purges,
      now,
      locks: new Map(),
      blockLocks: new Map(),
      hitForPass: new HitForPass(now),
      versions: new Versions(),
      metrics: cacheMetrics(metrics),
      stallTimeout: options.stallTimeout ?? STALL_TIMEOUT_MS,
      lockTimeout: options.lockTimeout ?? LOCK_TIMEOUT_MS,
    };
    this.#invalidating = invalidating(purges, (namespace, path) => {
      if (this.#opened === undefined) return false;
      this.#cachedPaths ??= new CachedPaths(this.#configs);
      return this.#cachedPaths.has(namespace, path);
    });
    metrics.gauge('hopgate_cache_waiting', "Requests waiting for another's fetch", () =>
      [...this.#state.locks.values()].reduce((sum, lock) => sum + lock.waiting, 0),
    );
  }

  get bytes(): number {
    return this.#state.front.used;
  }

  /** Opens the tiers once a route caches, and applies the purge orders that are new in these configs. */
  configure(configs: GatewayConfig[]): void {
    if (
      this.#opened === undefined &&
      configs.some((config) => addsCache(configNamed(config.name, this.#configs), config))
    ) {
      this.#opened = Promise.all(this.#tiers.map((tier) => tier.open?.()));
      // `ready` reports a Redis URL that is invalid.
      this.#opened.catch(() => {});
    }
    this.#configs = configs;
    this.#cachedPaths = undefined;

    const orders = new Set<string>();
    for (const { name, purges } of configs) {
      for (const [key, { namespace, target }] of Object.entries(purges)) {
        const id = `${name} ${key}`;
        orders.add(id);
        if (this.#orders.has(id)) continue;
        try {
          this.#state.purges.applyOrder(id, parsePurge(target, namespace));
        } catch (error) {
          log.warn({ namespace, reason: (error as Error).message }, 'A purge order names nothing');
        }
      }
    }
    this.#orders = orders;
  }

  /** A rule without a policy gets a filter that only invalidates, as another rule may cache the URL that it writes to. */
  filter(policy: CachePolicy | undefined): Filter {
    if (policy === undefined) return this.#invalidating;
    const filter = this.#filters.get(policy) ?? cacheFilter(this.#contextFor(policy));
    this.#filters.set(policy, filter);
    return filter;
  }

  #contextFor(policy: CachePolicy): CacheContext {
    const state = this.#state;
    const tiers = this.#tiers.filter(({ scope }) => scope !== 'fleet' || policy.store === 'Shared');
    return {
      ...state,
      policy,
      store: new Store(state, tiers, policy),
      bypasses: compileMatches(policy.bypass),
      outcomes: new OutcomeCounters(state.metrics, policy.id),
    };
  }

  /** `removed` counts this pod's objects and those that the fleet shares. The other pods follow by themselves. */
  async purge(target: PurgeTarget, namespace?: string): Promise<{ removed: number }> {
    return { removed: await this.#state.purges.purge(parsePurge(target, namespace)) };
  }

  /** Resolves once the tiers have been tried, whether or not they answered. */
  async ready(): Promise<void> {
    if (this.#opened === undefined) return;
    await within(this.#opened, READY_TIMEOUT_MS).catch((error) =>
      error instanceof TimeoutError ? undefined : Promise.reject(error),
    );
  }

  /** Gives writes a moment to finish, so that the process that takes over starts warm. */
  async close(): Promise<void> {
    // The farthest first, as it may bring purges for the nearer ones.
    const flush = async (): Promise<void> => {
      for (const tier of this.#tiers.toReversed()) await tier.flush?.();
    };
    await within(flush(), CLOSE_TIMEOUT_MS).catch(() => {});
    await within(Promise.all(this.#tiers.map((tier) => tier.close?.())), CLOSE_TIMEOUT_MS).catch(() => {});
  }
}

function addsCache(before: GatewayConfig, { listeners, routes }: GatewayConfig): boolean {
  if (Object.values(listeners).some(isCached)) return true;
  return changedKeys(before.routes, routes).some((key) => routes[key]?.rules.some(isCached));
}
