import type { GatewayConfig, RateLimitPolicy, UsageQuery, UsageReport } from '../../config.ts';
import type { Filter, Handler } from '../../engine/filter.ts';
import { throttledWarning } from '../../services/log.ts';
import type { Services } from '../../services/services.ts';
import { LlmCalls } from '../llm/calls.ts';
import { LeasePools } from './bytes/pools.ts';
import { Census } from './census.ts';
import { Descriptor } from './descriptor.ts';
import { EventSender, type EventSource } from './events/sender.ts';
import { type CountedDescriptor, type Limiter, rateLimitFilter } from './filter.ts';
import { believedBy, descriptorsIn, type InForce } from './in-force.ts';
import { LateCharges } from './late-charges.ts';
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
  filter: Filter;
}

const DEFAULT_DEADLINE_MS = 50;

const warnOfNoLedger = throttledWarning(
  'A ledger needs --redis. Without it limits hold, but no usage is recorded or sent',
);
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
  /**
   * Caches each filter by its last policy, the most specific. The routes that share that one mostly share the others
   * too.
   */
  readonly #filters = new WeakMap<RateLimitPolicy, Made>();
  readonly #workers: number;
  readonly #census: Census | undefined;
  readonly #events: EventSender | undefined;
  #inForce = new Map<string, InForce>();
  #believed = new Map<string, string[]>();

  constructor(services: Services, { redis, deadline, maxBuckets }: RateLimiterOptions = {}) {
    const { metrics, now, workers } = services;
    this.#metrics = rateLimitMetrics(metrics);
    this.#workers = workers?.count ?? 1;
    const memory = new MemoryStore(now, maxBuckets);
    this.#pod = workers === undefined ? memory : new WorkerStore(workers, memory);
    if (redis) {
      const processes = (id: string): number => this.#processesOf(id);
      this.#redis = new RedisStore(redis, {
        deadline: deadline ?? deadlineFromEnvironment(),
        metrics: this.#metrics,
        now,
        processes,
      });
      this.#events = new EventSender(this.#redis.link, metrics);
    }
    const podsOf = (id: string): number => Math.ceil(this.#processesOf(id) / this.#workers);
    const coordinator = new StoreCoordinator(this.#pod, this.#redis, podsOf, now);
    this.#census = this.#redis && new Census(coordinator.sharedSlots);
    this.#limiter = {
      coordinator,
      lateCharges: new LateCharges(),
      pools: new LeasePools(),
      llmCalls: new LlmCalls(metrics),
    };
  }

  /** `backend` gives the handler of one of a Gateway's backends, to which ledger events are sent. */
  configure(configs: readonly GatewayConfig[], backend: (gateway: string, id: string) => Handler): void {
    this.#inForce = descriptorsIn(configs);
    const sharing = new Set<string>();
    const sources: EventSource[] = [];
    this.#believed = new Map();
    for (const { policy, configs: serving } of this.#inForce.values()) {
      if ('invalid' in policy) continue;
      const [config] = serving;
      this.#believed.set(policy.id, believedBy(policy, serving));
      const events = policy.ledger?.events;
      if (policy.scope === 'Shared') sharing.add(config.name);
      if (events !== undefined) {
        const { backend: id = '' } = events;
        const service = config.backends[id];
        sources.push({
          policy,
          events,
          receiver: service && { id, config: service, send: (request) => backend(config.name, id)(request) },
        });
      }
      if (policy.ledger !== undefined && this.#redis === undefined) warnOfNoLedger({ descriptor: policy.id });
    }
    this.#census?.configure(sharing);
    this.#events?.configure(sources);
  }

  /** For one or more policies. */
  filter(policies: readonly RateLimitPolicy[]): Filter {
    const last = policies.at(-1) as RateLimitPolicy;
    const made = this.#filters.get(last);
    const isSame = made?.policies.length === policies.length && made.policies.every((one, i) => one === policies[i]);
    if (isSame) return made.filter;
    const descriptors = policies.map((policy) => this.#digest(policy));
    const filter = rateLimitFilter(descriptors, this.#limiter);
    this.#filters.set(last, { policies, filter });
    return filter;
  }

  /** Waits for the first attempt to reach Redis. An unreachable Redis is no error: `onStoreFailure` covers it. */
  async ready(): Promise<void> {
    await this.#redis?.link.connected;
  }

  /** Rejects with a `UsageError` for a bad query, and with any other error if Redis fails. */
  async usage(query: UsageQuery, configs: readonly GatewayConfig[]): Promise<UsageReport> {
    const policy = findPolicy(query.policy, configs);
    const redis = policy.scope === 'Shared' ? this.#redis : undefined;
    return {
      shared: redis !== undefined,
      buckets: await reportUsage(query, new Descriptor(policy), redis ?? this.#pod),
    };
  }

  /** Finishes computing the charges of the exchanges that have ended. */
  async drain(): Promise<void> {
    const { llmCalls, lateCharges, pools } = this.#limiter;
    llmCalls.stopLingering();
    await Promise.all([lateCharges.drain(), pools.drain()]);
  }

  /** Sends the pending charges to the stores, and closes them. */
  async close(): Promise<void> {
    this.#events?.close();
    await Promise.all([this.#census?.close(), this.#limiter.coordinator.close()]);
    await Promise.all([this.#pod.close(), this.#redis?.close()]);
  }

  #processesOf(id: string): number {
    const config = this.#inForce.get(id)?.configs[0];
    return config === undefined
      ? this.#workers
      : Math.max(config.settings.replicas * this.#workers, this.#census?.of(config.name) ?? 1);
  }

  #digest(policy: RateLimitPolicy): CountedDescriptor {
    let digested = this.#digested.get(policy);
    if (digested === undefined) {
      const counters = new Counters(this.#metrics, policy.id);
      let believed = believedBy(policy, []);
      const descriptor: Descriptor = new Descriptor(policy, {
        onBadCost(problem) {
          counters.add('badCosts');
          warnOfBadCost({ descriptor: policy.id, problem });
        },
        believed: () => {
          // A request may still be on its way when the descriptor has gone.
          believed = this.#believed.get(policy.id) ?? believed;
          return believed;
        },
        latest: () => {
          const latest = this.#inForce.get(policy.id)?.policy ?? policy;
          return 'invalid' in latest ? descriptor : this.#digest(latest).descriptor;
        },
      });
      digested = { descriptor, counters };
      this.#digested.set(policy, digested);
    }
    return digested;
  }
}
