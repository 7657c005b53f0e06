import type { GatewayConfig, RateLimitPolicy, UsageQuery, UsageReport } from '../../config.ts';
import type { Filter } from '../../engine/filter.ts';
import type { Route } from '../../engine/route.ts';
import type { Services } from '../../services/services.ts';
import { throttledWarning } from '../../services/telemetry/log.ts';
import { LeasePools } from './bytes/pools.ts';
import { Descriptor } from './descriptor.ts';
import { type CountedDescriptor, type Limiter, rateLimitFilter } from './filter.ts';
import { LateCharges } from './late-charges.ts';
import { LlmCalls } from './llm/calls.ts';
import { Counters, type RateLimitMetrics, rateLimitMetrics } from './metrics.ts';
import { StoreCoordinator } from './store-coordinator.ts';
import { MemoryStore } from './stores/memory.ts';
import { RedisStore } from './stores/redis.ts';
import { WorkerStore } from './stores/workers.ts';
import { findPolicy, reportUsage } from './usage.ts';

export { type BucketExplanation, explainBuckets } from './explain.ts';
export { bucketService } from './stores/workers.ts';

export interface RateLimiterOptions {
  /** A Redis URL. Without one, every bucket is the pod's own. */
  redis?: string | undefined;
  /** How long a decision waits for Redis, in milliseconds. */
  deadline?: number;
  /** How many buckets one descriptor may keep in memory. */
  maxBuckets?: number;
}

interface Made {
  policies: readonly RateLimitPolicy[];
  gateway: string;
  filter: Filter;
}

const DEFAULT_DEADLINE_MS = 50;

const warnOfBadCost = throttledWarning('A rate limit cost could not be charged as it was given');

function deadlineFromEnvironment(): number {
  const text = process.env.HOPGATE_REDIS_DEADLINE_MS;
  if (!text) return DEFAULT_DEADLINE_MS;
  if (!/^[1-9]\d{0,4}$/.test(text)) throw new Error('HOPGATE_REDIS_DEADLINE_MS must be a whole number from 1 to 99999');
  return Number(text);
}

/** A process's rate limiting. Balances live here or in Redis, so they outlast every config. */
export class RateLimiter {
  readonly #metrics: RateLimitMetrics;
  readonly #pod: MemoryStore | WorkerStore;
  readonly #redis: RedisStore | undefined;
  readonly #limiter: Limiter;
  readonly #digested = new WeakMap<RateLimitPolicy, CountedDescriptor>();
  /** The latest filter that ends with each policy, which is the most specific. The routes of one policy mostly have the same others too. */
  readonly #filters = new WeakMap<RateLimitPolicy, Made>();
  #replicas = new Map<string, number>();

  constructor(services: Services, { redis, deadline, maxBuckets }: RateLimiterOptions = {}) {
    this.#metrics = rateLimitMetrics(services.metrics);
    const memory = new MemoryStore(services.now, maxBuckets);
    this.#pod = services.workers === undefined ? memory : new WorkerStore(services.workers, memory);
    if (redis) this.#redis = new RedisStore(redis, deadline ?? deadlineFromEnvironment(), this.#metrics, services.now);
    this.#limiter = {
      coordinator: new StoreCoordinator(
        this.#pod,
        this.#redis,
        (gateway) => this.#replicas.get(gateway) ?? 1,
        services.now,
      ),
      lateCharges: new LateCharges(),
      pools: new LeasePools(),
      llmCalls: new LlmCalls(services.metrics),
    };
  }

  configure(configs: readonly GatewayConfig[]): void {
    this.#replicas = new Map(configs.map(({ name, settings }) => [name, settings.replicas]));
  }

  /** For one or more policies. */
  filter(policies: readonly RateLimitPolicy[], { gateway }: Route): Filter {
    const last = policies.at(-1) as RateLimitPolicy;
    const made = this.#filters.get(last);
    const isSame = made?.policies.length === policies.length && made.policies.every((one, i) => one === policies[i]);
    if (isSame && made.gateway === gateway) return made.filter;
    const descriptors = policies.map((policy) => this.#digest(policy));
    const filter = rateLimitFilter(descriptors, gateway, this.#limiter);
    this.#filters.set(last, { policies, gateway, filter });
    return filter;
  }

  /** Waits for the first attempt to reach Redis. A Redis that is away is no error: `onStoreFailure` covers it. */
  async ready(): Promise<void> {
    await this.#redis?.ready();
  }

  /** Rejects with a `UsageError` where the question is at fault, and otherwise where Redis is. */
  async usage(query: UsageQuery, configs: readonly GatewayConfig[]): Promise<UsageReport> {
    const policy = findPolicy(query.policy, configs);
    const redis = policy.scope === 'Shared' ? this.#redis : undefined;
    return {
      shared: redis !== undefined,
      buckets: await reportUsage(query, this.#digest(policy).descriptor, redis ?? this.#pod),
    };
  }

  /** Works out the charges of the exchanges that have ended. */
  async drain(): Promise<void> {
    const { llmCalls, lateCharges, pools } = this.#limiter;
    llmCalls.stopLingering();
    await Promise.all([lateCharges.drain(), pools.drain()]);
  }

  /** Delivers those charges. */
  async close(): Promise<void> {
    await this.#limiter.coordinator.close();
    await Promise.all([this.#pod.close(), this.#redis?.close()]);
  }

  #digest(policy: RateLimitPolicy): CountedDescriptor {
    let digested = this.#digested.get(policy);
    if (digested === undefined) {
      const counters = new Counters(this.#metrics, policy.id);
      const descriptor = new Descriptor(policy, (problem) => {
        counters.add('badCosts');
        warnOfBadCost({ descriptor: policy.id, problem });
      });
      digested = { descriptor, counters };
      this.#digested.set(policy, digested);
    }
    return digested;
  }
}
