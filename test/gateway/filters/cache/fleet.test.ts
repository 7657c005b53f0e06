import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import { listen } from '../../../support/http.ts';
import { startCluster, startRedis, startSentinel } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import {
  bodyOf,
  cachedApp,
  FRESH,
  MiB,
  makeClock,
  noise,
  startOrigin,
  startPod,
  statusOf,
  validating,
  watchWarnings,
} from './support.ts';

const PREFIX = 'hopgate:cache:v1:';
const LOG = `${PREFIX}{index}:log`;
const TAGGED = { headers: { ...FRESH, 'Cache-Tag': 'a' } };
/** More than the sockets between a gateway and a client that does not read can hold. */
const LARGE = noise(16 * MiB);

async function startFleet(t, reply, spec = { store: 'Shared' }, redis = undefined) {
  redis ??= await startRedis(t);
  const clock = makeClock();
  const origin = await startOrigin(t, reply);
  const clients = (redis.primaries ?? [redis]).map(({ client }) => client);
  const keys = async (pattern) =>
    (await Promise.all(clients.map((client) => client.keys(`hopgate:cache:v?:${pattern}`)))).flat();
  const onEachServer = (key) => clients.map((client) => client.hvals(key).catch(() => []));
  const heads = async () => (await Promise.all((await keys('heads:*')).flatMap(onEachServer))).flat();
  return {
    heads,
    redis,
    clock,
    origin,
    keys,
    pod: (options) => startPod(t, cachedApp(origin, spec), clock, { redis: redis.url, ...options }),
    stored: (count) => eventually(async () => (await keys('heads:*')).length === count),
  };
}

/** A way to Redis that can be cut and mended. */
async function startRelay(t, redis) {
  const relay = await listen(
    t,
    createServer((socket) => {
      if (relay.isCut) return socket.destroy();
      const upstream = connect(redis.port, '127.0.0.1').on('error', () => socket.destroy());
      socket
        .on('close', () => upstream.destroy())
        .pipe(upstream)
        .pipe(socket);
    }),
  );
  return Object.assign(relay, {
    url: `redis://127.0.0.1:${relay.port}`,
    cut() {
      relay.isCut = true;
      for (const socket of relay.sockets) socket.destroy();
    },
    mend() {
      relay.isCut = false;
    },
  });
}

const errors = (pod, operation) => pod.metric('hopgate_cache_redis_errors_total', { operation });

describe('store: Shared', () => {
  for (const [topology, start] of Object.entries({
    'one server': startRedis,
    Sentinel: startSentinel,
    Cluster: startCluster,
  })) {
    test(`a new pod starts warm, and a purge reaches every pod (${topology})`, async (t) => {
      const bodies = { '/empty': Buffer.alloc(0), '/small': noise(70_000), '/large': LARGE.subarray(0, 2 * MiB + 1) };
      const reply = ({ url, headers }) =>
        url in bodies
          ? { ...TAGGED, body: bodies[url], chunked: url === '/small' }
          : { headers: { ...FRESH, Vary: 'Cookie' }, body: headers.cookie };
      const fleet = await startFleet(t, reply, undefined, await start(t));
      const old = await fleet.pod();
      for (const path of Object.keys(bodies)) await old.get(path);
      for (const Cookie of ['id=secret1', 'id=secret2']) await old.get('/', { Cookie });
      await eventually(async () => (await fleet.heads()).length === 5);
      fleet.clock.pass(10);

      const pod = await fleet.pod();
      for (const [path, body] of Object.entries(bodies)) {
        const hit = await pod.get(path);
        assert.deepEqual([statusOf(hit), hit.headers.age], ['hopgate; hit; ttl=50', '10']);
        assert.ok(hit.body.equals(body));
      }
      const part = await pod.get('/large', { Range: 'bytes=1000000-1200000' });
      assert.ok(part.body.equals(LARGE.subarray(1_000_000, 1_200_001)));
      assert.equal(await pod.text('/', { Cookie: 'id=secret1' }), 'id=secret1');
      assert.deepEqual([fleet.origin.requests.length, pod.entries()], [5, 4]);

      assert.equal(await pod.purge({ tag: 'a' }), 3);
      await eventually(() => old.entries() === 2);
      assert.match(statusOf(await pod.get('/large')), /uri-miss/);
    });
  }

  test("the cache's own Redis has all of its keys, which expire and hold no credential", async (t) => {
    const fleet = await startFleet(
      t,
      { headers: { 'Cache-Control': 'public, max-age=60', Vary: 'Cookie', 'Set-Cookie': 'id=secret' } },
      { store: 'Shared', key: { headers: ['X-Key'] } },
    );
    const buckets = await startRedis(t);
    const pod = await fleet.pod({ redis: buckets.url, cacheRedis: fleet.redis.url });
    await pod.get('/', { Cookie: 'id=secret', 'X-Key': 'secret' });
    await fleet.stored(1);
    const { client } = fleet.redis;
    const keys = await client.keys('*');
    for (const key of keys) assert.ok(/^hopgate:cache:v[13]:/.test(key) && (await client.pttl(key)) !== -1, key);
    const heads = await client.hgetall((await fleet.keys('heads:*'))[0]);
    assert.doesNotMatch(JSON.stringify([keys, heads, await client.zrange(`${PREFIX}{index}:labels`, 0, -1)]), /secret/);
    assert.equal(await buckets.client.dbsize(), 0);
  });

  test('a revalidation by one pod serves the others', async (t) => {
    const fleet = await startFleet(t, validating('"a"', { headers: FRESH }, { Renewed: 'yes' }));
    const [one, two] = [await fleet.pod(), await fleet.pod()];
    await one.get();
    await fleet.stored(1);
    await two.get();
    fleet.clock.pass(60);
    assert.match(statusOf(await one.get()), /fwd-status=304/);
    await eventually(async () => String(await fleet.heads()).includes('Renewed'));
    const hit = await two.get();
    assert.deepEqual([hit.text, hit.headers.renewed, fleet.origin.requests.length], ['1', 'yes', 2]);
    assert.equal((await fleet.keys('block:*')).length, 1);
  });

  test("after a 304 the headers leave first, and the body comes from Redis at the client's pace", async (t) => {
    const fleet = await startFleet(t, validating('W/"a"', { headers: FRESH, body: LARGE }, { Renewed: 'yes' }));
    const { client } = fleet.redis;
    // Far too small for the object, which flows through it to Redis.
    const pod = await fleet.pod({ cacheMemory: MiB });
    assert.ok((await pod.get()).body.equals(LARGE));
    await fleet.stored(1);
    fleet.clock.pass(60);

    const { reply } = fleet.origin;
    fleet.origin.reply = undefined;
    const opening = pod.begin();
    const validation = await fleet.origin.heldResponse();
    const blocksRead = async () =>
      Number(/cmdstat_hmget:calls=(\d+)/.exec(await client.info('commandstats'))?.[1] ?? 0);
    await client.config('RESETSTAT');
    fleet.redis.freeze();
    validation.writeHead(304, reply(validation.req).headers).end();
    const response = await opening;
    fleet.redis.thaw();
    assert.deepEqual([response.statusCode, response.headers.renewed], [200, 'yes']);
    await once(response, 'readable');
    await pod.get('/', { Range: 'bytes=0-1000000' });
    assert.ok((await blocksRead()) < LARGE.length / MiB);
    assert.ok(pod.bytes() < 5 * MiB);
    assert.ok((await bodyOf(response)).equals(LARGE));
  });

  for (const changes of [false, true]) {
    test(`a block that turns out damaged in mid-body ${changes ? 'cuts a body that has changed' : 'is made up for'}`, async (t) => {
      const body = LARGE.subarray(0, 3 * MiB);
      const fleet = await startFleet(t, { headers: FRESH, body });
      const { client } = fleet.redis;
      await (await fleet.pod()).get();
      await fleet.stored(1);
      await client.hset((await fleet.keys('block:*:1'))[0], 3, 'damaged');
      if (changes) fleet.origin.reply = { headers: FRESH, body: noise(3 * MiB, 1) };
      const response = await (await fleet.pod()).begin();
      assert.match(statusOf(response), /hit/);
      if (changes) await assert.rejects(bodyOf(response));
      else assert.ok((await bodyOf(response)).equals(body));
      await eventually(async () => (await client.hlen(`${PREFIX}{index}:objects`)) === 0);
    });
  }

  test('a body that Redis has lost is a miss, fresh or revalidated', async (t) => {
    const body = LARGE.subarray(0, 2 * MiB);
    const fleet = await startFleet(t, (request) =>
      validating('W/"a"', { body, headers: { 'Cache-Control': request.url.slice(1) } })(request),
    );
    const [writer, reader] = [await fleet.pod(), await fleet.pod()];
    const paths = ['/max-age=60', '/no-cache'];
    for (const path of paths) await writer.get(path);
    await fleet.stored(2);
    await fleet.redis.client.del(await fleet.keys('block:*'));
    for (const path of paths) {
      const response = await reader.get(path);
      assert.match(statusOf(response), /fwd-status=200; stored/);
      assert.ok(response.body.equals(body));
    }
  });

  test('whichever key Redis evicts or has garbled, the result is a miss', async (t) => {
    const fleet = await startFleet(t, { headers: FRESH });
    const { client } = fleet.redis;
    const [writer, reader] = [await fleet.pod(), await fleet.pod()];
    const mishaps = [
      ['block:*', (key) => client.del(key)],
      ['block:*', (key) => client.hset(key, 0, 'too long')],
      ['heads:*', (key) => client.del(key)],
      ['heads:*', (key) => client.hset(key, '', '{"id":1}')],
      ['*:labels', (key) => client.del(key)],
      ['heads:*', (key) => client.set(key, 'of another type')],
    ];
    for (const [i, [pattern, spoil]] of mishaps.entries()) {
      await writer.get(`/${i}`);
      await eventually(async () => String(await fleet.heads()).includes(`"path":"/${i}"`));
      for (const key of await fleet.keys(pattern)) await spoil(key);
      assert.equal(statusOf(await reader.get(`/${i}`)), 'hopgate; fwd=uri-miss; fwd-status=200; stored', String(spoil));
    }
  });

  test('a Redis that is full, frozen or gone fails no request', async (t) => {
    const fleet = await startFleet(t, { headers: FRESH });
    const pod = await fleet.pod();
    await pod.get('/kept');
    await fleet.stored(1);
    await fleet.redis.client.config('SET', 'maxmemory', '1');
    assert.deepEqual([await pod.text('/full'), await pod.text('/full')], ['2', '2']);
    await eventually(() => errors(pod, 'write') > 0);
    assert.equal(await pod.purge({ url: '/nothing' }), 0);

    const hasty = await fleet.pod({ cache: { lookupTimeout: 20 } });
    fleet.redis.freeze();
    assert.deepEqual([await hasty.text('/frozen'), await hasty.text('/still')], ['3', '4']);
    assert.equal(errors(hasty, 'lookup'), 1);
    await fleet.redis.kill();
    assert.deepEqual([await pod.text('/gone'), await pod.text('/kept')], ['5', '1']);
    assert.equal((await pod.get('/kept', {}, { method: 'PUT' })).status, 200);
    assert.equal(await (await fleet.pod()).text(), '7');
  });

  test('each kind of purge removes from Redis what it names, in any number', async (t) => {
    const fleet = await startFleet(t, ({ url }) => (url.startsWith('/tagged') ? TAGGED : { headers: FRESH }));
    const [writer, purger] = [await fleet.pod(), await fleet.pod()];
    const paths = ['/a', '/a?x', '/ab', '/b/1', '/b/2', ...Array.from({ length: 210 }, (_, i) => `/tagged/${i}`)];
    for (const path of paths) await writer.get(path);
    await writer.get('/a', { Host: 'other.test' });
    await fleet.stored(paths.length + 1);
    const cases = [
      [0, { prefix: '/' }, 'elsewhere'],
      [0, { tag: 'a' }, 'elsewhere'],
      [210, { tag: 'a' }, 'default'],
      [1, { url: 'http://app.test/a' }],
      [2, { prefix: 'http://app.test/b/' }, 'default'],
      [1, { url: '/a' }],
      [2, { prefix: '/' }],
    ];
    for (const [removed, ...purge] of cases) assert.equal(await purger.purge(...purge), removed, JSON.stringify(purge));
    assert.deepEqual(await fleet.keys('{index}:*'), [LOG]);
  });

  test('an older fill cannot bring an entry back, even on a pod that has not heard of the purge', async (t) => {
    const fleet = await startFleet(t);
    const [filler, purger] = [await fleet.pod(), await fleet.pod()];
    const opening = filler.begin();
    const source = await fleet.origin.heldResponse();
    source.writeHead(200, TAGGED.headers).write('old');
    const response = await opening;
    await purger.purge({ tag: 'a' });
    source.end();
    assert.equal(String(await bodyOf(response)), 'old');
    await eventually(() => filler.bytes() === 0);
    await filler.gateway.close(0);
    assert.deepEqual(await fleet.keys('heads:*'), []);
    fleet.origin.reply = { body: 'new' };
    assert.equal(await purger.text(), 'new');
  });
});

describe('purges across pods', () => {
  test('a write invalidates on every pod, also with store: Local', async (t) => {
    const fleet = await startFleet(t, { headers: FRESH }, {});
    const [one, two] = [await fleet.pod(), await fleet.pod()];
    assert.deepEqual([await one.text('/a'), await two.text('/a'), await two.text('/b')], ['1', '2', '3']);
    await one.get('/a', {}, { method: 'PUT' });
    assert.equal(await one.text('/a'), '5');
    await eventually(() => two.entries() === 1);
    await one.get('/marker');
    await two.purge({ url: '/marker' });
    await eventually(() => one.entries() === 1);
    assert.equal(await one.text('/a'), '5', 'A pod must not apply its own purge again when it reads the log');
    assert.deepEqual(await fleet.keys('heads:*'), []);
  });

  test('workers split the budget, and a purge has reached them all when it answers', async (t) => {
    const origin = await startOrigin(t, { headers: FRESH });
    const channels = [new EventEmitter(), new EventEmitter()];
    const [one, two] = await Promise.all(
      channels.map((channel, i) => {
        const broadcast = (topic, message) => setImmediate(() => channels[1 - i].emit(topic, structuredClone(message)));
        const workers = { count: 2, broadcast, subscribe: (topic, listener) => channel.on(topic, listener) };
        return startPod(t, cachedApp(origin), makeClock(), { workers, cacheMemory: 2 * MiB });
      }),
    );
    assert.equal(one.metric('hopgate_cache_budget_bytes'), MiB);
    for (const path of ['/a', '/b']) await Promise.all([one.get(path), two.get(path)]);
    assert.deepEqual([await one.purge({ url: '/a' }), two.entries()], [2, 1]);
    await two.get('/b', {}, { method: 'PUT' });
    await eventually(() => one.entries() === 0);
  });

  test('a pod that was cut off catches up, and sends on its own purges', async (t) => {
    const fleet = await startFleet(t, { headers: FRESH });
    const relay = await startRelay(t, fleet.redis);
    const [cutOff, other] = [await fleet.pod({ redis: relay.url }), await fleet.pod()];
    for (const path of ['/a', '/b', '/c']) await cutOff.get(path);
    await fleet.stored(3);
    await other.get('/b');
    relay.cut();
    await other.purge({ url: '/a' });
    await assert.rejects(cutOff.purge({ url: '/b' }), /Purged on this pod only/);
    assert.deepEqual([cutOff.entries(), other.entries()], [2, 1]);
    relay.mend();
    await eventually(() => cutOff.entries() === 1 && other.entries() === 0);
    assert.deepEqual([await cutOff.text('/a'), await cutOff.text('/b'), await cutOff.text('/c')], ['4', '5', '3']);
  });

  test('a pod that cannot know what it missed empties its memory, and says so', async (t) => {
    const fleet = await startFleet(t, { headers: FRESH }, {});
    const pod = await fleet.pod();
    await pod.get();
    const warnings = watchWarnings(t);
    await fleet.redis.restart();
    await eventually(() => pod.entries() === 0);
    assert.match(warnings().join(), /The cache is emptied/);
  });

  test('a log that Redis evicts costs no pod its objects, and loses no purge', async (t) => {
    const fleet = await startFleet(t, { headers: FRESH }, {});
    const relay = await startRelay(t, fleet.redis);
    const [slow, other] = [await fleet.pod({ redis: relay.url }), await fleet.pod()];
    const warnings = watchWarnings(t);
    await slow.get('/kept');
    for (let round = 0; round < 3; round++) {
      await slow.get(`/${round}`);
      // So that the notice is gone before this pod can have read it.
      for (const socket of relay.sockets) socket.pause();
      await other.purge({ url: `/${round}` });
      await fleet.redis.client.del(LOG);
      for (const socket of relay.sockets) socket.resume();
      await eventually(() => slow.entries() < 2);
    }
    assert.deepEqual([await slow.text('/kept'), warnings()], ['1', []]);
  });

  for (const [name, pathOf] of [
    ['one URL', () => '/written'],
    ['as many URLs', (number) => (number === 0 ? '/written' : `/written/${number}`)],
  ]) {
    test(`1,100 writes to ${name} while Redis is away purge nothing else`, async (t) => {
      const fleet = await startFleet(t, { headers: FRESH });
      const relay = await startRelay(t, fleet.redis);
      const [cutOff, other] = [await fleet.pod({ redis: relay.url }), await fleet.pod()];
      for (const path of ['/kept', '/written']) await other.get(path);
      await fleet.stored(2);
      relay.cut();
      for (let number = 1099; number >= 0; number--) await cutOff.get(pathOf(number), {}, { method: 'POST' });
      relay.mend();
      await eventually(() => other.entries() < 2);
      await cutOff.purge({ tag: 'sent after the writes' });
      assert.deepEqual([await other.text('/kept'), await cutOff.text('/kept')], ['1', '1']);
    });
  }

  test('an order in the config is carried out once, and not again by a new pod', async (t) => {
    const fleet = await startFleet(t, TAGGED);
    const ordered = (pod, namespace) => {
      const purges = {
        [`${namespace}/1`]: { namespace, target: { tag: 'a' }, at: 0 },
        bad: { namespace, target: { url: '?' }, at: 0 },
      };
      return pod.gateway.apply(pod.gateway.configs.map((config) => ({ ...config, purges })));
    };
    const pod = await fleet.pod();
    await pod.get();
    await fleet.stored(1);
    await ordered(pod, 'elsewhere');
    assert.equal(await pod.text(), '1');
    await ordered(pod, 'default');
    assert.equal(pod.entries(), 0);
    await eventually(async () => (await fleet.redis.client.zcard(`${PREFIX}{index}:orders`)) === 2);
    assert.equal(await pod.text(), '2');
    await ordered(pod, 'default');
    assert.equal(await pod.text(), '2');
    await pod.gateway.close(0);

    const successor = await fleet.pod();
    await ordered(successor, 'default');
    await successor.purge({ tag: 'sent after the order, so confirmed after it' });
    assert.equal(await successor.text(), '2');
  });
});
