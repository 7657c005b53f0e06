import type { BucketUsage, GatewayConfig, Limit, RateLimitPolicy, UsageQuery } from '../../config.ts';
import { EPSILON, rateOf, type Spending } from './bucket.ts';
import type { Descriptor } from './descriptor.ts';
import { valueFor } from './entries.ts';
import { isDigest, isOverflowKey, valuesIn } from './keys.ts';
import type { Balances } from './stores/balances.ts';

/** The question is at fault, and not the store. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

export function findPolicy(id: string, configs: readonly GatewayConfig[]): RateLimitPolicy {
  const holders = configs.flatMap(({ listeners, routes }) => [
    ...Object.values(listeners),
    ...Object.values(routes).flatMap(({ rules }) => rules),
  ]);
  const policy = holders.flatMap(({ policies }) => policies.rateLimits ?? []).find((each) => each.id === id);
  if (policy === undefined)
    throw new UsageError(`No route or listener that is served here has the RateLimitDescriptor ${id}`);
  if ('invalid' in policy) throw new UsageError(`The RateLimitDescriptor ${id} is invalid: ${policy.invalid}`);
  return policy;
}

/** The bucket of those values, as a client sends them. A digest from a listing may stand for them. */
export function locate(descriptor: Descriptor, given: Record<string, string>): { key: string; tier?: number } {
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
  const { key, tier } = descriptor.bucketOf(values);
  return { key, tier: tier.index };
}

function limitsOf({ limit, overrides }: RateLimitPolicy): Limit[] {
  return [limit, ...overrides.map((override) => override.limit)];
}

/** A digest hides its values. An override that names all of them can be checked, and for the rest the stored rate is a hint. */
function limitBehind(descriptor: Descriptor, { key, rate }: Spending): Limit | undefined {
  const { entries, limit, overrides } = descriptor.policy;
  const possible = [limit];
  for (const override of overrides) {
    const isWhole = entries.every(
      (entry) => entry.source.type === 'value' || Object.hasOwn(override.entries, entry.key),
    );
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

function describe(descriptor: Descriptor, spending: Spending, tier: number | undefined): BucketUsage {
  const { policy } = descriptor;
  const { key, spent } = spending;
  const values = isDigest(key) || isOverflowKey(key) ? undefined : policy.entries.length === 0 ? [] : valuesIn(key);
  const index = tier ?? (isOverflowKey(key) ? Number(key.slice(1)) : values && descriptor.bucketOf(values).tier.index);
  const limit = (index === undefined ? limitBehind(descriptor, spending) : limitsOf(policy)[index])?.burst ?? null;
  return {
    key,
    entries: Object.fromEntries(
      policy.entries.map((entry, i) => [entry.key, values === undefined ? key : readable(values[i])]),
    ),
    limit,
    remaining: limit === null ? null : Math.max(0, Math.floor(limit - spent + EPSILON)),
    spent: Math.max(0, Math.ceil(spent - EPSILON)),
  };
}

export async function reportUsage(query: UsageQuery, descriptor: Descriptor, store: Balances): Promise<BucketUsage[]> {
  const { id, entries, limit } = descriptor.policy;
  const ofSlots = limit.concurrent === true;
  const hasOneBucket = entries.every(({ source }) => source.type === 'value');
  const given = query.entries ?? (hasOneBucket && query.key === undefined ? {} : undefined);
  const { key, tier } = given === undefined ? query : locate(descriptor, given);
  if (query.reset) {
    if (ofSlots) throw new UsageError(`${id} counts requests in flight, whose slots are free again when they end`);
    if (key === undefined)
      throw new UsageError(`Name the bucket to refill, by its ${entries.map((entry) => entry.key).join(', ')}`);
    await store.reset(id, key);
  }
  const found = await store.spending(id, ofSlots, key);
  if (key === undefined) return found.map((spending) => describe(descriptor, spending, undefined));
  return [describe(descriptor, found[0] ?? { key, spent: 0 }, tier)];
}
