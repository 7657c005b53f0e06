import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { policy } from '../support/manifests.ts';
import { OLDER_IMAGE } from './older-release.ts';
import { imageValues } from './setup.ts';
import {
  applyDownloads,
  chargedRoute,
  expectCondition,
  gatewayWith,
  isReady,
  onEveryPod,
  readyPods,
  variableOf,
} from './support/gateways.ts';
import { createNamespace, helm, IMAGE, kubectl, system, until } from './support/kubectl.ts';
import { defaultStorage, isOnClaim, redisPod, replacingRedis } from './support/redis.ts';
import { uninstall } from './support/release.ts';
import { startTraffic } from './support/traffic.ts';

const OLDER = process.env.HOPGATE_TEST_OLDER_RELEASE;
const TOKENS = 1_000_000;
const SECRETS = ['operator-tls', 'redis', 'cache-redis'].map((name) => `secret/hopgate-${name}`);

const imageFlags = (image) =>
  Object.entries(imageValues(image)).map(([key, value]) => `--set-string=image.${key}=${value}`);
const podsOf = (namespace, component) => namespace.list('pods', '-l', `app.kubernetes.io/name=hopgate-${component}`);

test('an upgrade of chart and image from the latest release, under traffic', async (t) => {
  const input = await helm(['get', 'values', 'hopgate', '-o', 'json']);
  const values = JSON.parse(input);
  values.tracing = { endpoint: 'http://$(NODE_IP):4318', sampling: 0 };
  values.gateway.env.push({ name: 'NODE_IP', valueFrom: { fieldRef: { fieldPath: 'status.hostIP' } } });
  values.defaultGateway = { create: false };
  values.jaeger.enabled = false;
  await uninstall();
  await kubectl(['delete', '-f', 'crds']);
  await defaultStorage(t).provide();
  t.after(() => helm(['upgrade', '--install', 'hopgate', 'charts/hopgate', '-f', '-', '--wait'], { input }));
  await helm(['install', 'hopgate', join(OLDER, 'charts/hopgate'), '-f', '-', ...imageFlags(OLDER_IMAGE), '--wait'], {
    input: JSON.stringify(values),
  });

  const namespace = await createNamespace(t, 'upgrade');
  const quota = { entries: [{ key: 'tenant', header: 'X-Tenant' }], limit: { tokens: TOKENS, per: '99999h' } };
  await namespace.apply(
    gatewayWith('hopgate', {}),
    chargedRoute('hopgate', 'quota'),
    policy('RateLimitDescriptor', 'quota', 'quota', { ...quota, hitsAddend: { number: 1000 }, onStoreFailure: 'Deny' }),
  );
  const client = await applyDownloads(namespace, 2, { root: OLDER, image: OLDER_IMAGE });
  /** How many calls the tenant has left, after this one. */
  async function spend(tenant) {
    const { headers } = await client.request('/quota', { headers: { 'x-tenant': tenant } });
    return Math.round(Number(headers['x-ratelimit-remaining']) / 1000);
  }
  const redisAnswers = () => onEveryPod(async () => assert.ok((await spend(`${Math.random()}`)) > 0));
  await redisAnswers();
  for (let left = 999; left >= 990; left--) assert.equal(await spend('acme'), left);

  const secrets = async () => (await system.list(...SECRETS)).map(({ data }) => data.password ?? data);
  const before = await secrets();
  assert.ok(!isOnClaim(await redisPod()));
  const traffic = startTraffic(t, client);
  await traffic.assertClean();

  await helm(['upgrade', 'hopgate', 'charts/hopgate', '--reset-then-reuse-values', ...imageFlags(IMAGE), '--wait']);
  // The traffic must see every old pod go.
  await until(async () => {
    const ours = [...(await podsOf(system, 'operator')), ...(await podsOf(namespace, 'gateway'))];
    assert.deepEqual(
      ours.map((pod) => isReady(pod) && pod.spec.containers[0].image),
      Array(4).fill(IMAGE),
    );
  });
  await redisPod(isOnClaim);

  await t.test('no request fails', (t) => traffic.assertClean(t));
  await traffic.stop();

  await t.test('balances are kept, and now outlast the Redis pod', async () => {
    await redisAnswers();
    for (let left = 989; left >= 980; left--) assert.equal(await spend('acme'), left);
    await replacingRedis((pod) => system.delete(pod));
    await redisAnswers();
    assert.equal(await spend('acme'), 979);
  });

  await t.test('the certificate, the passwords and the address are kept', async () => {
    assert.deepEqual(await secrets(), before);
    const { status } = await expectCondition(namespace, 'gateway/hopgate', 'Programmed', 'True/Programmed');
    assert.deepEqual(status.addresses, [{ type: 'IPAddress', value: client.host }]);
  });

  await t.test("the collector's address has the variable filled in", async () => {
    const [pod] = await readyPods(namespace, 'hopgate');
    assert.equal(await variableOf(namespace, pod, 'HOPGATE_OTLP'), `http://${pod.status.hostIP}:4318`);
  });
});
