import assert from 'node:assert/strict';
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { HeldSlots } from '../../../../gateway/filters/rate-limit/stores/slots.ts';
import { burst, consume, holding, MIB, serveBytes, startLimited, startPods } from '../../../support/rate-limit.ts';
import { PERSISTENT, startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { entries, monthly, startBilled } from './billing.ts';

const BYTES = { format: '%BYTES_SENT%' };
const FAILURES = 'hopgate_rate_limit_store_failures_total';
const becomes = (read, expected) => eventually(async () => assert.deepEqual(await read(), expected));
const as = (tenant) => ({ headers: { 'x-tenant': tenant } });

describe('while Redis is away', () => {
  const outages = {
    paused: [(redis) => redis.freeze(), (redis) => redis.thaw()],
    killed: [(redis) => redis.kill(), (redis) => redis.restart()],
    full: [({ client }) => client.config('SET', 'maxmemory', 1), ({ client }) => client.config('SET', 'maxmemory', 0)],
  };
  for (const [name, [begin, end]] of Object.entries(outages)) {
    test(`${name}: pods share what was left, and all that they admitted is charged afterwards`, async (t) => {
      const redis = await startRedis(t, { settings: PERSISTENT });
      const options = { pods: 2, rateLimiter: { deadline: 1000 } };
      const { pods, call, ledger, usage } = await startBilled(
        t,
        redis.url,
        { limit: monthly(10), ledger: {} },
        options,
      );
      // Each pod has counted the other once both have had two answers since both were there.
      const census = async () => String(await redis.client.getBuffer('hopgate:rl:v1:slots:processes:{default/edge}'));
      for (const seen = new Set(); seen.size < 5; await sleep(100)) seen.add(await census());
      for (let i = 0; i < 8; i++) await call('a');

      await begin(redis);
      const ports = pods.map(({ port }) => port());
      // One pod last heard of three that were left, and the other of two.
      assert.deepEqual(await burst(ports, 20, as('a')), { 200: 2, 429: 18 });
      assert.deepEqual(await burst(ports, 20, as('unseen')), { 200: 10, 429: 10 });
      await end(redis);
      await becomes(ledger, { a: 10, unseen: 10 });
      assert.equal((await usage('a')).spent, 10);
      assert.equal(await call('a'), 429);
    });
  }

  test('what Allow lets pass is billed, but leaves a rate no debt beyond its burst', async (t) => {
    const redis = await startRedis(t, { settings: PERSISTENT });
    const { pods, ledger, usage } = await startBilled(t, redis.url, {
      limit: holding(5),
      onStoreFailure: 'Allow',
      ledger: {},
    });
    await redis.kill();
    assert.deepEqual(await burst([pods[0].port()], 30, as('a')), { 200: 30 });
    await redis.restart();
    await becomes(ledger, { a: 30 });
    assert.equal((await usage('a')).spent, 5);
  });

  test('known credit is spent, and a prepaid bucket that the pod has never seen gets 503', async (t) => {
    const redis = await startRedis(t, { settings: PERSISTENT });
    const { pods, call, credit, usage } = await startBilled(t, redis.url, { limit: monthly(0) });
    await Promise.all([credit('a', 4, 'x'), credit('b', 4, 'x')]);
    await call('a');
    await redis.kill();
    assert.deepEqual([await burst([pods[0].port()], 6, as('a')), await call('b')], [{ 200: 3, 429: 3 }, 503]);
    await redis.restart();
    await eventually(async () => assert.partialDeepStrictEqual(await usage('a'), { spent: 4, remaining: 0 }));
  });
});

describe('a charge that is gone is not refunded when its download aborts', () => {
  const handler = (request, response) =>
    request.url === '/stall'
      ? response.setHeader('Content-Length', 30 * MIB).write('x')
      : serveBytes(request, response);
  const reset = ({ pod }) => pod(0).gateway.usage({ policy: 'default/bytes', entries: { tenant: 'a' }, reset: true });
  const losses = [
    ['memory', 'a reset', reset],
    ['Redis', 'a reset', reset],
    ['Redis', 'a flush', ({ redis }) => redis.client.flushall()],
    ['Redis', 'a return to an older snapshot', ({ redis }) => redis.restart()],
  ];
  for (const limit of [monthly(100 * MIB), holding(100 * MIB)]) {
    for (const [store, name, lose] of losses) {
      test(`${store}, ${limit.resets ?? 'a rate'}: after ${name}`, async (t) => {
        const rig = await startPods(t, store, 1, { bytes: { entries, limit, hitsAddend: BYTES } }, { handler });
        const spent = () => rig.spent('bytes', { tenant: 'a' });
        await consume(rig.pod(0).open('/100', as('a')));
        await rig.redis?.client.save();
        const stalled = await rig.pod(0).open('/stall', as('a'));
        await lose(rig);
        const before = await eventually(spent);
        await consume(rig.pod(0).open(`/${2 * MIB}`, as('a')));
        await becomes(spent, before + 2 * MIB);
        stalled.on('error', () => {}).destroy();
        const charged = () => rig.pod(0).metric('hopgate_rate_limit_tokens_total');
        await becomes(charged, 2 * MIB + 101);
        await consume(rig.pod(0).open('/7', as('a')));
        await becomes(spent, before + 2 * MIB + 7);
      });
    }
  }
});

for (const store of ['memory', 'Redis']) {
  for (const [from, to] of [
    [2, 64],
    [64, 2],
  ]) {
    test(`${store}: a running stream obeys a cap that is changed from ${from} to ${to} MiB`, async (t) => {
      const specs = (mebibytes) => ({
        bytes: { limit: monthly(mebibytes * MIB), hitsAddend: BYTES, onExhausted: 'Stop' },
      });
      let held: ServerResponse;
      const handler = (_request, response) => {
        held = response;
        response.write('x');
      };
      const { pod } = await startPods(t, store, 1, specs(from), { handler });
      const response = await pod(0).open('/');
      await pod(0).edit(specs(to));
      held.on('error', () => {}).end(Buffer.alloc(16 * MIB));
      const { whole, bytes } = await consume(response);
      assert.ok(to > from ? whole : !whole && bytes <= 2 * MIB, `${bytes}`);
    });
  }
}

describe('with nothing reserved, a client that leaves pays what the backend goes on to state', () => {
  const event = (value) => `data: ${JSON.stringify(value)}\n\n`;
  const stream = (response) => response.setHeader('Content-Type', 'text/event-stream').write(event({ text: 'Hi' }));
  const cases = {
    'the last event': [
      '%RESP_JSON(usage.total)%',
      stream,
      (response) => response.end(event({ usage: { total: 5000 } })),
    ],
    'a body that has not begun': [
      '%RESP_JSON(usage.total)%',
      undefined,
      (response) => response.end('{"usage":{"total":5000}}'),
    ],
    'a header': ['%RESP(x-cost)%', undefined, (response) => response.setHeader('X-Cost', 5000).end()],
    'a trailer': [
      '%TRAILER(x-cost)%',
      stream,
      (response) => response.addTrailers({ 'x-cost': '5000' }) ?? response.end(),
    ],
  };
  for (const [name, [format, begin, end]] of Object.entries(cases)) {
    test(name, async (t) => {
      let held: ServerResponse;
      const handler = (_request, response) => {
        held = response;
        begin?.(response);
      };
      const { pod, spent } = await startPods(
        t,
        'memory',
        1,
        { budget: { limit: holding(9000), hitsAddend: { format } } },
        { handler },
      );
      const leaving = new AbortController();
      const opening = pod(0)
        .open('/', { signal: leaving.signal })
        .catch(() => {});
      if (begin)
        await once(
          (await opening).on('error', () => {}),
          'data',
        );
      else await eventually(() => held !== undefined);
      leaving.abort();
      await becomes(() => spent('budget'), 1);
      end(held);
      await becomes(() => spent('budget'), 5000);
    });
  }
});

test('the slots of 18,000 streams are renewed a few hundred at a time', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  let reports = 0;
  const slots = new HeldSlots({ report: async () => reports++ * 0 });
  const limit = { tokens: 1, per: 0, burst: 1, concurrent: true };
  await slots.take(
    Array.from({ length: 18_000 }, (_, i) => ({ id: 'a/b', key: `k${i}`, limit, cost: 1 })),
    false,
  );
  const steps = [];
  for (let elapsed = 0; elapsed < 5000; elapsed += 100) {
    reports = 0;
    t.mock.timers.tick(100);
    for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
    steps.push(reports);
  }
  assert.deepEqual([steps.reduce((sum, count) => sum + count), Math.max(...steps)], [18_000, 720]);
});

describe('balances that earlier releases stored keep counting', () => {
  // 0.1 and every commit before it wrote three doubles: what was spent, when, and the rate, which is 0 for a period.
  const stored = { 'a rate': [holding(10), 1 / 86_400_000], 'a month': [monthly(10), 0] };
  for (const [name, [limit, rate]] of Object.entries(stored)) {
    test(name, async (t) => {
      const { client, url } = await startRedis(t);
      const key = 'hopgate:rl:v1:default/calls:{acme}';
      await client.psetex(key, 600_000, Buffer.from(Float64Array.of(8, Date.now(), rate).buffer));
      const { port, metric } = await startLimited(
        t,
        { calls: { entries, limit, ledger: {} } },
        { redis: url, now: Date.now },
      );
      assert.deepEqual([await burst([port()], 5, as('acme')), metric(FAILURES)], [{ 200: 2, 429: 3 }, 0]);
      const value = await client.getBuffer(key);
      assert.deepEqual([value.length, Math.round(value.readDoubleLE(0)), value.readDoubleLE(16)], [24, 10, rate]);
    });
  }
});
