import type { BucketUsage, RateLimitPolicy } from '../../../config.ts';
import type { RedisClient } from '../../../services/redis/connect.ts';
import { DAY_MS, periodAt } from '../calendar.ts';
import { entriesOf, UsageError } from '../usage.ts';
import { bucketIn, keyStart, readDays } from './layout.ts';
import { keyPage, readBuckets, startingWith } from './scan.ts';

export type LedgerRow = Pick<BucketUsage, 'key' | 'entries' | 'spent'>;

/** From the first day, and until just before the second. */
function daysOf(period: string): [number, number] {
  const isMonth = period.length === 'YYYY-MM'.length;
  const start = /^\d{4}-\d\d(-\d\d)?$/.test(period) ? Date.parse(period) : Number.NaN;
  if (Number.isNaN(start) || !new Date(start).toISOString().startsWith(period))
    throw new UsageError(
      `The period must be a month or a day, such as 2026-12 or 2026-12-31, not ${JSON.stringify(period)}`,
    );
  return [start / DAY_MS, periodAt(isMonth ? 'Month' : 'Day', start).end / DAY_MS];
}

/** What each bucket was charged in that month or day. Those that were charged nothing are left out. For a descriptor that is
 * gone, give its id: the rows then have no entries. */
export async function ledgerPage(
  client: RedisClient,
  policy: RateLimitPolicy | string,
  period: string,
  cursor?: string,
): Promise<{ buckets: LedgerRow[]; cursor?: string }> {
  const [first, end] = daysOf(period);
  const isGone = typeof policy === 'string';
  if (!isGone && policy.ledger === undefined)
    throw new UsageError(`${policy.id} keeps no ledger: set spec.ledger to {}`);
  const { names, ...next } = await keyPage(
    client,
    startingWith(keyStart('record', isGone ? policy : policy.id)),
    cursor,
  );
  const records = await readBuckets(
    client,
    names.map((name) => [name]),
  );
  const buckets = records.flatMap(([record], i) => {
    let spent = 0;
    for (const { day, total } of record ? readDays(record) : []) if (day >= first && day < end) spent += total;
    const key = bucketIn(names[i] as string);
    return spent === 0 ? [] : { key, entries: isGone ? {} : entriesOf(policy, key), spent };
  });
  return { buckets, ...next };
}
