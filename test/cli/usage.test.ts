import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runHopgate, spawnHopgate } from '../support/command.ts';
import { startBackend } from '../support/http.ts';
import { holding, limitedRoute, PATIENT } from '../support/rate-limit.ts';
import { startCluster, startRedis } from '../support/redis.ts';

const SPECS = {
  calls: {
    entries: [{ key: 'tenant', header: 'X-Tenant' }],
    limit: holding(3),
    overrides: [{ entries: { tenant: 'zoë, inc' }, limit: holding(50) }],
  },
  keys: {
    entries: [{ key: 'key', header: 'Authorization' }],
    limit: { tokens: 100, resets: 'Month' },
    overrides: [{ entries: { key: 'Bearer vip' }, limit: { tokens: 900, resets: 'Month' } }],
  },
  all: { limit: holding(1000) },
  slots: { limit: { concurrent: 9 } },
};
const STORES = { workers: async () => undefined, Redis: startRedis, Cluster: startCluster };

describe('hopgate usage --admin', () => {
  for (const [name, startStore] of Object.entries(STORES)) {
    test(`${name}: lists, finds and refills buckets, and stores no credential`, async (t) => {
      const [backend, redis] = await Promise.all([startBackend(t), startStore(t)]);
      const flags = redis === undefined ? ['--workers', '2'] : ['--redis', redis.url];
      const env = { HOPGATE_REDIS_DEADLINE_MS: String(PATIENT.deadline) };
      const site = await runHopgate(t, limitedRoute(backend.port, SPECS).slice(1), flags, { env });
      const call = async (tenant, key) =>
        (
          await site.send('/', {
            headers: { 'x-tenant': Buffer.from(tenant).toString('latin1'), authorization: `Bearer ${key}` },
          })
        ).status;
      async function usage(...args) {
        const command = spawnHopgate(t, ['usage', ...args, '--admin', `127.0.0.1:${site.adminPort}`]);
        return { code: await command.exited, ...command };
      }
      const ask = async (question) =>
        JSON.parse((await site.admin('/usage', { method: 'POST', body: JSON.stringify(question) })).text);
      const brief = ({ buckets }) =>
        buckets.map(({ entries, limit, remaining }) => [...Object.values(entries), limit, remaining]);
      for (let i = 0; i < 3; i++) await call('acme', 'hunter2');
      await call('zoë, inc', 'vip');

      assert.equal(
        (await usage('default/calls')).stdout,
        'TENANT    SPENT  LIMIT  REMAINING\nacme      3      3      0\nzoë, inc  1      50     49\n',
      );
      const found = await usage('default/keys', 'key=bearer hunter2', '--json');
      assert.deepEqual(brief(JSON.parse(found.stdout)), [['bearer hunter2', 100, 97]]);
      const listed = brief(await ask({ policy: 'default/keys' }));
      assert.deepEqual(
        listed.map(([digest, ...rest]) => [/^#[\w-]{43}$/.test(digest), ...rest]),
        [
          [true, 100, 97],
          [true, 900, 899],
        ],
      );
      assert.deepEqual(brief(await ask({ policy: 'default/keys', entries: { key: listed[1][0] } })), [listed[1]]);
      assert.deepEqual(brief(await ask({ policy: 'default/calls', entries: { tenant: 'zoë, inc' } })), [
        ['zoë, inc', 50, 49],
      ]);
      assert.deepEqual(brief(await ask({ policy: 'default/calls', entries: { tenant: 'new' } })), [['new', 3, 3]]);
      assert.deepEqual(brief(await ask({ policy: 'default/all' })), [[1000, 996]]);
      for (const { client } of redis?.primaries ?? (redis ? [redis] : [])) {
        for (const key of await client.keys('*')) assert.doesNotMatch(key + (await client.get(key)), /hunter2/);
      }

      assert.equal(await call('acme', 'hunter2'), 429);
      assert.match((await usage('default/calls', 'tenant=acme', '--reset')).stdout, /acme +0 +3 +3/);
      assert.equal(await call('acme', 'hunter2'), 200);
      assert.equal(
        (await ask({ policy: 'default/keys', key: listed[0][0] })).buckets[0].spent,
        4,
        'no other was refilled',
      );

      for (const [question, error] of [
        [{ policy: 'default/none' }, /has the RateLimitDescriptor default\/none/],
        [{ policy: 'default/calls', entries: { tenat: 'a' } }, /no entry "tenat"; it has tenant/],
        [{ policy: 'default/calls', reset: true }, /Name the bucket to refill, by its tenant/],
        [{ policy: 'default/slots', reset: true }, /requests in flight/],
        [{ policy: 'default/calls', entries: { tenant: 1 } }, /object of strings/],
        [{ policy: 'calls' }, /NAMESPACE\/NAME/],
      ]) {
        const { status, text } = await site.admin('/usage', { method: 'POST', body: JSON.stringify(question) });
        assert.equal(status, 400);
        assert.match(JSON.parse(text).error, error);
      }
      const fromPage = await site.admin('/usage', { method: 'POST', body: '{}', headers: { origin: 'http://a.test' } });
      assert.equal(fromPage.status, 403);
    });
  }

  test('a word that is not KEY=VALUE is refused, and not repeated', async (t) => {
    const command = spawnHopgate(t, ['usage', 'default/keys', 'sk-secret', '--admin', '127.0.0.1:1']);
    assert.deepEqual([await command.exited, command.stderr], [2, 'error: give each value as KEY=VALUE\n']);
  });
});
