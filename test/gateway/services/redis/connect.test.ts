import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { connectRedis, whenReady } from '../../../../gateway/services/redis/connect.ts';
import { parseRedisUrl } from '../../../../gateway/services/redis/url.ts';
import { freePort } from '../../../support/ports.ts';
import { redisTls, startCluster, startRedis, startSentinel } from '../../../support/redis.ts';
import { faultOf, setEnv } from './support.ts';

test('URLs name a topology, its servers and credentials', () => {
  assert.deepEqual(parseRedisUrl('rediss+sentinel://app:p%40ss:w/rd@a.test,[::1]:7000/main/2'), {
    topology: 'sentinel',
    tls: true,
    nodes: [
      { host: 'a.test', port: 26_379 },
      { host: '::1', port: 7000 },
    ],
    username: 'app',
    password: 'p@ss:w/rd',
    primary: 'main',
    database: 2,
  });
  const { topology, tls, nodes, password, database } = parseRedisUrl('redis://cache/');
  assert.deepEqual(
    [topology, tls, nodes, password, database],
    ['standalone', false, [{ host: 'cache', port: 6379 }], undefined, 0],
  );
});

test('a bad URL is refused with its cause and without its password', () => {
  for (const [url, cause] of [
    ['http://:hunter2@a', /use redis:/],
    ['redis://:hunter2@a,b', /several servers/],
    ['redis://:hunter2@a:99999', /HOST:PORT/],
    ['redis://user:hunter2', /HOST:PORT/],
    ['redis://:hunter2%@a', /%25/],
    ['redis://:hunter2@a/x', /database/],
    ['redis+sentinel://:hunter2@a', /primary's name/],
    ['redis+cluster://:hunter2@a/1', /database 0/],
  ]) {
    assert.throws(
      () => parseRedisUrl(url),
      ({ message }) => cause.test(message) && !message.includes('hunter2'),
      url,
    );
  }
});

test('with nothing listening, commands fail at once and the check says why', async (t) => {
  const url = `redis://:hunter2@127.0.0.1:${await freePort()}`;
  const client = await connectRedis(url);
  t.after(() => client.disconnect());
  await assert.rejects(client.ping(), /isn't writeable/);
  assert.match(
    await faultOf(url),
    /^Cannot use Redis at 127\.0\.0\.1:\d+ for rate limits: connect ECONNREFUSED [\d.:]+$/,
  );
});

test('the check recognises a cluster node behind a plain URL', async (t) => {
  const { url } = await startRedis(t, { settings: ['cluster-enabled yes', `cluster-port ${await freePort()}`] });
  assert.match(await faultOf(url), /use redis\+cluster:/);
});

test('a connection that owes a reply and stays silent is replaced, and an idle one is not', async (t) => {
  const connected = async (url) => {
    const client = await connectRedis(url);
    t.after(() => client.disconnect());
    await whenReady(client);
    return client;
  };
  const [single, cluster] = [await startRedis(t), await startCluster(t)];
  const idle = await connected(single.url);
  const idleStream = idle.stream;
  const owed = [await connected(single.url), (await connected(cluster.url)).nodes('master')[0]];
  await Promise.all(owed.map((node) => Promise.all([once(node, 'error'), assert.rejects(node.wait(1, 0))])));
  await whenReady(owed[0]);
  assert.equal(await owed[0].ping(), 'PONG');
  assert.deepEqual([await idle.ping(), idle.stream === idleStream], ['PONG', true]);
});

for (const start of [startRedis, startSentinel, startCluster]) {
  test(`${start.name}: TLS is verified, and the password comes from the URL or the environment`, async (t) => {
    const tls = redisTls(t);
    const { url } = await start(t, { password: 'p@ss', tls });
    assert.match(await faultOf(url), /unable to verify|self-signed/);

    setEnv(t, 'HOPGATE_REDIS_CA_FILE', tls.caFile);
    assert.equal(await faultOf(url), undefined);
    assert.match(await faultOf(url.replace('p%40ss', 'wrong')), /WRONGPASS/);
    const bare = url.replace(':p%40ss@', '');
    assert.match(await faultOf(bare), /needs a password/);

    setEnv(t, 'HOPGATE_REDIS_PASSWORD', 'p@ss');
    const client = await connectRedis(bare);
    t.after(() => client.disconnect());
    await whenReady(client);
    assert.equal(await client.incr('count'), 1);
  });
}

test('an ASKING that fails is the failure of its command, and of nothing else', async (t) => {
  const { url, primaries } = await startCluster(t);
  const [from, to] = primaries.map(({ client }) => client);
  const slot = await from.cluster('KEYSLOT', 'b');
  await to.cluster('SETSLOT', slot, 'IMPORTING', await from.cluster('MYID'));
  await from.cluster('SETSLOT', slot, 'MIGRATING', await to.cluster('MYID'));
  const client = await connectRedis(url);
  t.after(() => client.disconnect());
  await whenReady(client);
  assert.equal(await client.get('b'), null);
  await to.acl('SETUSER', 'default', '-asking');
  // The runner fails a test in which a rejection goes unhandled.
  await assert.rejects(client.get('b'), /Too many Cluster redirections/);
});
