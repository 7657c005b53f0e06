import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { startCluster, startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { range, slice, startStore } from './store.ts';
import { bodyOf, cachedApp, MiB, makeClock, startPod, statusOf } from './support.ts';

async function startFleet(t, count, settings, redis = undefined, options = {}) {
  redis ??= await startRedis(t);
  const clock = makeClock();
  const store = await startStore(t, settings);
  const start = () => startPod(t, cachedApp(store, { store: 'Shared' }), clock, { redis: redis.url, ...options });
  const pods = await Promise.all(Array.from({ length: count }, start));
  const clients = (redis.primaries ?? [redis]).map(({ client }) => client);
  const keys = async (pattern) =>
    (await Promise.all(clients.map((client) => client.keys(`hopgate:cache:${pattern}`)))).flat();
  return { redis, clock, store, pods, start, keys };
}

/** Holds the store's answers until every pod has a request that waits for another's. */
function holdUntilAllWait({ store, pods }) {
  store.intercept = async () => {
    await eventually(() => pods.every((pod) => pod.metric('hopgate_cache_waiting') > 0));
    store.intercept = undefined;
  };
}

const fromAll = ({ pods }, ...args) => Promise.all([...pods, ...pods].map((pod) => pod.get(...args)));

describe('concurrent misses on three pods', () => {
  const kinds = {
    'a small object': [1000, {}],
    'a whole one without validators': [3 * MiB, { etag: () => undefined }],
    blocks: [24 * MiB + 1, {}],
  };
  for (const [name, [length, settings]] of Object.entries(kinds)) {
    for (const [topology, startOne] of [
      ['one server', startRedis],
      ['a cluster', startCluster],
    ]) {
      test(`cost one fetch of ${name}, with ${topology}`, async (t) => {
        const fleet = await startFleet(t, 3, settings, await startOne(t));
        holdUntilAllWait(fleet);
        for (const { body } of await fromAll(fleet, `/a/${length}`)) assert.ok(body.equals(slice(1, 0, length)));
        assert.deepEqual([fleet.store.requests.length, await fleet.store.total()], [1, length]);
        assert.ok((await (await fleet.start()).get(`/a/${length}`)).body.equals(slice(1, 0, length)));
        assert.equal(fleet.store.requests.length, 1);
      });
    }
  }

  test('cost one fetch of each range, and one revalidation', async (t) => {
    const fleet = await startFleet(t, 3);
    for (const start of [7 * MiB, 90 * MiB]) {
      for (const { body } of await fromAll(fleet, `/a/${100 * MiB}`, range(start + 1, start + 2 * MiB))) {
        assert.ok(body.equals(slice(1, start + 1, start + 2 * MiB)));
      }
    }
    assert.deepEqual([fleet.store.asked().length, await fleet.store.total()], [2, 4 * MiB]);
    fleet.clock.pass(60);
    holdUntilAllWait(fleet);
    await fromAll(fleet, `/a/${100 * MiB}`, range(7 * MiB, 8 * MiB));
    assert.deepEqual([fleet.store.asked().length, await fleet.store.total()], [1, 4 * MiB]);
  });

  test('share an answer that is stale by the time it comes', async (t) => {
    const fleet = await startFleet(t, 3, { headers: { 'Cache-Control': 'max-age=1', Age: '5' } });
    holdUntilAllWait(fleet);
    const { intercept } = fleet.store;
    fleet.store.intercept = async () => {
      await intercept();
      // Each pod has been told to wait once it has asked as often as this.
      const calls = async () =>
        Number(/cmdstat_hmget:calls=(\d+)/.exec(await fleet.redis.client.info('commandstats'))[1]);
      const before = await calls();
      await eventually(async () => (await calls()) > before + 10);
    };
    await fromAll(fleet, '/a/10');
    assert.equal(fleet.store.requests.length, 1);
  });

  test('of a private response each get their own', async (t) => {
    const fleet = await startFleet(t, 3, { headers: { 'Cache-Control': 'private' } });
    holdUntilAllWait(fleet);
    for (const response of await fromAll(fleet, '/a/10')) assert.match(statusOf(response), /private/);
    assert.equal(fleet.store.requests.length, 6);
  });
});

describe('a holder', () => {
  test('whose client stands still goes on fetching for the other pods', async (t) => {
    const fleet = await startFleet(t, 2);
    const idle = await fleet.pods[0].begin(`/a/${40 * MiB}`);
    await once(idle, 'readable');
    assert.ok((await fleet.pods[1].get(`/a/${40 * MiB}`)).body.equals(slice(1, 0, 40 * MiB)));
    assert.ok((await bodyOf(idle)).equals(slice(1, 0, 40 * MiB)));
    assert.equal(await fleet.store.total(), 40 * MiB);
  });

  for (const [when, hang] of [
    ['before the head', 'intercept'],
    ['in mid-body', 'pause'],
  ]) {
    test(`that loses Redis ${when} delays the others only until its lock ends`, async (t) => {
      const fleet = await startFleet(t, 2);
      const [doomed, other] = fleet.pods;
      let hanging = false;
      fleet.store[hang] = (at) => {
        if (hanging || (typeof at === 'number' && at < 2 * MiB)) return false;
        hanging = true;
        return new Promise(() => {});
      };
      doomed.get(`/a/${8 * MiB}`).catch(() => {});
      await eventually(async () => hanging && (hang === 'intercept' || (await fleet.keys('v3:heads:*')).length === 1));
      // It is left no way to give up its lock, as if it had been killed.
      fleet.redis.freeze();
      await doomed.gateway.close(0);
      fleet.redis.thaw();
      assert.ok((await other.get(`/a/${8 * MiB}`)).body.equals(slice(1, 0, 8 * MiB)));
    });
  }
});

describe("Redis's room", () => {
  test('an object over its share stays out, evicts nothing, and is fetched once by each pod', async (t) => {
    const redis = await startRedis(t, { settings: ['maxmemory 16mb', 'maxmemory-policy allkeys-lru'] });
    for (const settings of [{}, { etag: () => undefined }]) {
      const fleet = await startFleet(t, 2, settings, redis);
      await redis.client.set('bystander', 'a');
      for (let round = 0; round < 2; round++) await fromAll(fleet, `/a/${20 * MiB}`);
      assert.deepEqual(
        [await fleet.store.total(), await fleet.keys('*:b[lo]*'), await fleet.keys('v3:heads:*')],
        [40 * MiB, [], []],
      );
      assert.match(await redis.client.info('stats'), /evicted_keys:0\s/);
    }
  });

  test('a block takes hardly more of it than its length', async (t) => {
    const fleet = await startFleet(t, 1);
    await fleet.pods[0].get(`/a/${2 * MiB}`);
    await eventually(async () => (await fleet.keys('v3:block:*')).length === 2);
    const [key] = await fleet.keys('v3:block:*');
    assert.ok((await fleet.redis.client.memory('USAGE', key, 'SAMPLES', 0)) < 1.01 * MiB);
  });

  test('a block that Redis has evicted or damaged is fetched alone, and a purge lets all expire', async (t) => {
    const fleet = await startFleet(t, 1);
    const { client } = fleet.redis;
    await fleet.pods[0].get(`/a/${6 * MiB}`);
    await eventually(
      async () => (await fleet.keys('v3:block:*')).length === 6 && (await fleet.keys('v3:heads:*')).length === 1,
    );
    await client.del(await fleet.keys('v3:block:*:2'));
    await client.hset((await fleet.keys('v3:block:*:4'))[0], 0, 'short');
    const fresh = await fleet.start();
    assert.ok((await fresh.get(`/a/${6 * MiB}`)).body.equals(slice(1, 0, 6 * MiB)));
    assert.deepEqual(fleet.store.asked(), [undefined, range(2 * MiB, 3 * MiB).Range, range(4 * MiB, 5 * MiB).Range]);
    await eventually(async () => (await client.hstrlen((await fleet.keys('v3:block:*:4'))[0], 0)) > 5);
    assert.equal(await fresh.purge({ prefix: '/' }), 1);
    for (const key of await fleet.keys('v3:block:*')) await eventually(async () => (await client.pttl(key)) <= 120_000);
  });

  for (const [name, settings] of [
    ['blocks', {}],
    ['a whole body', { etag: () => undefined }],
  ]) {
    test(`a Redis that freezes does not hold up a download of ${name}`, async (t) => {
      const options = { cacheMemory: 8 * MiB, cache: { lookupTimeout: 250 } };
      const fleet = await startFleet(t, 1, settings, undefined, options);
      fleet.store.pause = (at) => void (at === MiB && fleet.redis.freeze());
      const { body } = await fleet.pods[0].get(`/a/${30 * MiB}`);
      // Had it waited for Redis, the connection would have been dropped for its silence first.
      const errors = fleet.pods[0].metric('hopgate_cache_redis_errors_total', { operation: 'write' });
      fleet.redis.thaw();
      assert.deepEqual([body.equals(slice(1, 0, 30 * MiB)), errors], [true, 0]);
    });
  }
});

test('a soft purge makes objects stale for pods that have only Redis, and a later purge still finds them', async (t) => {
  const fleet = await startFleet(t, 1);
  const paths = ['/a/10', `/b/${2 * MiB}`, '/c/10'];
  for (const path of paths) await fleet.pods[0].get(path);
  await eventually(
    async () => (await fleet.keys('v3:heads:*')).length === 3 && (await fleet.keys('v3:block:*')).length === 4,
  );
  assert.equal(await fleet.pods[0].purge({ prefix: '/', soft: true }), 3);
  assert.equal(await fleet.pods[0].purge({ url: '/c/10' }), 1);
  const second = await fleet.start();
  const statuses = async (pod) =>
    Promise.all(paths.map(async (path) => /uri-miss|304|hit/.exec(statusOf(await pod.get(path)))[0]));
  assert.deepEqual(await statuses(second), ['304', '304', 'uri-miss']);
  await second.gateway.close(0);
  assert.deepEqual(await statuses(await fleet.start()), ['hit', 'hit', 'hit']);
});
