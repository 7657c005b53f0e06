import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { KEY_PREFIX } from '../../../../gateway/filters/rate-limit/keys.ts';
import { checkRedis, checkServers } from '../../../../gateway/services/redis/check.ts';
import { CLUSTER_COMMANDS, COMMANDS, KEY_PREFIXES, nameOf } from '../../../../gateway/services/redis/commands.ts';
import { ROOT, runHopgate } from '../../../support/command.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { daily, holding, MIB, PATIENT } from '../../../support/rate-limit.ts';
import { asUser, documentedAcl, setUser, startCluster, startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { as, faultOf, limitedAndCached, PER_TENANT } from './support.ts';

const acl = documentedAcl();
const SIZES = { '/small': 10, '/large': 2 * MIB, '/blocks': 9 * MIB };
const ruleFor = (command) => `+${nameOf(command).toLowerCase()}`;

/** Two pods use every kind of limit, the usage commands, and the cache with bodies with and without a validator and both kinds of purge. */
async function useEverything(t, urls, cacheServers) {
  const backend = await startBackend(t, (request, response) => {
    const body = Buffer.alloc(SIZES[request.url]);
    if (request.url === '/blocks') response.setHeader('ETag', '"1"').setHeader('Accept-Ranges', 'bytes');
    response.writeHead(200, { 'Cache-Control': 'max-age=600', 'Cache-Tag': 'all', 'Content-Length': body.length });
    response.end(body);
  });
  const limits = {
    calls: { limit: daily(1000) },
    bytes: { limit: holding(100 * MIB), hitsAddend: { format: '%BYTES_SENT%' } },
    slots: { limit: { concurrent: 100 } },
  };
  const resources = [
    gateway(),
    service('app', backend.port),
    route('app'),
    policy('CachePolicy', 'cache', 'app', { store: 'Shared' }),
    Object.entries(limits).map(([name, spec]) =>
      policy('RateLimitDescriptor', name, 'app', { ...PER_TENANT, ...spec }),
    ),
  ];
  const options = { ...urls, rateLimiter: PATIENT, cache: { lookupTimeout: 300_000 } };
  const [first, second] = [await startGateway(t, resources, options), await startGateway(t, resources, options)];
  const count = async (keys) => (await Promise.all(cacheServers.map(({ client }) => client.keys(keys)))).flat().length;

  const paths = Object.keys(SIZES);
  for (const path of paths) assert.equal((await first.send(path, as('a'))).status, 200);
  await eventually(async () => (await count('*:heads:*')) === 3 && (await count('hopgate:cache:v3:block:*')) === 12);
  for (const path of paths) assert.match((await second.send(path, as('a'))).headers['cache-status'], /hit/);
  assert.equal(backend.requests.length, 3);

  const spent = async () => (await second.gateway.usage({ policy: 'default/bytes' })).buckets[0]?.spent ?? 0;
  await eventually(async () => Math.round(await spent()) === 2 * (11 * MIB + 10));
  await first.gateway.usage({ policy: 'default/bytes', entries: { tenant: 'a' }, reset: true });
  assert.equal(await spent(), 0);

  for (const soft of [true, undefined]) {
    await first.gateway.purge({ tag: 'all', soft });
    await eventually(async () => /fwd=/.test((await second.send('/small', as('b'))).headers['cache-status']));
  }
  for (const pod of [first, second]) {
    assert.equal(pod.metric('hopgate_cache_redis_errors_total'), 0);
    assert.equal(pod.metric('hopgate_rate_limit_store_failures_total'), 0);
    await pod.gateway.close(60_000);
  }
  assert.deepEqual(await checkServers(urls, { cache: true }), []);
}

async function assertNothingRefused(servers) {
  for (const { client } of servers) assert.deepEqual(await client.acl('LOG'), []);
}

test("limits and the cache work on a server each, with only the manual's rules for each", async (t) => {
  const [limits, cache] = await Promise.all([startRedis(t), startRedis(t)]);
  await Promise.all([setUser([limits], acl.limits), setUser([cache], acl.cache)]);
  await useEverything(t, { redis: `${asUser(limits.url)}/3`, cacheRedis: asUser(cache.url) }, [cache]);
  await assertNothingRefused([limits, cache]);
});

test("limits and the cache share a Cluster, with only the manual's rules", async (t) => {
  const { url, primaries, replica } = await startCluster(t, { failover: true });
  await setUser([...primaries, replica], [...acl.limits, ...acl.cache, ...acl.cluster]);
  await useEverything(t, { redis: asUser(url) }, primaries);
  await assertNothingRefused([...primaries, replica]);

  await setUser([primaries[2]], [...acl.limits, ...acl.cluster, '-asking']);
  assert.match(await faultOf(asUser(url)), /its ACL does not allow ASKING$/);
  await setUser([...primaries, replica], acl.limits);
  assert.match(await faultOf(asUser(url)), /NOPERM.*cluster\|slots/);
});

test('the manual, the check and the scripts agree on the commands', () => {
  const unchecked = ['+ping', '+select'];
  for (const [purpose, folder] of Object.entries({ limits: 'rate-limit', cache: 'cache' })) {
    const checked = COMMANDS[purpose].map(ruleFor);
    const listed = acl[purpose].filter((rule) => rule.startsWith('+') && !unchecked.includes(rule));
    assert.deepEqual(listed.toSorted(), checked.toSorted());
    const source = globSync(join(ROOT, 'gateway/filters', folder, '**/*.ts')).map((file) => readFileSync(file, 'utf8'));
    const called = [...source.join().matchAll(/\bp?call\('([A-Z]+)'/g)].map(([, name]) => ruleFor(name));
    assert.ok(called.length > 0);
    assert.deepEqual(
      called.filter((rule) => !checked.includes(rule)),
      [],
    );
  }
  for (const command of CLUSTER_COMMANDS) assert.ok(acl.cluster.includes(ruleFor(command)));
  assert.equal(KEY_PREFIXES.limits, KEY_PREFIX);
});

test('the check names whichever command or key an ACL lacks, and leaves no key behind', async (t) => {
  const redis = await startRedis(t);
  const url = asUser(redis.url);
  t.mock.method(console, 'warn', () => {});
  for (const purpose of ['limits', 'cache']) {
    await setUser([redis], acl[purpose]);
    assert.equal(await faultOf(url, purpose), undefined);
    await eventually(async () => (await redis.client.keys('*')).length === 0);
    for (const name of COMMANDS[purpose].map(nameOf)) {
      await setUser([redis], [...acl[purpose], `-${name}`]);
      assert.match(await faultOf(url, purpose), new RegExp(`its ACL does not allow ${name}$`));
    }
    await setUser([redis], [...acl[purpose], 'resetkeys', '~other:*']);
    assert.match(await faultOf(url, purpose), /its ACL does not allow the keys hopgate:(rl:v1|cache:v3):\*$/);
  }
});

test('a command that the server lacks is named, and a server that is full is no fault of set-up', async (t) => {
  const renamed = await startRedis(t, { settings: ['rename-command SCAN ""'] });
  const { message, fatal } = await checkRedis(renamed.url);
  assert.deepEqual([message.split(': ')[1], fatal], ['it has no command SCAN', false]);
  const full = await startRedis(t, { settings: ['maxmemory 1'] });
  assert.deepEqual(await checkServers({ redis: full.url }, { cache: true }), []);
});

test("run ends without TIME, and warns of the cache's commands only where a route caches", async (t) => {
  const redis = await startRedis(t);
  const resources = (await limitedAndCached(t)).slice(1);
  const run = (some) => runHopgate(t, some, ['--redis', asUser(redis.url)]);
  await setUser([redis], [...acl.limits, '-time']);
  await assert.rejects(run(resources), /for rate limits: its ACL does not allow TIME\n/);
  await setUser([redis], acl.limits);
  assert.doesNotMatch((await run(resources.slice(0, -1))).stderr, /warning: Cannot use/);
  assert.match((await run(resources)).stderr, /warning: Cannot use .* for the cache: its ACL does not allow .*HSETNX/);
});
