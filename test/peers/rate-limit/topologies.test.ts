import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { SILENCE_MS } from '../../../gateway/services/redis/connect.ts';
import { send, startBackend } from '../../support/http.ts';
import { burst, daily, left, startLimited, tally } from '../../support/rate-limit.ts';
import { redisTls, startCluster, startRedis, startSentinel } from '../../support/redis.ts';
import { eventually } from '../../support/wait.ts';
import { assertExactly500Pass, runGateway } from './fleet.ts';

const entries = [{ key: 'tenant', header: 'X-Tenant' }];
const as = (tenant) => ({ headers: { 'x-tenant': tenant } });

for (const start of [startRedis, startSentinel, startCluster]) {
  test(`${start.name}, with TLS and a password: exactly 500 of 2,000 pass through 4 processes`, async (t) => {
    const tls = redisTls(t);
    const { url } = await start(t, { tls, password: 'secret' });
    await assertExactly500Pass(t, url, { HOPGATE_REDIS_CA_FILE: tls.caFile });
  });
}

test("without Redis, a pod's workers share its buckets, for fixed and late costs", async (t) => {
  const backend = await startBackend(t);
  const specs = {
    calls: { limit: daily(50) },
    bytes: { limit: { tokens: 1, per: '24h', burst: 1000 }, hitsAddend: { format: '%BYTES_SENT%' } },
  };
  const port = await runGateway(t, backend.port, specs, ['--workers', '2']);
  assert.deepEqual(await burst([port], 200), { 200: 50, 429: 150 });
  await eventually(async () => assert.deepEqual(left(await send(port, '/')), { calls: 0, bytes: 900 }));
});

/** Two pods on the default deadline, under traffic from many tenants, while `breakRedis` does its work. */
async function survives(t, url, breakRedis) {
  const specs = {
    calls: { entries, limit: daily(10) },
    bytes: { entries, limit: daily(1000), hitsAddend: { format: '%BYTES_SENT%', reserve: 1 } },
  };
  const start = () => startLimited(t, specs, { redis: url, rateLimiter: {} });
  const pods = [await start(), await start()];
  const failures = () => pods.map(({ metric }) => metric('hopgate_rate_limit_store_failures_total'));
  const statuses = [];
  let running = true;
  t.after(() => (running = false));
  const clients = [...pods, ...pods].map(async ({ send }) => {
    while (running) {
      const response = await send('/', as(`load-${statuses.length >> 4}`)).catch((error) => ({ status: error.code }));
      statuses.push(response.status);
      await sleep(5);
    }
  });

  await eventually(() => statuses.length > 50);
  const before = failures();
  await breakRedis(() => eventually(() => failures().every((count, i) => count > before[i] + 10)));

  // Twelve tenants reach every shard. Only a round that Redis decided whole says anything about exactness.
  const ports = pods.map(({ port }) => port());
  let round = 0;
  const counts = await eventually(
    async () => {
      const [atStart, seen] = [failures().join(), []];
      round++;
      for (let i = 0; i < 12 && failures().join() === atStart; i++)
        seen.push(await burst(ports, 14, as(`${round}-${i}`)));
      return failures().join() === atStart && seen;
    },
    { interval: 250, timeout: 90_000 },
  );
  running = false;
  await Promise.all(clients);
  assert.deepEqual(counts, Array(12).fill({ 200: 10, 429: 4 }));
  assert.deepEqual(Object.keys(tally(statuses)), ['200', '429']);
}

describe('under load there is no 5xx, and limits are exact again after', { concurrency: 2 }, () => {
  test('a freeze', async (t) => {
    const redis = await startRedis(t);
    await survives(t, redis.url, async (noticed) => {
      redis.freeze();
      await noticed();
      redis.thaw();
    });
  });

  test('a kill and a restart', async (t) => {
    const redis = await startRedis(t);
    await survives(t, redis.url, async (noticed) => {
      await redis.kill();
      await noticed();
      await redis.restart();
    });
  });

  for (const start of [startSentinel, startCluster]) {
    for (const fault of ['kill', 'freeze']) {
      test(`${start.name}: a failover after a ${fault} of the primary`, async (t) => {
        const { url, primaries, replica } = await start(t, { failover: true });
        await survives(t, url, async (noticed) => {
          await primaries[0][fault]();
          await noticed();
        });
        assert.equal((await replica.client.role())[0], 'master');
      });
    }
  }
});

test('a call that a frozen Redis runs after its connection was dropped charges nothing', async (t) => {
  const redis = await startRedis(t);
  const specs = { calls: { limit: daily(10), onStoreFailure: 'Deny' } };
  const { send } = await startLimited(t, specs, { redis: redis.url, rateLimiter: { deadline: 1000 } });
  assert.deepEqual(left(await send('/')), { calls: 9 });
  redis.freeze();
  assert.equal((await send('/')).status, 503);
  await sleep(SILENCE_MS);
  redis.thaw();
  const admitted = await eventually(async () => {
    const response = await send('/');
    return response.status === 200 && response;
  });
  assert.deepEqual(left(admitted), { calls: 8 });
});
