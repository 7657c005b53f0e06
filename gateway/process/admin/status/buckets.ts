import type { BucketUsage, RateLimitPolicy, UsageQuery } from '../../../config.ts';
import { refillTime, unitOf } from '../../../filters/rate-limit/status.ts';
import { limitsOf } from '../../../filters/rate-limit/usage.ts';
import { describeBucket, isShown } from './bucket-key.ts';
import { hasAll, listing, searchText } from './listing.ts';
import type { BucketRow, BucketsReport } from './report.ts';
import type { BucketSurvey } from './survey.ts';

const MAX_DESCRIPTORS = 10;

export interface BucketSearch {
  /** These two have those of the busiest routes first. */
  all: readonly RateLimitPolicy[];
  matching: readonly RateLimitPolicy[];
  /** As they were typed. */
  words: readonly string[];
  credentialHeaders: readonly string[];
  hasAccounts: boolean;
}

/** A listing has only the 100 that have spent most, so the filter's last word is also looked up as a bucket's value. */
function lookUpOf({ id, entries }: RateLimitPolicy, search: BucketSearch): UsageQuery | undefined {
  const [entry, ...others] = entries.filter(({ source }) => source.type !== 'value');
  const word = search.words.at(-1);
  if (word === undefined || entry === undefined || others.length > 0) return undefined;
  if (!isShown(entry, search.credentialHeaders)) return undefined;
  return { policy: id, entries: { [entry.key]: word.slice(word.indexOf('=') + 1) } };
}

/** A bucket tells only the size of its limit, and overrides of one size may refill at different times. */
function refillOf({ spent, limit }: BucketUsage, policy: RateLimitPolicy, now: number): number | undefined {
  const times = limitsOf(policy).flatMap((each) => (each.burst === limit ? [refillTime(spent, each, now)] : []));
  return new Set(times).size === 1 ? times[0] : undefined;
}

function rowOf(bucket: BucketUsage, policy: RateLimitPolicy, foundAt: number, search: BucketSearch): BucketRow {
  const key = describeBucket(bucket, policy.entries, search.credentialHeaders);
  return {
    policy: policy.id,
    key,
    isAccount:
      search.hasAccounts && policy.entries.some(({ source }) => source.type === 'claim' && source.name === 'sub'),
    spent: bucket.spent,
    limit: bucket.limit,
    left: bucket.remaining,
    credit: bucket.credit ?? 0,
    refillsAt: refillOf(bucket, policy, foundAt),
    unit: unitOf(policy),
    text: searchText(policy.id, key),
  };
}

function fullness({ spent, left }: BucketRow): number {
  return left === null || spent === 0 ? 0 : spent / (spent + left);
}

export function reportBuckets(survey: BucketSurvey, search: BucketSearch): BucketsReport {
  const matching = search.matching.slice(0, MAX_DESCRIPTORS);
  const policies = new Map([...search.all.slice(0, MAX_DESCRIPTORS), ...matching].map((each) => [each.id, each]));
  const rows = new Map<string, BucketRow>();
  const unanswered: string[] = [];
  const times: number[] = [];
  let isSearching = false;
  for (const policy of policies.values()) {
    const lookUp = lookUpOf(policy, search);
    const listed = survey.latest({ policy: policy.id });
    if (listed !== undefined) times.push(listed.at);
    if (listed !== undefined && listed.buckets === undefined) unanswered.push(policy.id);
    const lookedUp = lookUp && survey.latest(lookUp);
    isSearching ||= lookUp !== undefined && lookedUp === undefined;
    for (const finding of [lookedUp, listed]) {
      for (const bucket of finding?.buckets?.filter(({ spent, credit }) => spent > 0 || credit) ?? [])
        rows.set(`${policy.id} ${bucket.key}`, rowOf(bucket, policy, finding?.at ?? 0, search));
    }
  }
  const fullest = [...rows.values()].sort((a, b) => fullness(b) - fullness(a) || (a.text < b.text ? -1 : 1));
  const isWanted = ({ text, policy }: BucketRow): boolean =>
    search.words.some((word) => hasAll(text, [word])) || matching.some(({ id }) => id === policy);
  const list = (ofAccounts: boolean) =>
    listing(
      fullest.filter(({ isAccount }) => isAccount === ofAccounts),
      fullness,
      isWanted,
    );
  return {
    ...list(false),
    accounts: search.hasAccounts ? list(true) : undefined,
    descriptors: search.all.length,
    surveyed: times.length,
    foundAt: times.length === 0 ? undefined : Math.min(...times),
    unanswered,
    isSearching,
  };
}
