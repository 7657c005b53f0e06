// Issued keys, as a client and a backend see them.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { describe, test } from 'node:test';
import { secret } from '../../support/manifests.ts';
import { apiAt, startShop } from '../../support/metering.ts';
import { asUser, documentedAcl, setUser, startCluster, startRedis } from '../../support/redis.ts';
import { eventually } from '../../support/wait.ts';

const becomes = (pods, key, expected) =>
  Promise.all(pods.map((pod) => eventually(async () => assert.equal(await pod.as(key), expected))));

async function lookups({ client }) {
  return Number(/cmdstat_hget:calls=(\d+)/.exec(await client.info('commandstats'))?.[1] ?? 0);
}

async function restricted(t) {
  const redis = await startRedis(t);
  await setUser([redis], [...documentedAcl().limits, ...documentedAcl().accounts]);
  return { url: asUser(redis.url) };
}

describe('issued keys', { concurrency: true }, () => {
  for (const [name, start] of Object.entries({ "the manual's ACL": restricted, Cluster: startCluster })) {
    test(`${name}: a key works on every pod at once, and each change reaches them`, async (t) => {
      const redis = await start(t);
      const pods = [await startShop(t, redis), await startShop(t, redis)];
      const { api } = pods[0];
      const { key, id } = await api.signUp('acme');
      for (const pod of pods) assert.equal(await pod.as(key), 'acme free');

      await api.must('PATCH', 'accounts/acme', { claims: { plan: 'pro' } });
      await becomes(pods, key, 'acme pro');
      await api.must('PATCH', 'accounts/acme', { suspended: true });
      await becomes(pods, key, 403);
      await api.must('PATCH', 'accounts/acme', { suspended: false });
      await becomes(pods, key, 'acme pro');

      const { key: second } = await api.must('POST', 'accounts/acme/keys');
      await api.must('DELETE', `accounts/acme/keys/${id}`);
      await becomes(pods, key, 401);
      for (const pod of pods) assert.equal(await pod.as(second), 'acme pro');
      await api.must('DELETE', 'accounts/acme');
      await api.signUp('acme');
      await becomes(pods, second, 401);
    });
  }

  test("a key works only in its own namespace, beside a Secret's, and Redis never holds it", async (t) => {
    const redis = await startRedis(t);
    const apiKeys = { issued: true, secretRefs: [{ name: 'keys' }] };
    const extra = ['shop', 'other'].map((namespace) => secret(`${namespace}/keys`, { staff: 'staff-key' }));
    const pod = await startShop(t, redis, { apiKeys, extra });
    const monitor = await redis.client.monitor();
    t.after(() => monitor.disconnect());
    let commands = '';
    monitor.on('monitor', (_time, words) => {
      commands += words.join(' ');
    });
    const ours = await pod.api.signUp('acme');
    const theirs = await apiAt(pod.adminPort, 'other').signUp('acme', { plan: 'other' });
    assert.deepEqual([await pod.as(ours.key), await pod.as(ours.key, '/other')], ['acme free', 401]);
    assert.deepEqual([await pod.as(theirs.key, '/other'), await pod.as(theirs.key)], ['acme other', 401]);
    assert.equal(await pod.as('staff-key'), 'staff undefined');
    await eventually(() => commands.includes(theirs.id));
    assert.ok(!commands.includes(ours.key.slice(7, 39)));
  });

  test('a policy without `issued` takes no issued key', async (t) => {
    const extra = ['shop', 'other'].map((namespace) => secret(`${namespace}/keys`, { staff: 'staff-key' }));
    const pod = await startShop(t, await startRedis(t), { apiKeys: { secretRefs: [{ name: 'keys' }] }, extra });
    assert.equal(await pod.as((await pod.api.signUp('acme')).key), 401);
  });

  test('a key expires, and can overlap its successor', async (t) => {
    const redis = await startRedis(t);
    let ahead = 0;
    const pod = await startShop(t, redis, { now: () => Date.now() + ahead });
    const inHours = (hours) => new Date(Date.now() + hours * 3_600_000).toISOString();
    const old = await pod.api.signUp('acme');
    const next = await pod.api.must('POST', 'accounts/acme/keys', { overlapSeconds: 3600, expiresAt: inHours(3) });
    const both = async () => [await pod.as(old.key), await pod.as(next.key)];
    assert.deepEqual(await both(), ['acme free', 'acme free']);
    ahead = 2 * 3_600_000;
    assert.deepEqual(await both(), [401, 'acme free']);
    ahead = 4 * 3_600_000;
    assert.deepEqual(await both(), [401, 401]);
  });

  test('guessed, mistyped and revoked keys cost Redis nothing', async (t) => {
    const redis = await startRedis(t);
    const pod = await startShop(t, redis);
    const { key } = await pod.api.signUp('acme');
    await pod.api.must('DELETE', 'accounts/acme/keys');
    const random = (length) => randomBytes(48).toString('base64url').slice(0, length);
    // Until the pod has seen those changes, it asks again.
    await eventually(async () => {
      const before = await lookups(redis);
      for (let i = 0; i < 50; i++) {
        for (const guess of [key, `hg_${random(48)}`, key.slice(0, 39) + random(12), `${key}x`, random(20)])
          assert.equal(await pod.as(guess), 401);
      }
      assert.equal(await lookups(redis), before);
    });
  });

  for (const outage of ['freeze', 'kill']) {
    test(`keys in use outlast a Redis that is away (${outage}), and others get 503`, async (t) => {
      const redis = await startRedis(t, { settings: ['appendonly yes', 'appendfsync always'] });
      const first = await startShop(t, redis);
      const [used, unused] = [await first.api.signUp('used'), await first.api.signUp('unused')];
      const pod = await startShop(t, redis);
      assert.equal(await pod.as(used.key), 'used free');
      await redis[outage]();
      assert.equal(await pod.as(unused.key), 503);
      assert.equal((await pod.api.call('POST', 'accounts/used/keys')).status, 503);
      for (let i = 0; i < 3; i++) assert.equal(await pod.as(used.key), 'used free');
      assert.equal(await pod.as(`hg_${'a'.repeat(48)}`), 401);

      await (outage === 'kill' ? redis.restart() : redis.thaw());
      await becomes([pod], unused.key, 'unused free');
      await eventually(() => pod.api.must('DELETE', 'accounts/used/keys'));
      await becomes([pod], used.key, 401);
    });
  }

  test('a revocation is seen although its record was trimmed away, or cannot be read', async (t) => {
    const redis = await startRedis(t);
    const { api } = await startShop(t, redis);
    const [a, b] = [await api.signUp('a'), await api.signUp('b')];
    await setUser([redis], ['~*', '+@all']);
    const pod = await startShop(t, { url: asUser(redis.url) });
    assert.deepEqual([await pod.as(a.key), await pod.as(b.key)], ['a free', 'b free']);
    const prefix = 'hopgate:accounts:v1:{shop}:';
    await redis.client.multi().hdel(`${prefix}keys`, a.id).xtrim(`${prefix}changes`, 'MAXLEN', 0).exec();
    await becomes([pod], a.key, 401);
    assert.equal(await pod.as(b.key), 'b free');
    await redis.client.acl('SETUSER', 'app', '-xrevrange');
    await api.must('DELETE', 'accounts/b/keys');
    await becomes([pod], b.key, 401);
  });

  test('a full Redis makes no account, and still revokes', async (t) => {
    const redis = await startRedis(t);
    const pod = await startShop(t, redis);
    const { key } = await pod.api.signUp('acme');
    await redis.client.config('SET', 'maxmemory', 1);
    const refused = await pod.api.call('POST', 'accounts', { name: 'late' });
    assert.deepEqual([refused.status, /OOM/.test(refused.body.message)], [503, true]);
    assert.equal(await pod.as(key), 'acme free');
    await pod.api.must('DELETE', 'accounts/acme/keys');
    await becomes([pod], key, 401);
  });

  test('without a Redis nothing is issued, and no key is valid', async (t) => {
    const pod = await startShop(t, undefined);
    const { status, body } = await pod.api.call('POST', 'accounts/acme/keys');
    assert.deepEqual([status, /--redis/.test(body.message)], [422, true]);
    assert.equal(await pod.as(`hg_${'a'.repeat(48)}`), 401);
  });
});
