import type { CachePolicy, GatewayConfig, Policies, PurgeTarget } from '../../config.ts';
import type { Filter } from '../../engine/filter.ts';
import { changedKeys, configNamed } from '../../services/config-changes.ts';
import { compileMatches } from '../../services/matches/match.ts';
import type { Services } from '../../services/services.ts';
import { log } from '../../services/telemetry/log.ts';
import { Late, within } from './deadline.ts';
import { DISK_TIMEOUT_MS } from './disk/link.ts';
import type { DiskOptions } from './disk/manager.ts';
import { DiskStore } from './disk/store.ts';
import { cacheFilter } from './filter.ts';
import { HitForPass } from './hit-for-pass.ts';
import { CacheLocks } from './locks.ts';
import { MemoryStore } from './memory/store.ts';
import { type CacheMetrics, cacheMetrics, OutcomeCounters } from './metrics.ts';
import { parsePurge } from './purge.ts';
import { Purges } from './purges.ts';
import { RedisLink } from './redis/link.ts';
import { SharedStore } from './redis/store.ts';
import type { CacheContext } from './transaction.ts';

export { type CacheKeyExplanation, explainCacheKey } from './filter.ts';

export const DEFAULT_CACHE_MEMORY = 256 << 20;
const LOOKUP_TIMEOUT_MS = 250;
const PATIENCE_MS = 10_000;
const LONGEST_WAIT_MS = 600_000;
const CLOSE_TIMEOUT_MS = 2000;
/** A pod whose disk takes longer to be read begins without it. */
const READY_TIMEOUT_MS = 15_000;

export interface CacheOptions {
  redis?: string | undefined;
  /** Bytes, for the whole pod. */
  memory?: number | undefined;
  disk?: DiskOptions | undefined;
  /** How long a use of the disk may take before it counts as a miss. */
  diskTimeout?: number | undefined;
  /** How long a request waits for Redis before it counts as a miss. */
  lookupTimeout?: number | undefined;
  /** How long new requests join a body that stands still. */
  patience?: number | undefined;
  /** How long requests wait for the head of another's response, where no timeout of the route ends that fetch. */
  longestWait?: number | undefined;
}

/** A process's stored responses, which outlive every config swap. */
export class Cache {
  readonly #now: () => number;
  readonly #patience: number;
  readonly #longestWait: number;
  readonly #metrics: CacheMetrics;
  readonly #memory: MemoryStore;
  readonly #locks: CacheLocks;
  readonly #hitForPass: HitForPass;
  readonly #purges: Purges;
  readonly #redis: RedisLink | undefined;
  readonly #shared: SharedStore | undefined;
  readonly #disk: DiskStore | undefined;
  readonly #filters = new WeakMap<CachePolicy, Filter>();
  #configs: GatewayConfig[] = [];
  #isInUse = false;
  #orders = new Set<string>();

  constructor({ metrics, now, workers }: Services, options: CacheOptions = {}) {
    const capacity = Math.floor((options.memory ?? DEFAULT_CACHE_MEMORY) / (workers?.count ?? 1));
    this.#now = now;
    this.#patience = options.patience ?? PATIENCE_MS;
    this.#longestWait = options.longestWait ?? LONGEST_WAIT_MS;
    this.#metrics = cacheMetrics(metrics);
    this.#locks = new CacheLocks();
    this.#hitForPass = new HitForPass(now);
    const memory = new MemoryStore(capacity, now, this.#metrics.evictions);
    const lookupTimeout = options.lookupTimeout ?? LOOKUP_TIMEOUT_MS;
    const redis =
      options.redis === undefined ? undefined : new RedisLink(options.redis, this.#metrics.redisErrors, lookupTimeout);
    const purges = new Purges(memory, workers, redis, this.#metrics.purged);
    const timeout = options.diskTimeout ?? DISK_TIMEOUT_MS;
    const errors = this.#metrics.diskErrors;
    const disk = options.disk && new DiskStore(options.disk, { memory, purges, workers, now, timeout, errors });
    purges.disk = disk;
    if (purges.log !== undefined) purges.log.bookmark = disk;
    else if (disk !== undefined) disk.caughtUp = true;
    this.#disk = disk;
    this.#memory = memory;
    this.#redis = redis;
    this.#purges = purges;
    this.#shared = redis && purges.log && new SharedStore({ redis, log: purges.log, purges, memory, now });
    metrics.gauge('hopgate_cache_bytes', 'Memory held by entries, fills and bodies being read', () => memory.used);
    metrics.gauge('hopgate_cache_budget_bytes', 'Memory that the cache may hold', () => capacity);
    metrics.gauge('hopgate_cache_waiting', "Requests waiting for another's fetch", () => this.#locks.waiting);
    metrics.gauge('hopgate_cache_entries', 'Entries in memory', () => memory.size);
    // The workers' gauges are added up, and they share one disk.
    const part = 1 / (workers?.count ?? 1);
    metrics.gauge('hopgate_cache_disk_bytes', 'Disk space held by objects', () => (disk?.usage.bytes ?? 0) * part);
    metrics.gauge('hopgate_cache_disk_objects', 'Objects on the disk', () => (disk?.usage.objects ?? 0) * part);
  }

  get bytes(): number {
    return this.#memory.used;
  }

  /** Joins the fleet's purges once there is a policy, and carries out the orders that the last configs did not have. */
  configure(configs: GatewayConfig[]): void {
    const purgeLog = this.#purges.log;
    // A gateway that caches nothing leaves Redis alone. A URL that cannot work is for `ready` to report.
    const bringsCache = (config: GatewayConfig): boolean => addsCache(configNamed(config.name, this.#configs), config);
    if (!this.#isInUse && configs.some(bringsCache)) {
      this.#isInUse = true;
      purgeLog?.follow().catch(() => {});
      this.#disk?.prepare();
    }
    this.#configs = configs;

    const orders = new Set<string>();
    for (const { name, purges } of configs) {
      for (const [key, { namespace, target }] of Object.entries(purges)) {
        const id = `${name} ${key}`;
        orders.add(id);
        if (this.#orders.has(id)) continue;
        try {
          this.#purges.obey(id, parsePurge(target, namespace));
        } catch (error) {
          log.warn({ namespace, reason: (error as Error).message }, 'A purge order names nothing');
        }
      }
    }
    this.#orders = orders;
  }

  filter(policy: CachePolicy): Filter {
    const filter = this.#filters.get(policy) ?? cacheFilter(this.#contextFor(policy));
    this.#filters.set(policy, filter);
    return filter;
  }

  #contextFor(policy: CachePolicy): CacheContext {
    const shared = policy.store === 'Shared' ? this.#shared : undefined;
    return {
      policy,
      bypasses: compileMatches(policy.bypass),
      outcomes: new OutcomeCounters(this.#metrics, policy.id),
      memory: this.#memory,
      shared,
      disk: this.#disk,
      tiers: [this.#disk, shared].filter((tier) => tier !== undefined),
      locks: this.#locks,
      hitForPass: this.#hitForPass,
      patience: this.#patience,
      longestWait: this.#longestWait,
      purges: this.#purges,
      metrics: this.#metrics,
      now: this.#now,
    };
  }

  /** `removed` counts this pod's entries and those in Redis. The other pods follow by themselves. */
  async purge(target: PurgeTarget, namespace?: string): Promise<{ removed: number }> {
    return { removed: await this.#purges.purge(parsePurge(target, namespace)) };
  }

  /** Resolves once Redis and the disk have been tried, whether or not they answered. */
  async ready(): Promise<void> {
    const tried = Promise.all([this.#purges.log?.following, this.#disk?.opened]);
    await within(tried, READY_TIMEOUT_MS).catch((error) => (error instanceof Late ? undefined : Promise.reject(error)));
  }

  /** Gives writes a moment to finish, so that the process that takes over starts warm. */
  async close(): Promise<void> {
    // The log's reply comes after those to the invalidations that were sent before it.
    const redis = this.#shared?.available ? [this.#shared.settled(), this.#purges.log?.catchUp()] : [];
    const settled = Promise.allSettled(redis).then(() => this.#disk?.settled());
    await within(settled, CLOSE_TIMEOUT_MS).catch(() => {});
    this.#disk?.close();
    this.#purges.log?.close();
    this.#redis?.close();
  }
}

function addsCache(before: GatewayConfig, { listeners, routes }: GatewayConfig): boolean {
  const cached = ({ policies }: { policies: Policies }) => policies.cache !== undefined;
  if (Object.values(listeners).some(cached)) return true;
  return changedKeys(before.routes, routes).some((key) => routes[key]?.rules.some(cached));
}
