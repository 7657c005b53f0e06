import assert from 'node:assert/strict';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { policy } from '../support/manifests.ts';
import { chargedRoute, connect, gatewayWith, isReady } from './support/gateways.ts';
import { createNamespace, helm, IS_BUILT_IN, kubectl, system, until } from './support/kubectl.ts';

const podsOf = (component) => system.list('pods', '-l', `app.kubernetes.io/name=hopgate-${component}`);

/** The one Redis pod, once it is ready and `isNext` says that it is the one awaited. */
function redisPod(isNext = () => true) {
  return until(async () => {
    const [pod, ...others] = await podsOf('redis');
    assert.ok(others.length === 0 && isReady(pod) && isNext(pod));
    return pod;
  }, 90_000);
}

async function replacingPod(act) {
  const { uid } = (await redisPod()).metadata;
  await act();
  await redisPod(({ metadata }) => metadata.uid !== uid);
}

function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'hopgate-redis-'));
  t.after(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** The built-in cluster has no provisioner, and its node sees our folders. */
async function provideVolume(t) {
  const path = temporaryFolder(t);
  chmodSync(path, 0o777);
  const spec = { capacity: { storage: '1Gi' }, accessModes: ['ReadWriteOnce'], hostPath: { path } };
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'PersistentVolume', metadata: { name: 'redis' }, spec });
  await kubectl(['create', '-f', '-'], { input });
  t.after(() => kubectl(['delete', 'persistentvolume/redis', '--wait=false']));
}

test('the bundled Redis keeps balances', async (t) => {
  const input = await helm(['get', 'values', 'hopgate', '-o', 'json']);
  const install = (chart) => helm(['upgrade', 'hopgate', chart, '--reset-values', '-f', '-'], { input });
  const upgrade = (...flags) => helm(['upgrade', 'hopgate', 'charts/hopgate', '--reuse-values', ...flags]);
  t.after(async () => {
    await install('charts/hopgate');
    await system.kubectl(['rollout', 'status', 'deployment/hopgate-redis', '--timeout=120s']);
    await system.delete('--ignore-not-found', 'persistentvolumeclaim/hopgate-redis');
  });
  const namespace = await createNamespace(t, 'redis');
  const spec = { limit: { tokens: 1000, per: '99999h' }, onStoreFailure: 'Deny' };
  await namespace.apply(gatewayWith('edge'), chargedRoute('edge', 'a'), policy('RateLimitDescriptor', 'a', 'a', spec));
  const [cachePod] = await podsOf('cache-redis');
  const client = await connect(namespace, 'edge');

  const spend = () =>
    until(async () => {
      const { headers } = await client.request('/a');
      assert.ok(headers['x-ratelimit-remaining']);
      return { remaining: Number(headers['x-ratelimit-remaining']) };
    }, 60_000);
  async function assertKeptAcross(act) {
    const before = await spend();
    await act();
    const after = await spend();
    assert.ok(after.remaining < before.remaining, `${before.remaining} were left, and then ${after.remaining}`);
  }

  await t.test('across an upgrade that replaces its pod', async () => {
    await assertKeptAcross(() => replacingPod(() => upgrade('--set=redis.maxMemory=150mb')));
    assert.equal((await podsOf('cache-redis'))[0].metadata.uid, cachePod.metadata.uid);
    await until(async () => assert.match(await system.kubectl(['logs', 'deployment/hopgate-redis']), /MASTER MODE/));
  });

  await t.test('across a restart of its container, which SIGTERM brings about', () =>
    assertKeptAcross(async () => {
      await system.kubectl(['exec', 'deployment/hopgate-redis', '--', 'sh', '-c', 'kill 1']).catch(() => {});
      const { status } = await redisPod(({ status }) => status.containerStatuses[0].restartCount === 1);
      assert.equal(status.containerStatuses[0].lastState.terminated.exitCode, 0);
    }),
  );

  if (IS_BUILT_IN) await provideVolume(t);
  await t.test('as persistence is turned on', async () => {
    await assertKeptAcross(() => replacingPod(() => upgrade('--set=redis.persistence.enabled=true')));
  });

  await t.test('and then across the loss of its pod', async () => {
    const { name } = (await redisPod()).metadata;
    await assertKeptAcross(() => replacingPod(() => system.delete(`pod/${name}`)));
  });

  await t.test('and across an upgrade that changes the pod, with one pod at a time on the claim', async () => {
    await assertKeptAcross(() => replacingPod(() => upgrade('--set=redis.maxMemory=100mb')));
    assert.equal((await system.get('deployment/hopgate-redis')).spec.strategy.type, 'Recreate');
  });

  await t.test('and as persistence is turned off', () =>
    assertKeptAcross(() => replacingPod(() => install('charts/hopgate'))),
  );
});
