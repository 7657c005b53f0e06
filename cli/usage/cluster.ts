import type { UsageQuery } from '../../gateway/config.ts';
import type { ShownBucket } from '../usage.ts';

export async function usageInCluster(_context: string | undefined, _query: UsageQuery): Promise<ShownBucket[]> {
  throw new Error('Give --admin HOST:PORT');
}
