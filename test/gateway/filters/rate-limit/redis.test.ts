import assert from 'node:assert/strict';
import type { ServerResponse } from 'node:http';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Deadlines } from '../../../../gateway/filters/rate-limit/stores/deadlines.ts';
import { listen } from '../../../support/http.ts';
import { burst, left, startLimited } from '../../../support/rate-limit.ts';
import { redisTls, startCluster, startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';

const FAILURES = 'hopgate_rate_limit_store_failures_total';
const CALLS = 'hopgate_rate_limit_redis_calls_total';
const entries = [{ key: 'tenant', header: 'X-Tenant' }];
const as = (tenant) => ({ headers: { 'x-tenant': tenant } });
/** Refills no whole token while a test runs. */
const holding = (tokens) => ({ tokens: 1, per: '24h', burst: tokens });

async function spentIn({ client }, name, key) {
  const value = await client.getBuffer(`hopgate:rl:v1:default/${name}:{${key ?? `default/${name}`}}`);
  return Math.round(value?.readDoubleLE(0) ?? 0);
}

function recovered({ send, metric }) {
  let probes = 0;
  return eventually(async () => {
    const before = metric(FAILURES);
    await send('/', as(`probe-${probes++}`));
    return metric(FAILURES) === before;
  });
}

describe('with Redis up', () => {
  test('pods share balances, which outlast a restart; Local descriptors stay per pod', async (t) => {
    const redis = await startRedis(t);
    const specs = { shared: { limit: holding(3) }, own: { limit: holding(2), scope: 'Local' } };
    const first = await startLimited(t, specs, { redis: redis.url });
    assert.deepEqual(await burst([first.port()], 5), { 200: 2, 429: 3 });
    await first.gateway.close(0);

    const second = await startLimited(t, specs, { redis: redis.url });
    assert.deepEqual(left(await second.send('/')), { shared: 0, own: 1 });
    for (let i = 0; i < 3; i++) assert.deepEqual(left(await second.send('/')), { shared: 0, own: 1 });
    assert.equal(await spentIn(redis, 'shared'), 3);
  });

  test('a credential is not readable in its key', async (t) => {
    const redis = await startRedis(t);
    const specs = { calls: { entries: [{ key: 'k', header: 'Authorization' }], limit: holding(1) } };
    const { send } = await startLimited(t, specs, { redis: redis.url });
    await send('/', { headers: { authorization: 'Bearer hunter2' } });
    const keys = await redis.client.keys('*');
    assert.ok(keys.some((key) => /^hopgate:rl:v1:default\/calls:\{#[\w-]{43}\}$/.test(key)));
    assert.doesNotMatch([...keys, ...(await redis.client.mget(keys))].join(), /hunter2/);
  });

  test('a flushed script cache goes unnoticed', async (t) => {
    const redis = await startRedis(t);
    const specs = { bytes: { limit: holding(1000), hitsAddend: { format: '%BYTES_SENT%', reserve: 1 } } };
    const { port, metric } = await startLimited(t, specs, { redis: redis.url });
    for (let round = 1; round <= 3; round++) {
      assert.deepEqual(await burst([port()], 20), { 200: 20 });
      await redis.client.script('FLUSH');
    }
    await eventually(async () => assert.equal(await spentIn(redis, 'bytes'), 60 * 'ok'.length));
    assert.equal(metric(FAILURES), 0);
  });
});

describe('with Redis in trouble', () => {
  test('frozen: after the default deadline each mode applies, with no more calls to wait for', async (t) => {
    const redis = await startRedis(t);
    const mode = (name, onStoreFailure, more) => ({
      matches: [{ path: { value: `/${name}` } }],
      limit: holding(2),
      onStoreFailure,
      ...more,
    });
    const specs = {
      local: mode('local', 'Local'),
      allow: mode('allow', 'Allow'),
      deny: mode('deny', 'Deny'),
      shadow: mode('allow', 'Deny', { shadow: true }),
    };
    const { send, metric } = await startLimited(t, specs, { redis: redis.url, rateLimiter: {} });
    redis.freeze();
    const denied = await send('/deny');
    assert.deepEqual([denied.status, denied.text], [503, 'Rate limit "deny" cannot be checked right now.\n']);

    const seen = [];
    for (const name of ['local', 'allow']) for (let i = 0; i < 3; i++) seen.push((await send(`/${name}`)).status);
    assert.deepEqual(seen, [200, 200, 429, 200, 200, 200]);
    assert.ok(metric(CALLS) <= 1, 'only the first decision');
  });

  test('thawed: what was admitted without Redis is charged there once, and late costs arrive', async (t) => {
    const redis = await startRedis(t);
    let held: ServerResponse | undefined;
    const handler = (request, response) => {
      if (request.url === '/slow') held = response;
      else response.end();
    };
    const specs = {
      calls: { entries, limit: holding(10) },
      budget: { entries, limit: holding(1000), hitsAddend: { format: '%RESP(x-cost)%', reserve: 50 } },
    };
    const limited = await startLimited(t, specs, { handler, redis: redis.url, rateLimiter: { deadline: 1000 } });
    const slow = limited.send('/slow', as('slow'));
    await eventually(() => held !== undefined);

    redis.freeze();
    assert.deepEqual(await burst([limited.port()], 15, as('a')), { 200: 10, 429: 5 });
    held.setHeader('X-Cost', 300).end();
    await slow;
    redis.thaw();

    await recovered(limited);
    await eventually(async () => {
      const balances = [spentIn(redis, 'calls', 'a'), spentIn(redis, 'budget', 'a'), spentIn(redis, 'budget', 'slow')];
      assert.deepEqual(await Promise.all(balances), [10, 10 * 50, 300]);
    });
    assert.deepEqual(await burst([limited.port()], 15, as('b')), { 200: 10, 429: 5 });
  });

  test('killed: pods split the limit, a share fits any request, and an empty bucket stays empty', async (t) => {
    const redis = await startRedis(t);
    const limit = { tokens: 12, per: '24h' };
    const limited = await startLimited(
      t,
      { calls: { entries, limit, hitsAddend: { format: '%REQ(x-cost)%' } } },
      { redis: redis.url },
    );
    const { gateway, send, port, clock } = limited;
    await gateway.apply(gateway.configs.map((config) => ({ ...config, settings: { replicas: 4 } })));
    const status = async (tenant, cost) =>
      (await send('/', { headers: { 'x-tenant': tenant, 'x-cost': cost } })).status;
    assert.equal(await status('drained', 12), 200);

    await redis.kill();
    assert.deepEqual(await burst([port()], 10, as('a')), { 200: 3, 429: 7 });
    assert.deepEqual([await status('big', 12), await status('huge', 13), await status('drained', 1)], [200, 429, 429]);
    clock.now += 8 * 3_600_000;
    assert.deepEqual(await burst([port()], 5, as('a')), { 200: 1, 429: 4 });

    await redis.restart();
    await recovered(limited);
    assert.deepEqual(await burst([port()], 20, as('b')), { 200: 12, 429: 8 });
  });

  test('full: a store failure, even where admission is free, while drained buckets still refuse', async (t) => {
    const redis = await startRedis(t);
    const bytes = { entries, limit: holding(2), hitsAddend: { format: '%BYTES_SENT%' }, onStoreFailure: 'Deny' };
    const limited = await startLimited(t, { bytes }, { redis: redis.url });
    const status = async (tenant) => (await limited.send('/', as(tenant))).status;
    await status('drained');
    await eventually(async () => (await spentIn(redis, 'bytes', 'drained')) === 2);

    await redis.client.config('SET', 'maxmemory', 1);
    assert.deepEqual(await Promise.all([status('new'), status('drained')]), [503, 429]);
    await redis.client.config('SET', 'maxmemory', 0);
    await eventually(async () => assert.equal(await status('new'), 200));
  });

  test('a settlement whose call or reply is lost is applied once', async (t) => {
    const redis = await startRedis(t);
    const losses = ['call', 'reply'];
    const relay = createServer((client) => {
      const server = connect(redis.port, '127.0.0.1').on('error', () => {});
      client.on('close', () => server.destroy());
      server.pipe(client);
      client.on('data', (bytes) => {
        const loss = bytes.includes(',99,99,') && losses.shift();
        if (loss === 'call') return client.destroy();
        if (loss === 'reply')
          server
            .unpipe(client)
            .once('data', () => client.destroy())
            .resume();
        server.write(bytes);
      });
    });
    const { port } = await listen(t, relay);
    const specs = { bytes: { limit: holding(1000), hitsAddend: { format: '%RESP(x-cost)%', reserve: 1 } } };
    const handler = (_request, response) => response.setHeader('X-Cost', 100).end();
    const { send, gateway } = await startLimited(t, specs, { handler, redis: `redis://127.0.0.1:${port}` });
    await send('/');
    await eventually(() => losses.length === 0);
    await gateway.close(0);
    assert.deepEqual([await spentIn(redis, 'bytes'), losses], [100, []]);
  });

  test('time in which this process was busy does not count against the deadline', async () => {
    const deadlines = new Deadlines(50);
    let missed = false;
    const watch = deadlines.start(() => (missed = true));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
    await sleep(1);
    await new Promise((resolve) => setImmediate(resolve));
    assert.equal(missed, false);
    await eventually(() => missed);
    assert.equal(deadlines.stop(watch), false);
  });
});

test('in a Cluster with TLS and a password', async (t) => {
  const tls = redisTls(t);
  process.env.HOPGATE_REDIS_CA_FILE = tls.caFile;
  const { url, primaries } = await startCluster(t, { tls, password: 'secret' });
  const start = (t, specs, options) => startLimited(t, specs, { redis: url, ...options });
  const keysOf = (pattern) => Promise.all(primaries.map(({ client }) => client.keys(`*/${pattern}`)));
  const ownerOf = async (pattern) => primaries[(await keysOf(pattern)).findIndex((keys) => keys.length > 0)];

  await t.test("a policy's buckets spread over the shards, and those with equal values share one call", async (t) => {
    const { send, metric } = await start(t, { a: { entries, limit: holding(5) }, b: { entries, limit: holding(1) } });
    for (let i = 0; i < 30; i++) await send('/', as(`t${i}`));
    assert.ok((await keysOf('a:*')).every((keys) => keys.length > 0));
    assert.deepEqual(left(await send('/', as('t0'))), { a: 4, b: 0 });
    assert.equal(metric(CALLS), 31);
  });

  await t.test('across slots nothing is admitted over a limit, and a refused request is paid back', async (t) => {
    const specs = { all: { limit: holding(1000) }, each: { entries, limit: holding(20) } };
    const pods = [await start(t, specs), await start(t, specs)];
    const ports = pods.map(({ port }) => port());
    assert.deepEqual(await burst(ports, 100, as('x')), { 200: 20, 429: 80 });
    await eventually(async () => assert.equal(await spentIn(await ownerOf('all:*'), 'all'), 20));
    assert.equal(pods[0].metric(FAILURES) + pods[1].metric(FAILURES), 0);
  });

  await t.test('a frozen shard fails only its own buckets', async (t) => {
    const specs = { a: { entries, limit: holding(5), onStoreFailure: 'Deny' } };
    const { send } = await start(t, specs, { rateLimiter: { deadline: 1000 } });
    const [frozen, healthy] = (await keysOf('a:*')).map(([key]) => /\{(.*)\}/.exec(key)[1]);
    primaries[0].freeze();
    assert.deepEqual([(await send('/', as(frozen))).status, (await send('/', as(healthy))).status], [503, 200]);
    primaries[0].thaw();
    await eventually(async () => (await send('/', as(frozen))).status === 200);
  });
});
