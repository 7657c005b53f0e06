// Redis as managed services set it up: names in certificates, users on sentinels, and slots that move.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { checkRedis } from '../../../../gateway/services/redis/check.ts';
import { connectRedis, whenReady } from '../../../../gateway/services/redis/connect.ts';
import { runHopgate } from '../../../support/command.ts';
import { freePort } from '../../../support/ports.ts';
import { daily, holding, left, PATIENT, startLimited } from '../../../support/rate-limit.ts';
import {
  asUser,
  documentedAcl,
  redisTls,
  setUser,
  startCluster,
  startRedis,
  startSentinel,
} from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { as, faultOf, limitedAndCached, PER_TENANT, setEnv } from './support.ts';

const byName = (url) => url.replaceAll('127.0.0.1', 'localhost');
const TENANTS = Array.from({ length: 12 }, (_, i) => `tenant-${i}`);

async function assertLimitsHold(t, redis) {
  const { send } = await startLimited(t, { calls: { ...PER_TENANT, limit: daily(1) } }, { redis });
  for (const tenant of TENANTS) {
    assert.deepEqual([(await send('/', as(tenant))).status, (await send('/', as(tenant))).status], [200, 429]);
  }
}

for (const start of [startCluster, startSentinel]) {
  test(`${start.name}: servers that are announced by address may have a certificate for the URL's host`, async (t) => {
    const tls = redisTls(t, ['DNS:localhost']);
    const { url } = await start(t, { tls });
    setEnv(t, 'HOPGATE_REDIS_CA_FILE', tls.caFile);
    assert.equal(await faultOf(byName(url)), undefined);
    await assertLimitsHold(t, byName(url));
    assert.match(await faultOf(url), /does not match certificate's altnames/);
    assert.match(await faultOf(url.replace('rediss', 'redis')), /if it expects TLS, use rediss/);
  });
}

test('an announced node whose certificate names neither it nor the URL is refused, and named', async (t) => {
  const tls = redisTls(t, ['DNS:localhost']);
  const stranger = redisTls(t, ['DNS:stranger.test'], tls.authority);
  const { primaries } = await startCluster(t, { tls });
  const [seed, , last] = primaries;
  await last.client.config('SET', ...stranger.settings.slice(0, 2).flatMap((line) => line.split(' ')));
  setEnv(t, 'HOPGATE_REDIS_CA_FILE', tls.caFile);
  const { message, fatal } = await checkRedis(`rediss+cluster://localhost:${seed.port}`);
  assert.match(message, new RegExp(`announces as 127.0.0.1:${last.port} failed: .*does not match certificate`));
  assert.equal(fatal, false);
});

test('sentinels take the ACL user, or the password alone, or nothing', async (t) => {
  const acl = documentedAcl();
  for (const [password, hasUser] of [
    ['other', true],
    ['secret', false],
    [undefined, false],
  ]) {
    const { url, primaries, sentinel } = await startSentinel(t, { password });
    await setUser(primaries, acl.limits);
    if (hasUser) await setUser([sentinel], acl.sentinel);
    assert.equal(await faultOf(asUser(url)), undefined);
    await assertLimitsHold(t, asUser(url));
    if (password) assert.match(await faultOf(asUser(url, 'wrong')), /the sentinels refused the login: WRONGPASS/);
    assert.match(await faultOf(asUser(url).replace('/main', '/absent')), /no sentinel named the primary/);
  }
});

test("a sentinels' user with the manual's rules hears of a failover", async (t) => {
  const acl = documentedAcl();
  const { url, primaries, replica, sentinel } = await startSentinel(t, { password: 'other', failover: true });
  await Promise.all([setUser([...primaries, replica], acl.limits), setUser([sentinel], acl.sentinel)]);
  const client = await connectRedis(asUser(url));
  t.after(() => client.disconnect());
  await whenReady(client);
  await eventually(async () => assert.match(await sentinel.client.client('LIST'), / sub=1 .* user=app /));
  await eventually(() => sentinel.client.call('SENTINEL', 'FAILOVER', 'main'));
  await eventually(() => client.status === 'ready' && client.stream.remotePort === replica.port);
});

test('a URL of the wrong topology, or of a replica, is a fatal fault that says what to use', async (t) => {
  const [cluster, single] = await Promise.all([startCluster(t), startRedis(t)]);
  const replica = await startRedis(t, { settings: [`replicaof 127.0.0.1 ${single.port}`] });
  const [node] = cluster.primaries;
  await setUser([node], [...documentedAcl().limits, '-info']);
  for (const [url, advice] of [
    [node.url, /in cluster mode: use redis\+cluster:/],
    [asUser(node.url), /in cluster mode: use redis\+cluster:/],
    [single.url.replace('redis', 'redis+cluster'), /not in cluster mode: use redis:/],
    [replica.url, /read-only replica/],
    [`redis+cluster://127.0.0.1:${await freePort()}`, /ECONNREFUSED/],
  ]) {
    const { message, fatal } = await checkRedis(url);
    assert.match(message, advice);
    assert.equal(fatal, true, message);
  }
});

test('the two servers have an authority and a password each', async (t) => {
  const [first, second] = [redisTls(t), redisTls(t)];
  const limits = await startRedis(t, { tls: first, password: 'one' });
  const cache = await startRedis(t, { tls: second, password: 'two' });
  const env = {
    HOPGATE_REDIS_DEADLINE_MS: String(PATIENT.deadline),
    HOPGATE_REDIS_CA_FILE: first.caFile,
    HOPGATE_REDIS_PASSWORD: 'one',
    HOPGATE_CACHE_REDIS_PASSWORD: 'two',
  };
  const flags = ['--redis', limits.url.replace(':one@', ''), '--cache-redis', cache.url.replace(':two@', '')];
  const resources = (await limitedAndCached(t)).slice(1);
  await assert.rejects(runHopgate(t, resources, flags, { env }), /for the cache: (unable to verify|self-signed)/);

  const { send } = await runHopgate(t, resources, flags, {
    env: { ...env, HOPGATE_CACHE_REDIS_CA_FILE: second.caFile },
  });
  assert.equal((await send('/', as('a'))).status, 200);
  assert.equal((await limits.client.keys('hopgate:rl:*:{a}')).length, 1);
  await eventually(
    async () => (await send('/', as(String(Math.random())))) && (await cache.client.keys('*heads*')).length > 0,
  );
});

for (const target of ['a primary', 'a new node']) {
  test(`a slot that migrates to ${target} fails alone, and keeps its balances`, async (t) => {
    const { url, primaries } = await startCluster(t);
    const [from] = primaries;
    const to = target === 'a primary' ? primaries[1] : await joinCluster(t, primaries);
    const slotOf = (tenant) => from.client.cluster('KEYSLOT', tenant);
    const onSource = [];
    for (const tenant of TENANTS) if ((await slotOf(tenant)) < 5461) onSource.push(tenant);
    const [moving, neighbour] = onSource;
    const slot = await slotOf(moving);
    const { send } = await startLimited(t, { calls: { ...PER_TENANT, limit: holding(1000) } }, { redis: url });
    assert.equal(left(await send('/', as(moving))).calls, 999);

    const [fromId, toId] = await Promise.all([from, to].map(({ client }) => client.cluster('MYID')));
    await to.client.cluster('SETSLOT', slot, 'IMPORTING', fromId);
    await from.client.cluster('SETSLOT', slot, 'MIGRATING', toId);
    const migrate = (keys) => from.client.migrate('127.0.0.1', to.port, '', 0, 60_000, 'KEYS', ...keys);
    await migrate(await from.client.keys(`*calls:{${moving}}`));
    for (let i = 1; i <= 40; i++) {
      assert.equal((await send('/', as(moving))).status, 503);
      const response = await send('/', as(neighbour));
      assert.deepEqual([response.status, left(response).calls], [200, 1000 - i]);
    }

    await migrate(await from.client.cluster('GETKEYSINSLOT', slot, 100));
    for (const { client } of new Set([to, ...primaries])) await client.cluster('SETSLOT', slot, 'NODE', toId);
    const response = await eventually(async () => {
      const next = await send('/', as(moving));
      return next.status === 200 && next;
    });
    assert.equal(left(response).calls, 998);
  });
}

async function joinCluster(t, primaries) {
  const bus = await freePort();
  const node = await startRedis(t, { settings: ['cluster-enabled yes', `cluster-port ${bus}`] });
  for (const { port, bus } of primaries) await node.client.cluster('MEET', '127.0.0.1', port, bus);
  const id = await node.client.cluster('MYID');
  for (const { client } of primaries) await eventually(async () => (await client.cluster('NODES')).includes(id));
  await eventually(async () => /state:ok\s+cluster_slots_assigned:16384/.test(await node.client.cluster('INFO')));
  return node;
}
