import type { BucketUsage, GatewayConfig, Limit, RateLimitPolicy, UsageQuery } from '../../config.ts';
import type { Identity } from '../../engine/identity.ts';
import type { BalanceStore } from './balances.ts';
import { EPSILON, rateOf, type Spending } from './bucket.ts';
import { periodAt } from './calendar.ts';
import type { Descriptor } from './descriptor.ts';
import { valueFor } from './entries.ts';
import { descriptorsIn } from './in-force.ts';
import { BUCKET_KEY, foreignKey, isDigest, isOverflowKey, splitKey, valuesIn } from './keys.ts';

/** The query is invalid. The store has not failed. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

/** The entry that names the namespace which verified the caller, where the descriptor does not trust that namespace. */
const NAMESPACE_ENTRY = '@namespace';

export function findPolicy(id: string, configs: readonly GatewayConfig[]): RateLimitPolicy {
  const policy = descriptorsIn(configs).get(id)?.policy;
  if (policy === undefined)
    throw new UsageError(`No route or listener that is served here has the RateLimitDescriptor ${id}`);
  if ('invalid' in policy) throw new UsageError(`The RateLimitDescriptor ${id} is invalid: ${policy.invalid}`);
  return policy;
}

/** Finds the bucket for entry values as a client sends them. A digest from a listing may stand for them. */
export function locate(
  descriptor: Descriptor,
  all: Record<string, string>,
  claims?: Record<string, string>,
): { key: string; tier?: number } {
  const { [NAMESPACE_ENTRY]: namespace, ...given } = all;
  if (namespace !== undefined) return { key: foreignKey(namespace, locate(descriptor, given).key), tier: 0 };
  const { id, entries } = descriptor.policy;
  const keys = entries.map(({ key }) => key);
  const unknown = Object.keys(given).find((key) => !keys.includes(key));
  const known = keys.length === 0 ? 'it has none' : `it has ${keys.join(', ')}`;
  if (unknown !== undefined) throw new UsageError(`${id} has no entry ${JSON.stringify(unknown)}; ${known}`);
  const digest = Object.values(given).find(isDigest);
  if (digest !== undefined) return { key: digest };
  const values = entries.map(({ key, source }) => {
    if (source.type === 'value' && !Object.hasOwn(given, key)) return source.value;
    if (!Object.hasOwn(given, key)) throw new UsageError(`A bucket of ${id} needs a value for ${key} too; ${known}`);
    return valueFor(source, given[key] as string);
  });
  const identity: Identity | undefined = claims && {
    policy: id,
    method: 'api_key',
    claims,
  };
  const { key, tier } = descriptor.bucketOf(values, identity);
  return claims === undefined
    ? { key, tier: hasPlans(descriptor.policy) ? undefined : tier.index }
    : { key, tier: tier.index };
}

function hasPlans({ overrides }: RateLimitPolicy): boolean {
  return overrides.some(({ claims }) => claims !== undefined);
}

export function limitsOf({ limit, overrides }: RateLimitPolicy): Limit[] {
  return [limit, ...overrides.map((override) => override.limit)];
}

/**
 * Infers the limit of a bucket whose key is a digest. An override that names every entry can be hashed and compared;
 * for the others the stored rate is a hint.
 */
function limitBehind(descriptor: Descriptor, { key, rate }: Spending): Limit | undefined {
  const { entries, limit, overrides } = descriptor.policy;
  const possible = [limit];
  for (const override of overrides) {
    const isWhole =
      override.claims === undefined &&
      entries.every((entry) => entry.source.type === 'value' || Object.hasOwn(override.entries, entry.key));
    const bucket = isWhole ? locate(descriptor, override.entries) : undefined;
    if (bucket?.key === key) return limitsOf(descriptor.policy)[bucket.tier ?? 0];
    if (!isWhole) possible.push(override.limit);
  }
  const likely =
    possible.length === 1 || rate === undefined ? possible : possible.filter((each) => rateOf(each) === rate);
  return likely.every(({ burst }) => burst === likely[0]?.burst) ? likely[0] : undefined;
}

/** Header values hold one character for each byte, which is mostly UTF-8. */
function readable(value: string | undefined): string | null {
  if (value === undefined || !/^[\0-\xff]*$/.test(value)) return value ?? null;
  const decoded = Buffer.from(value, 'latin1').toString();
  return decoded.includes('\ufffd') ? value : decoded;
}

function valuesOf({ entries }: RateLimitPolicy, key: string): (string | undefined)[] | undefined {
  return isDigest(key) || isOverflowKey(key) ? undefined : entries.length === 0 ? [] : valuesIn(key);
}

/** As `BucketUsage.entries`. */
export function entriesOf(policy: RateLimitPolicy, whole: string): BucketUsage['entries'] {
  const { namespace, key } = splitKey(whole);
  const values = valuesOf(policy, key);
  const entries = policy.entries.map((entry, i) => [entry.key, values === undefined ? key : readable(values[i])]);
  return Object.fromEntries(namespace === undefined ? entries : [[NAMESPACE_ENTRY, namespace], ...entries]);
}

function tierOf(descriptor: Descriptor, { key, rate, burst }: Spending): number | undefined {
  if (isOverflowKey(key)) return Number(key.slice(1));
  if (splitKey(key).namespace !== undefined) return 0;
  const wasLast = (limit: Limit): boolean => rateOf(limit) === rate && limit.burst === (burst ?? limit.burst);
  const last = hasPlans(descriptor.policy) ? limitsOf(descriptor.policy).findIndex(wasLast) : -1;
  if (last !== -1) return last;
  const values = valuesOf(descriptor.policy, key);
  return values && descriptor.bucketOf(values).tier.index;
}

function describeBucket(
  descriptor: Descriptor,
  spending: Spending,
  tier: number | undefined = tierOf(descriptor, spending),
): BucketUsage {
  const { policy } = descriptor;
  const { key, written, credit = 0 } = spending;
  const limit = tier === undefined ? limitBehind(descriptor, spending) : limitsOf(policy)[tier];
  const isOver = limit?.resets && written && written.at < periodAt(limit.resets, written.now).start;
  const { spent = 0, drawn = 0 } = isOver ? {} : spending;
  const usable = limit?.resets === undefined ? 0 : Math.max(0, credit);
  return {
    key,
    entries: entriesOf(policy, key),
    limit: limit?.burst ?? null,
    remaining: limit === undefined ? null : Math.floor(Math.max(0, limit.burst - spent) + usable + EPSILON),
    spent: Math.max(0, Math.ceil(spent + drawn - EPSILON)),
    ...(credit !== 0 && { credit }),
  };
}

/** The bucket that a query names. There is no key if it names none and the descriptor has more than one. */
export function bucketAsked(
  descriptor: Descriptor,
  query: Omit<UsageQuery, 'policy'>,
): { key?: string; tier?: number } {
  const hasOneBucket = descriptor.policy.entries.every(({ source }) => source.type === 'value');
  const given = query.entries ?? (hasOneBucket && query.key === undefined ? {} : undefined);
  const { key, tier } =
    given === undefined ? { key: query.key, tier: undefined } : locate(descriptor, given, query.claims);
  if (key !== undefined && !BUCKET_KEY.test(key))
    throw new UsageError(`No bucket can have the key ${JSON.stringify(key)}`);
  return { key, tier };
}

export async function reportUsage(
  query: UsageQuery,
  descriptor: Descriptor,
  store: BalanceStore,
): Promise<BucketUsage[]> {
  const { id, entries, limit } = descriptor.policy;
  const ofSlots = limit.concurrent === true;
  const { key, tier } = bucketAsked(descriptor, query);
  if (query.reset) {
    if (ofSlots) throw new UsageError(`${id} counts requests in flight, whose slots are free again when they end`);
    if (key === undefined)
      throw new UsageError(`Name the bucket to refill, by its ${entries.map((entry) => entry.key).join(', ')}`);
    await store.reset(id, key);
  }
  const found = await store.spending(id, ofSlots, key);
  if (key === undefined) return found.map((spending) => describeBucket(descriptor, spending));
  return [describeBucket(descriptor, found[0] ?? { key, spent: 0 }, tier)];
}
