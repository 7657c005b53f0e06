import { setImmediate as nextTurn } from 'node:timers/promises';
import type { RateLimitPolicy, UsageQuery, UsageReport } from '../../../config.ts';
import { describeBucket } from './bucket-key.ts';
import type { BucketRow, BucketsReport } from './report.ts';

export const MAX_DESCRIPTORS = 10;
const MAX_BUCKETS = 12;
/** A survey walks all of a descriptor's buckets, and in Redis all keys. So it rests 20 times as long as it took. */
const REST_FACTOR = 20;
const LEAST_REST_MS = 500;

type Ask = (query: UsageQuery) => Promise<UsageReport>;

function fullness({ spent, limit }: BucketRow): number {
  return limit === null ? 0 : spent / Math.max(limit, 1);
}

function unitOf({ cost }: RateLimitPolicy): BucketRow['unit'] {
  return 'format' in cost && cost.format.name.startsWith('BYTES_') ? 'bytes' : 'tokens';
}

/** Finds the fullest buckets in the background, so that the page never waits for Redis. */
export class BucketSurvey {
  readonly #ask: Ask;
  /** By descriptor. Unset for one whose store did not answer. */
  #found = new Map<string, BucketRow[] | undefined>();
  #restsUntil = 0;

  constructor(ask: Ask) {
    this.#ask = ask;
  }

  /** What the last survey found of the first of these descriptors. It starts the next when that is due. */
  latest(all: readonly RateLimitPolicy[], credentialHeaders: readonly string[]): BucketsReport {
    const policies = all.slice(0, MAX_DESCRIPTORS);
    if (performance.now() >= this.#restsUntil) void this.#survey(policies, credentialHeaders);
    const ids = policies.map(({ id }) => id).filter((id) => this.#found.has(id));
    const rows = ids.flatMap((id) => this.#found.get(id) ?? []).sort((a, b) => fullness(b) - fullness(a));
    return {
      rows: rows.slice(0, MAX_BUCKETS),
      descriptors: all.length,
      surveyed: ids.length,
      unanswered: ids.filter((id) => this.#found.get(id) === undefined),
    };
  }

  async #survey(policies: readonly RateLimitPolicy[], credentialHeaders: readonly string[]): Promise<void> {
    let worked = 0;
    this.#restsUntil = Number.POSITIVE_INFINITY;
    const found = new Map<string, BucketRow[] | undefined>();
    for (const policy of policies) {
      // Buckets in memory are read without a wait, and traffic gets its turn between descriptors.
      await nextTurn();
      const startedAt = performance.now();
      // The error is not shown, as it may name where Redis is and how to sign in.
      const rows = await this.#rowsOf(policy, credentialHeaders).catch(() => undefined);
      if (rows !== undefined) worked += performance.now() - startedAt;
      found.set(policy.id, rows);
    }
    this.#found = found;
    this.#restsUntil = performance.now() + Math.max(LEAST_REST_MS, REST_FACTOR * worked);
  }

  async #rowsOf(policy: RateLimitPolicy, credentialHeaders: readonly string[]): Promise<BucketRow[]> {
    const { buckets } = await this.#ask({ policy: policy.id });
    return buckets
      .filter(({ spent }) => spent > 0)
      .map((bucket) => ({
        policy: policy.id,
        key: describeBucket(bucket, policy, credentialHeaders),
        spent: bucket.spent,
        limit: bucket.limit,
        unit: unitOf(policy),
      }));
  }
}
