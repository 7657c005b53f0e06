import assert from 'node:assert/strict';
import { test } from 'node:test';
import { checkServers } from '../../../gateway/services/redis/check.ts';
import { usesOf } from '../../../gateway/services/redis/uses.ts';
import { runHopgate } from '../../support/command.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { accountRoute, PLANS, startShop } from '../../support/metering.ts';
import { startRedis } from '../../support/redis.ts';
import { eventually } from '../../support/wait.ts';

const MIB = 2 ** 20;

test('a Redis that evicts is a fault and takes no money, but a key can still be revoked', async (t) => {
  const redis = await startRedis(t, { settings: ['maxmemory 100mb'] });
  const { api, gateway } = await startShop(t, redis, { limit: PLANS });
  const { id } = await api.signUp('acme');
  const check = (uses = usesOf(gateway.configs)) => checkServers({ redis: redis.url }, uses);
  assert.deepEqual(await check(), []);
  await redis.client.config('SET', 'maxmemory-policy', 'volatile-lru');
  const [{ fatal, message }] = await check();
  assert.match(message, /noeviction$/);
  assert.deepEqual([fatal, (await check({ records: true }))[0].fatal, await check({})], [true, false, []]);
  for (const [path, body] of Object.entries({
    accounts: { name: 'other' },
    'accounts/acme/keys': {},
    'balances/calls/credit': { entries: { account: 'acme' }, amount: 5, id: 'a' },
    backups: { records: [] },
  })) {
    const answer = await api.call('POST', path, body);
    assert.match(`${answer.status} ${answer.body.message}`, /^422 .*noeviction/);
  }
  await api.must('DELETE', `accounts/acme/keys/${id}`);
});

test('hopgate run refuses a ledger that it cannot keep', async (t) => {
  await assert.rejects(runHopgate(t, accountRoute('shop', 1, { limit: PLANS })), /shop\/calls has a ledger.*--redis/);
});

test('the cache leaves half of a shared Redis to the records', async (t) => {
  const redis = await startRedis(t, { settings: ['maxmemory 16mb'] });
  const backend = await startBackend(t, (_request, response) =>
    response.setHeader('Cache-Control', 'public, max-age=600').end(Buffer.alloc(MIB)),
  );
  const resources = [
    gateway(),
    service('app', backend.port),
    route('app'),
    policy('CachePolicy', 'app', 'app', { store: 'Shared' }),
  ];
  const pod = await startGateway(t, resources, { redis: redis.url, cache: { lookupTimeout: 10_000 } });
  for (let i = 0; i < 24; i++) await pod.send(`/${i}`);
  await eventually(() => pod.metric('hopgate_cache_redis_errors_total') > 0);
  const blocks = (await redis.client.keys('hopgate:cache:v3:block:*')).length;
  assert.ok(blocks > 2 && blocks < 12, `${blocks}`);
  assert.doesNotMatch(await redis.client.info('errorstats'), /OOM/);
});

test("a running stream follows its account's change of plan", async (t) => {
  const redis = await startRedis(t);
  const limit = {
    ...PLANS,
    limit: { tokens: MIB, resets: 'Month' },
    overrides: [{ claims: { plan: 'pro' }, limit: { tokens: '1Ti', resets: 'Month' } }],
    hitsAddend: { format: '%BYTES_SENT%' },
    onExhausted: 'Stop',
  };
  const backend = await startBackend(t, (_request, response) => {
    const timer = setInterval(() => response.write(Buffer.alloc(64 * 1024)), 10);
    response.on('close', () => clearInterval(timer));
  });
  const { api, apply, open } = await startShop(t, redis);
  await apply([gateway(), accountRoute('shop', backend.port, { limit })]);
  const { key } = await api.signUp('acme', { plan: 'pro' });
  const response = await open('/shop', { headers: { 'x-api-key': key } });
  let bytes = 0;
  response
    .on('error', () => {})
    .on('data', ({ length }) => {
      bytes += length;
    });
  await eventually(() => bytes > 2 * MIB);
  await api.must('PATCH', 'accounts/acme', { claims: { plan: 'free' } });
  await eventually(() => response.destroyed);
});
