import { isCluster, type RedisClient } from './connect.ts';

export const EVICTS =
  'it evicts keys when it is full, which loses balances, credit, the ledger and accounts: set maxmemory-policy noeviction';

interface Memory {
  /** Of `maxmemory`, or without one of the machine's memory. NaN where the server does not tell. */
  usedShare: number;
  evicts: boolean;
}

/** Of each primary that is connected. By INFO, as hosted services turn CONFIG off. */
export function memoryOf(client: RedisClient): Promise<Memory[]> {
  const servers = isCluster(client) ? client.nodes('master').filter(({ status }) => status === 'ready') : [client];
  return Promise.all(
    servers.map(async (server) => {
      const info = await server.info('memory').catch(() => '');
      const bytes = (name: string): number => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1]);
      return {
        usedShare: bytes('used_memory') / (bytes('maxmemory') || bytes('total_system_memory')),
        // The volatile policies count too, as every key of a bucket has an expiry.
        evicts: bytes('maxmemory') > 0 && /^maxmemory_policy:(?!noeviction)/m.test(info),
      };
    }),
  );
}

export async function mayEvict(client: RedisClient): Promise<boolean> {
  return (await memoryOf(client)).some(({ evicts }) => evicts);
}
