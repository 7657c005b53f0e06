// What the metering API does with a Redis. These reject with a `UsageError` where the question is at fault.
import type { BucketUsage, RateLimitPolicy, UsageQuery } from '../../../config.ts';
import type { RedisClient } from '../../../services/redis/connect.ts';
import { Descriptor } from '../descriptor.ts';
import { reportUsage } from '../usage.ts';
import { balancesIn } from './balances.ts';

export { UsageError } from '../usage.ts';
export { addCredit, CreditConflict } from './credit.ts';
export { type DumpedRecord, dumped, dumpPage, restore } from './dump.ts';
export { type LedgerRow, ledgerPage } from './ledger.ts';

/** One bucket, which may be reset first, or those that have spent most. */
export function usageInRedis(client: RedisClient, policy: RateLimitPolicy, query: UsageQuery): Promise<BucketUsage[]> {
  return reportUsage(query, new Descriptor(policy), balancesIn(client));
}
