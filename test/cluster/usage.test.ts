import assert from 'node:assert/strict';
import { test } from 'node:test';
import { policy } from '../support/manifests.ts';
import { actingAs } from './support/accounts.ts';
import { chargedRoute, connect, expectCondition, gatewayWith, ONE_POD, readyPods } from './support/gateways.ts';
import { createNamespace, run, until } from './support/kubectl.ts';

const SECRET = 'Bearer sk-very-secret';

test('hopgate usage, through the cluster', async (t) => {
  const namespace = await createNamespace(t, 'usage');
  const descriptor = (name, routes, spec) =>
    policy('RateLimitDescriptor', name, routes, { limit: { tokens: 10, per: '9999h' }, ...spec });
  await namespace.apply(
    gatewayWith('edge', { ...ONE_POD, replicas: 2 }),
    gatewayWith('other'),
    [chargedRoute('edge', 'shared'), chargedRoute('other', 'too'), chargedRoute('edge', 'local')],
    descriptor('shared', ['shared', 'too'], { entries: [{ key: 'key', header: 'Authorization' }] }),
    descriptor('local', 'local', { entries: [{ key: 'tenant', header: 'X-Tenant' }], scope: 'Local' }),
    descriptor('astray', 'missing'),
  );
  const env = await actingAs(t, namespace, 'team');
  await until(async () => assert.equal((await readyPods(namespace, 'edge')).length, 2));
  const client = await connect(namespace, 'edge');
  await connect(namespace, 'other');
  await expectCondition(namespace, 'ratelimitdescriptor/shared', 'Accepted', 'True/Accepted');
  const usage = async (name, ...args) => {
    const command = ['cli/main.ts', 'usage', `${namespace.name}/${name}`, '--json', ...args];
    return JSON.parse(await run(process.execPath, command, { env })).buckets;
  };
  const spend = async (path, headers, times) => {
    for (let i = 0; i < times; i++)
      assert.ok((await client.request(path, { headers })).headers['x-ratelimit-remaining']);
  };
  const remaining = (buckets) => buckets.map((bucket) => bucket.remaining);

  await t.test('it needs a role in the namespace', async () => {
    await assert.rejects(usage('shared'), /forbidden.*policy-editor/s);
    const binding = ['--clusterrole=hopgate-policy-editor', `--serviceaccount=${namespace.name}:team`];
    await namespace.kubectl(['create', 'rolebinding', 'team', ...binding]);
    assert.deepEqual(await until(() => usage('shared'), 30_000), []);
  });

  await t.test('a listing shows digests, once for two Gateways on one Redis', async () => {
    await spend('/shared', { authorization: SECRET }, 3);
    await spend('/shared', { authorization: 'Bearer other' }, 1);
    const buckets = await usage('shared');
    assert.deepEqual(remaining(buckets), [7, 9]);
    assert.match(buckets[0].entries.key, /^#/);
    assert.equal(buckets[0].pod, undefined);
  });

  await t.test('a secret value finds its bucket, and a reset refills that one alone', async () => {
    assert.deepEqual(remaining(await usage('shared', `key=${SECRET}`)), [7]);
    assert.deepEqual(remaining(await usage('shared', `key=${SECRET}`, '--reset')), [10]);
    assert.deepEqual(remaining(await usage('shared')), [9]);
  });

  await t.test("each pod shows and resets a Local policy's buckets", async () => {
    await spend('/local', { 'x-tenant': 'acme' }, 6);
    const pods = (await readyPods(namespace, 'edge')).map(({ metadata }) => metadata.name);
    const buckets = await usage('local', 'tenant=acme');
    assert.deepEqual(buckets.map(({ pod }) => pod).sort(), pods.sort());
    assert.equal(buckets[0].spent + buckets[1].spent, 6);
    assert.deepEqual(remaining(await usage('local', 'tenant=acme', '--reset')), [10, 10]);
  });

  await t.test('errors name their cause', async () => {
    await assert.rejects(usage('absent'), /There is no RateLimitDescriptor/);
    await assert.rejects(usage('astray'), /is not attached/);
    await assert.rejects(usage('shared', 'user=a'), /has no entry "user"/);
    await assert.rejects(usage('shared', '--reset'), /Name the bucket/);
  });
});
