import assert from 'node:assert/strict';
import { connect, createServer } from 'node:net';
import { test } from 'node:test';
import fc from 'fast-check';
import { bucketKey } from '../../../../gateway/filters/rate-limit/keys.ts';
import { MemoryStore } from '../../../../gateway/filters/rate-limit/stores/memory.ts';
import { listen } from '../../../support/http.ts';
import { holding, left, startLimited, startPods } from '../../../support/rate-limit.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';

for (const source of [
  { remoteAddress: {} },
  { remoteAddress: { v4Prefix: 24 } },
  { format: '%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%' },
]) {
  test(`an override covers its whole network, for ${JSON.stringify(source)}`, async (t) => {
    const networks = ['10.1.2.3', '10.0.0.0/8', '2001:DB8:0::/32', '::ffff:172.16.0.0/108'];
    const overrides = networks.map((ip, i) => ({ entries: { ip }, limit: holding(100 + i) }));
    const specs = { calls: { entries: [{ key: 'ip', ...source }], limit: holding(5), overrides } };
    const { send } = await startLimited(t, specs, { edge: { trustedProxies: 1 } });
    const expected = {
      ...{ '10.1.2.3': 100, '10.0.0.0': 101, '10.255.3.4': 101, '11.0.0.0': 5, '9.255.255.255': 5 },
      ...{ '2001:db8:5::1': 102, '2001:db9::1': 5, '172.31.0.1': 103, '172.32.0.1': 5, 'a00::1': 5 },
    };
    for (const [ip, limit] of Object.entries(expected)) {
      const response = await send('/', { headers: { 'x-forwarded-for': ip } });
      assert.equal(left(response).calls, limit - 1, ip);
    }
  });
}

test('every spelling of a credential has the bucket that its usual one has always had', async (t) => {
  const limit = holding(100);
  const specs = {
    header: {
      entries: [{ key: 'k', header: 'Authorization' }],
      limit,
      overrides: [{ entries: { k: 'bearer vip' }, limit: holding(7) }],
    },
    format: { entries: [{ key: 'k', format: '%REQ(x-none?authorization)%' }], limit },
  };
  const { pod, redis } = await startPods(t, 'Redis', 1, specs);
  const ask = async (authorization) => left(await pod(0).send('/', { headers: { authorization } }));
  for (const spellings of [
    ['Bearer t1', 'bearer t1', 'BEARER   t1', 'bEarer\tt1'],
    ['Bearer T1'],
    ['Basic YTpiYw==', 'basic YTpiYw', 'Basic YTpiYx=='],
    ['ApiKey k', 'APIKEY k'],
    ['Token k', 'tOKEN k'],
    ['rawKey'],
  ]) {
    for (const [i, spelling] of spellings.entries())
      assert.deepEqual(await ask(spelling), { header: 99 - i, format: 99 - i }, spelling);
    assert.ok(await redis.client.exists(`hopgate:rl:v1:default/header:{${bucketKey('', [spellings[0]], true)}}`));
  }
  assert.equal((await ask('Bearer vip')).header, 6);
});

test("X-RateLimit-* are the backend's where it has less left, and otherwise ours", async (t) => {
  const handler = ({ url }, response) =>
    response
      .writeHead(429, { 'X-RateLimit-Limit': 5000, 'X-RateLimit-Remaining': url.slice(1), 'X-RateLimit-Reset': 17 })
      .end();
  const { send } = await startLimited(t, { calls: { limit: holding(1000) } }, { handler });
  const fields = async (path) => {
    const { headers } = await send(path);
    return ['limit', 'remaining'].map((name) => headers[`x-ratelimit-${name}`]);
  };
  assert.deepEqual(await fields('/0'), ['5000', '0']);
  assert.deepEqual(await fields('/4000'), ['1000', '998']);
  assert.deepEqual(await fields('/none'), ['1000', '997']);
});

for (const store of ['memory', 'Redis']) {
  /** `/hold` reserves, and costs nothing in the end. Any other call costs what it reserves. */
  async function startRefunding(t, limit) {
    const held = [];
    const handler = ({ url }, response) =>
      url === '/hold' ? held.push(response) : response.setHeader('X-Cost', 400).end();
    const specs = { budget: { limit, hitsAddend: { format: '%RESP(x-cost)%', reserve: 400 } } };
    const { pod, spent } = await startPods(t, store, 1, specs, { handler });
    const call = pod(0).send('/hold');
    await eventually(() => held.length === 1);
    async function refund() {
      held[0].setHeader('X-Cost', 0).end();
      await call;
      await pod(0).send('/absent', { method: 'HEAD' });
    }
    return { send: pod(0).send, spent: () => spent('budget'), refund };
  }

  test(`${store}: a reservation that the refill has replaced does not come back again`, async (t) => {
    const { send, spent, refund } = await startRefunding(t, { tokens: 400, per: '1s', burst: 40_000 });
    await eventually(async () => (await spent()) === 0);
    const started = performance.now();
    await Promise.all(Array.from({ length: 10 }, () => send('/')));
    await refund();
    const now = await spent();
    assert.ok(now >= 11 * 400 - 0.4 * (performance.now() - started) - 1, `${now}`);
  });

  test(`${store}: a reservation comes back whole to a bucket that has stayed in use`, async (t) => {
    const { send, spent, refund } = await startRefunding(t, { tokens: 10, per: '1s', burst: 40_000 });
    const started = performance.now();
    for (let i = 0; i < 20; i++) await send('/');
    await refund();
    const now = await spent();
    assert.ok(now <= 21 * 400 && now >= 21 * 400 - (performance.now() - started) / 100 - 20, `${now}`);
  });
}

test('with refunds, a bucket never holds more than if each call had been charged its final cost at once', () => {
  const limit = { tokens: 1, per: 1, burst: 1e9 };
  const call = fc.record({ start: fc.nat(300), length: fc.nat(200), reserve: fc.nat(60), kept: fc.nat(60) });
  const holds = (calls) => {
    const spentAfter = (settlesLate) => {
      let now = 0;
      const store = new MemoryStore(() => now);
      const bucket = { id: 'a/b', key: 'k', tier: 0, limit, provisional: true };
      const bookings = [];
      for (; now <= 500; now++) {
        for (const [i, { start, length, reserve, kept }] of calls.entries()) {
          const cost = Math.min(kept, reserve);
          if (now === start) bookings[i] = store.charge(bucket, settlesLate ? reserve : cost);
          if (settlesLate && now === start + length) store.release(bucket, bookings[i], reserve, reserve - cost);
        }
        if (now === Math.max(...calls.map(({ start, length }) => start + length))) break;
      }
      const probe = { ...bucket, cost: 0 };
      store.take([probe], true);
      store.close();
      return probe.spent;
    };
    const [late, ideal] = [spentAfter(true), spentAfter(false)];
    assert.ok(late >= ideal, `${late} < ${ideal}`);
    if (calls.length <= 2) assert.equal(late, ideal);
  };
  fc.assert(fc.property(fc.array(call, { minLength: 1, maxLength: 25, size: 'max' }), holds), {
    seed: 16,
    numRuns: 500,
  });
});

for (const loss of ['call', 'reply']) {
  test(`a decision whose ${loss} is lost with its connection leaves nothing charged`, async (t) => {
    const redis = await startRedis(t);
    let losing = false;
    const relay = createServer((client) => {
      const server = connect(redis.port, '127.0.0.1').on('error', () => {});
      client.on('close', () => server.destroy());
      server.pipe(client);
      client.on('data', (bytes) => {
        const loses = losing && bytes.includes('default/calls');
        if (loses) losing = false;
        if (loses && loss === 'call') return client.destroy();
        if (loses)
          server
            .unpipe(client)
            .once('data', () => client.destroy())
            .resume();
        server.write(bytes);
      });
    });
    const url = `redis://127.0.0.1:${(await listen(t, relay)).port}`;
    const { send, gateway } = await startLimited(
      t,
      { calls: { limit: holding(10), onStoreFailure: 'Deny' } },
      { redis: url },
    );
    await send('/');
    losing = true;
    assert.equal((await send('/')).status, 503);
    await eventually(async () => (await send('/')).status === 200);
    await eventually(async () => assert.equal((await gateway.usage({ policy: 'default/calls' })).buckets[0].spent, 2));
  });
}

test('a bucket that the last release stored keeps its balance and its form', async (t) => {
  const { pod, redis } = await startPods(t, 'Redis', 1, {
    bytes: { limit: holding(1000), hitsAddend: { format: '%BYTES_SENT%' } },
  });
  const key = 'hopgate:rl:v1:default/bytes:{default/bytes}';
  await redis.client.set(key, Buffer.from(Float64Array.of(600, Date.now(), 1 / 86_400_000).buffer));
  assert.deepEqual(left(await pod(0).send('/')), { bytes: 400 });
  const value = await redis.client.getBuffer(key);
  assert.deepEqual(
    [value.length, Math.round(value.readDoubleLE(0)), value.readDoubleLE(16)],
    [24, 602, 1 / 86_400_000],
  );
});
