import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import fc from 'fast-check';
import { remaining } from '../../../../gateway/filters/rate-limit/bucket.ts';
import { rateLimitMetrics } from '../../../../gateway/filters/rate-limit/metrics.ts';
import { MAX_LOOKUPS_WHILE_REFUSED } from '../../../../gateway/filters/rate-limit/stores/known-balances.ts';
import { MemoryStore } from '../../../../gateway/filters/rate-limit/stores/memory.ts';
import { RedisStore } from '../../../../gateway/filters/rate-limit/stores/redis.ts';
import { bucketService, WorkerStore } from '../../../../gateway/filters/rate-limit/stores/workers.ts';
import { Metrics } from '../../../../gateway/services/telemetry/metrics.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';

// Redis's clock runs on while a test does, so rates are per day: minutes of delay add no whole token.
const DAY = 86_400_000;
const redis = await startRedis({ after });

function demand(key, cost, burst, more = {}) {
  const limit = { tokens: 1, per: DAY, burst };
  return { id: 'ns/p', key, tier: 0, limit, cost, shadow: false, provisional: false, taken: false, ...more };
}

async function take(store, ...demands) {
  await store.take(demands, false);
  return demands.map((each) => [each.taken, remaining(each)]);
}

function adjust(store, bucket, amount) {
  if (amount > 0) store.charge(bucket, amount, false);
  else store.release(bucket, undefined, 0, -amount);
}

async function openRedisStore() {
  const metrics = rateLimitMetrics(new Metrics());
  const store = new RedisStore(redis.url, { deadline: 60_000, metrics, now: Date.now, processes: () => 1 });
  await store.link.connected;
  return Object.assign(store, { calls: metrics.redisCalls });
}

/** Each gives an empty `store`, and `pass`, which lets days go by. */
const rigs = {
  memory() {
    let now = 0;
    return { store: new MemoryStore(() => now), pass: (days) => (now += days * DAY) };
  },
  workers() {
    let now = 0;
    const service = bucketService(() => now);
    const link = { call: async (_name, message) => structuredClone(service(structuredClone(message))) };
    const store = new WorkerStore(link, new MemoryStore(() => now));
    return { store, pass: (days) => store.take([], true).then(() => (now += days * DAY)) };
  },
  async redis() {
    await redis.client.flushall();
    const rig = { store: await openRedisStore(), pass };
    // Backdates the stored balances, and goes on as a new pod, which remembers no refusal.
    async function pass(days) {
      await rig.store.close();
      for (const key of await redis.client.keys('*:ns/*')) {
        const value = await redis.client.getBuffer(key);
        value?.writeDoubleLE(value.readDoubleLE(8) - days * DAY, 8);
        if (value) await redis.client.set(key, value, 'KEEPTTL', 'XX');
      }
      rig.store = await openRedisStore();
    }
    return rig;
  },
};

async function open(t, name) {
  const rig = await rigs[name]();
  t.after(() => rig.store.close());
  return rig;
}

/** Whole tokens in a plain map, refilled a day at a time. */
function model(bursts) {
  const levels = [...bursts];
  return {
    pass: (days) => bursts.map((burst, i) => (levels[i] = Math.min(burst, levels[i] + days * (i + 1)))),
    adjust: (i, amount) => (levels[i] = Math.min(bursts[i], levels[i] - amount)),
    take(wanted) {
      const has = ({ i, cost }) => levels[i] >= Math.max(cost, 1);
      const admitted = wanted.every((each) => each.shadow || has(each));
      return wanted.map((each) => {
        const taken = admitted && has(each);
        if (taken) levels[each.i] -= each.cost;
        return [taken, Math.max(0, levels[each.i])];
      });
    },
  };
}

for (const name of Object.keys(rigs)) {
  describe(name, () => {
    test('a bucket starts full, refills continuously and stops at its burst', async (t) => {
      const rig = await open(t, name);
      const slow = (cost) => demand('a', cost, 2, { limit: { tokens: 2, per: 6 * DAY, burst: 2 } });
      assert.deepEqual(await take(rig.store, slow(2)), [[true, 0]]);
      await rig.pass(2);
      assert.deepEqual(await take(rig.store, slow(1)), [[false, 0]]);
      await rig.pass(1);
      assert.deepEqual(await take(rig.store, slow(1)), [[true, 0]]);
      await rig.pass(100);
      assert.deepEqual(await take(rig.store, slow(3)), [[false, 2]]);
    });

    test('all are charged or none, and a shadow neither stops nor is charged for a stopped request', async (t) => {
      const { store } = await open(t, name);
      const shadow = (cost) => demand('s', cost, 2, { shadow: true });
      assert.deepEqual((await take(store, demand('a', 2, 3), demand('b', 3, 1), shadow(1))).flat(), [
        ...[false, 3],
        ...[false, 1],
        ...[false, 2],
      ]);
      assert.deepEqual((await take(store, demand('a', 2, 3), shadow(3))).flat(), [true, 1, false, 2]);
      assert.deepEqual((await take(store, demand('a', 1, 3), shadow(1))).flat(), [true, 0, true, 1]);
    });

    test('a cost of zero charges nothing and needs a whole token', async (t) => {
      const rig = await open(t, name);
      assert.deepEqual(await take(rig.store, demand('a', 0, 1)), [[true, 1]]);
      await take(rig.store, demand('a', 1, 1));
      await rig.pass(0.5);
      assert.deepEqual(await take(rig.store, demand('a', 0, 1)), [[false, 0]]);
    });

    test('debt is waited out, and a refund never overfills', async (t) => {
      const rig = await open(t, name);
      adjust(rig.store, demand('a', 0, 5), 8);
      await rig.pass(3);
      assert.deepEqual(await take(rig.store, demand('a', 1, 5)), [[false, 0]]);
      await rig.pass(1);
      assert.deepEqual(await take(rig.store, demand('a', 1, 5)), [[true, 0]]);
      adjust(rig.store, demand('a', 0, 5), -100);
      assert.deepEqual(await take(rig.store, demand('a', 1, 5)), [[true, 4]]);
    });

    test('an edited limit keeps what was spent, and refills at the new rate from then on', async (t) => {
      const rig = await open(t, name);
      await take(rig.store, demand('a', 10, 10));
      const edited = () => demand('a', 20, 0, { limit: { tokens: 4, per: DAY, burst: 20 } });
      await rig.pass(1);
      assert.deepEqual(await take(rig.store, edited()), [[false, 11]]);
      await rig.pass(1);
      assert.deepEqual(await take(rig.store, edited()), [[false, 15]]);
    });

    test('terabytes are counted to the byte', async (t) => {
      const { store } = await open(t, name);
      await take(store, demand('a', 2 ** 42 + 1, 2 ** 43));
      assert.deepEqual(await take(store, demand('a', 1, 2 ** 43)), [[true, 2 ** 42 - 2]]);
    });

    test('any history agrees with a plain model', async () => {
      const bursts = [3, 8, 20];
      const i = fc.nat(2);
      const wanted = fc.uniqueArray(fc.record({ i, cost: fc.nat(6), shadow: fc.boolean() }), {
        minLength: 1,
        selector: (each) => each.i,
      });
      const step = fc.oneof(
        { weight: 5, arbitrary: fc.record({ together: fc.array(wanted, { minLength: 1, maxLength: 5 }) }) },
        { weight: 2, arbitrary: fc.record({ i, amount: fc.integer({ min: -10, max: 10 }) }) },
        { weight: 1, arbitrary: fc.record({ days: fc.nat(3) }) },
      );
      const demandOf = ({ i, cost = 0, shadow = false }) =>
        demand(`k${i}`, cost, 0, { shadow, limit: { tokens: i + 1, per: DAY, burst: bursts[i] } });
      const agrees = async (steps) => {
        const [rig, plain] = [await rigs[name](), model(bursts)];
        try {
          for (const { together, days, ...change } of steps) {
            if (together) {
              const answers = await Promise.all(together.map((each) => take(rig.store, ...each.map(demandOf))));
              for (const [n, each] of together.entries()) {
                const expected = plain.take(each);
                // A refusal from memory need not know of an admission that is still on its way.
                const shown = (rows) => (expected.some(([taken]) => taken) || n === 0 ? rows : rows.map(([t]) => t));
                assert.deepEqual(shown(answers[n]), shown(expected));
              }
            } else if (days !== undefined) {
              plain.pass(days);
              await rig.pass(days);
            } else {
              plain.adjust(change.i, change.amount);
              adjust(rig.store, demandOf(change), change.amount);
              await rig.store.take([demand('other', 0, 1)], false);
            }
          }
        } finally {
          await rig.store.close();
        }
      };
      await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 15, maxLength: 30 }), agrees), {
        seed: 6,
        numRuns: 40,
      });
    });
  });
}

describe('memory only', () => {
  test('a flood of new keys shares one overflow bucket and refills nothing', async () => {
    let now = 0;
    const store = new MemoryStore(() => now, 10);
    await take(store, demand('drained', 5, 5));
    const flood = Array.from({ length: 1000 }, (_, i) => demand(`k${i}`, 1, 5));
    for (const each of flood) store.take([each], false);
    assert.equal(flood.filter(({ taken }) => taken).length, 9 + 5);
    assert.equal(store.size, 11);
    assert.deepEqual(await take(store, demand('drained', 1, 5)), [[false, 0]]);
    assert.deepEqual(await take(store, demand('k999', 1, 5, { id: 'ns/other' })), [[true, 4]]);

    adjust(store, flood[9], -1);
    assert.deepEqual(await take(store, demand('late', 1, 5)), [[true, 0]], 'a refund goes where the charge went');

    now += DAY;
    store.sweep();
    assert.equal(store.size, 2, 'only the buckets that are not full yet stay');
    assert.deepEqual(await take(store, demand('new', 1, 5)), [[true, 4]]);
  });

  test('a bucket that is full again stays while its client keeps coming, and no longer', async () => {
    let now = 0;
    const store = new MemoryStore(() => now);
    await take(store, demand('a', 1, 5, { limit: { tokens: 5, per: 1, burst: 5 } }));
    const sizeAfter = (milliseconds) => {
      now += milliseconds;
      store.sweep();
      return store.size;
    };
    assert.deepEqual([sizeAfter(1000), sizeAfter(30_000)], [1, 0]);
  });

  test('a clock that steps back takes nothing away', async () => {
    let now = 10 * DAY;
    const store = new MemoryStore(() => now);
    await take(store, demand('a', 1, 3));
    now = 0;
    assert.deepEqual(await take(store, demand('a', 1, 3)), [[true, 1]]);
  });

  test('a worker that cannot reach the primary still limits', async () => {
    const store = new WorkerStore({ call: () => Promise.reject(new Error('closed')) }, new MemoryStore(() => 0));
    assert.deepEqual([await take(store, demand('a', 1, 1)), await take(store, demand('a', 1, 1))].flat(2), [
      ...[true, 0],
      ...[false, 0],
    ]);
  });
});

describe('Redis only', () => {
  test('a key expires when its bucket is full again', async (t) => {
    const { store } = await open(t, 'redis');
    await take(store, demand('slow', 3, 5), demand('free', 0, 5));
    await take(store, demand('fast', 1, 0, { limit: { tokens: 1, per: 20, burst: 1 } }));
    await eventually(async () => assert.deepEqual(await redis.client.keys('*:ns/*'), ['hopgate:rl:v1:ns/p:{slow}']));
    const ttl = await redis.client.pttl('hopgate:rl:v1:ns/p:{slow}');
    assert.ok(ttl > 2.9 * DAY && ttl <= 3 * DAY, `${ttl}`);
  });

  test('the deepest debt still gets an expiry', async (t) => {
    const { store } = await open(t, 'redis');
    adjust(store, demand('a', 0, 1), 1e15);
    assert.deepEqual(await take(store, demand('a', 0, 1)), [[false, 0]]);
    assert.ok((await redis.client.pttl('hopgate:rl:v1:ns/p:{a}')) > 3000 * DAY);
  });

  test('concurrent decisions share calls', async (t) => {
    const { store } = await open(t, 'redis');
    const requests = Array.from({ length: 1000 }, (_, i) => take(store, demand('all', 1, 700), demand(`k${i}`, 1, 1)));
    assert.equal((await Promise.all(requests)).filter(([[taken]]) => taken).length, 700);
    assert.equal(store.calls.value, 4);
  });

  test('decisions in one call find their own buckets, in any order of keys', async (t) => {
    const { store } = await open(t, 'redis');
    const requests = [...'aabacbbcaa'].map((key) => take(store, { ...demand(key, 1, 3), id: 'default/shared' }));
    const outcomes = (await Promise.all(requests)).map(([[taken, left]]) => (taken ? left : 'refused'));
    assert.deepEqual(outcomes, [2, 1, 2, 0, 2, 1, 0, 1, 'refused', 'refused']);
    assert.equal(store.calls.value, 1);
  });

  test('a flood does not load Redis by changing its other keys, or by sharing a bucket with admitted requests', async (t) => {
    const { store } = await open(t, 'redis');
    await take(store, demand('a', 1, 1));
    const started = performance.now();
    const periods = () => 1 + Math.floor((performance.now() - started) / 500);
    for (let i = 0; i < 50; i++) {
      assert.deepEqual((await take(store, demand('a', 1, 1), demand('all', 1, 99))).flat(), [false, 0, false, 99 - i]);
      await take(store, demand('all', 1, 99));
    }
    assert.ok(store.calls.value <= 51 + 2 * periods(), `${store.calls.value} calls`);

    const before = store.calls.value;
    for (let i = 0; i < 2000; i++) await take(store, demand('a', 1, 1), demand(`random-${i}`, 1, 1));
    assert.ok(store.calls.value - before <= (MAX_LOOKUPS_WHILE_REFUSED + 1) * periods(), `${store.calls.value} calls`);
  });

  test('an empty bucket is refused without asking again, until another pod may have refunded it', async (t) => {
    const { store } = await open(t, 'redis');
    await take(store, demand('a', 1, 1));
    const started = performance.now();
    for (let i = 0; i < 2000; i++) assert.deepEqual(await take(store, demand('a', 1, 1)), [[false, 0]]);
    assert.ok(store.calls.value <= 2 + (performance.now() - started) / 500, `${store.calls.value} calls`);

    const other = await openRedisStore();
    adjust(other, demand('a', 1, 1), -1);
    await other.close();
    await eventually(async () => assert.deepEqual(await take(store, demand('a', 1, 1)), [[true, 0]]));
  });
});
