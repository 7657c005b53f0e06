// What Hopgate keeps in Redis, written and read without it.
import { Redis } from 'ioredis';
import { balancesIn } from '../../gateway/filters/rate-limit/records/balances.ts';
import { digestOf } from '../../gateway/services/accounts/key.ts';
import { AccountStore } from '../../gateway/services/accounts/store.ts';
import { issuedKeyOf, SIGNER } from '../harness/credentials.ts';
import { TENANTS, tenantOf } from '../harness/workload.ts';

export async function signUpTenants(url: string): Promise<void> {
  const redis = new Redis(url);
  const store = new AccountStore(redis, 'default');
  await store.addSigner(...SIGNER);
  const created = Date.now();
  for (let i = 0; i < TENANTS; i++) {
    const keys = [{ digest: digestOf(issuedKeyOf(tenantOf(i))), created }];
    await store.write(tenantOf(i), undefined, { claims: { plan: 'pro' }, created, keys });
  }
  redis.disconnect();
}

/** By all tenants, of that descriptor. It throws unless each has a bucket of its own, as a shared one is less work. */
export async function spentIn(url: string, descriptor: string, tenants: number): Promise<number> {
  const redis = new Redis(url);
  const balances = await balancesIn(redis).spending(descriptor, false);
  redis.disconnect();
  if (balances.length !== tenants) throw new Error(`Redis has ${balances.length} buckets for ${tenants} tenants.`);
  return balances.reduce((sum, { spent }) => sum + spent, 0);
}
