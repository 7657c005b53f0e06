// The one place that knows which tiers there are.
import type { Services } from '../../../services/services.ts';
import type { Purges } from '../purges.ts';
import type { FrontTier, Tier } from '../storage/tier.ts';
import { type DiskOptions, DiskTier } from './disk/tier.ts';
import { MemoryTier } from './memory.ts';
import { RedisTier } from './redis/tier.ts';

export type { DiskOptions };

const DEFAULT_MEMORY_BYTES = 256 << 20;
const DISK_TIMEOUT_MS = 1000;
const LOOKUP_TIMEOUT_MS = 250;

export interface TierOptions {
  /** Bytes, for the whole pod. */
  memory?: number | undefined;
  disk?: DiskOptions | undefined;
  redis?: string | undefined;
  /** Whether that Redis holds balances too. */
  sharesRedis?: boolean | undefined;
  /** How long the disk may give no answer before it counts as a miss. */
  diskTimeout?: number | undefined;
  /** How long Redis may give no answer before it counts as a miss. */
  lookupTimeout?: number | undefined;
}

/** Memory, then the disk, then Redis. */
export function createTiers(services: Services, options: TierOptions, purges: Purges): [FrontTier, ...Tier[]] {
  const { diskTimeout = DISK_TIMEOUT_MS, lookupTimeout = LOOKUP_TIMEOUT_MS } = options;
  const budget = Math.floor((options.memory ?? DEFAULT_MEMORY_BYTES) / (services.workers?.count ?? 1));
  const hasLog = options.redis !== undefined;
  const disk = options.disk && new DiskTier(options.disk, services, { budget, timeout: diskTimeout, hasLog });
  const redis =
    options.redis === undefined
      ? undefined
      : new RedisTier(options.redis, services, {
          budget,
          timeout: lookupTimeout,
          purges,
          bookmark: disk,
          isShared: options.sharesRedis === true,
        });
  return [
    new MemoryTier(budget, services.now, services.metrics),
    ...[disk, redis].filter((tier) => tier !== undefined),
  ];
}
