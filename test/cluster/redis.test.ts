import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { policy } from '../support/manifests.ts';
import { chargedRoute, connect, expectCondition, gatewayWith, isReady, ONE_POD } from './support/gateways.ts';
import { createNamespace, helm, IS_BUILT_IN, run, system, until } from './support/kubectl.ts';
import { defaultStorage, isOnClaim, redisPod, replacingRedis } from './support/redis.ts';

const DURABLE = 'hopgate.io/Durable';
const HOLDERS = ['gateway/edge', 'ratelimitdescriptor/a'];
const GUIDE = readFileSync(new URL('../../docs/guides/redis-backups.md', import.meta.url), 'utf8');
const ROTATION = [...GUIDE.matchAll(/```bash\n(.*?)```/gs)].map(([, lines]) => lines);

test('the bundled Redis keeps every charge that it has acknowledged', async (t) => {
  const input = await helm(['get', 'values', 'hopgate', '-o', 'json']);
  const upgrade = (...flags) => helm(['upgrade', 'hopgate', 'charts/hopgate', '--reuse-values', ...flags]);
  const storage = defaultStorage(t);
  t.after(() => helm(['upgrade', 'hopgate', 'charts/hopgate', '--reset-values', '-f', '-', '--wait'], { input }));
  const namespace = await createNamespace(t, 'redis');
  const spec = { limit: { tokens: 1_000_000, resets: 'Month' }, onStoreFailure: 'Deny' };
  // A new password replaces its pod, which must serve until kube-proxy knows.
  const rolling = { ...ONE_POD, shutdownDelay: '10s' };
  await namespace.apply(
    gatewayWith('edge', rolling),
    chargedRoute('edge', 'a'),
    policy('RateLimitDescriptor', 'a', 'a', spec),
  );
  const cachePods = () => system.list('pods', '-l', 'app.kubernetes.io/name=hopgate-cache-redis');
  const [cachePod] = await cachePods();
  const client = await connect(namespace, 'edge');

  /** Charges go on throughout, and no balance may be seen twice. */
  async function assertKeptAcross(act) {
    const balances = [];
    async function charge() {
      const { headers } = await client.request('/a');
      return 'x-ratelimit-remaining' in headers && balances.push(Number(headers['x-ratelimit-remaining']));
    }
    await until(charge);
    const acting = act();
    const ended = acting.then(() => true);
    do await charge();
    while (!(await Promise.race([ended, sleep(20)])));
    await until(charge);
    assert.deepEqual(
      balances.filter((left, i) => left >= balances[i - 1]),
      [],
    );
    return acting;
  }

  await t.test('with no StorageClass it serves, and says that it is not durable', { skip: !IS_BUILT_IN }, async () => {
    for (const holder of HOLDERS) await expectCondition(namespace, holder, DURABLE, 'False/NoVolume');
    assert.deepEqual(await system.list('persistentvolumeclaims'), []);
  });

  await t.test('across an upgrade that replaces its pod', async () => {
    await assertKeptAcross(() => replacingRedis(() => upgrade('--set=redis.maxMemory=150mb')));
    assert.equal((await cachePods())[0].metadata.uid, cachePod.metadata.uid);
  });

  await t.test('across a restart with a password that the old pod refuses', async () => {
    const { data } = await system.get('secret/hopgate-redis');
    const old = await redisPod();
    await assertKeptAcross(async () => {
      await system.patch('secret/hopgate-redis', { stringData: { password: 'wrong' } });
      await system.kubectl(['rollout', 'restart', 'deployment/hopgate-redis']);
      await until(async () => {
        const logs = await system.kubectl(['logs', '-l', 'app.kubernetes.io/name=hopgate-redis']);
        assert.match(logs, /Cannot copy the data/);
      });
      await system.kubectl(['rollout', 'undo', 'deployment/hopgate-redis']);
      await system.patch('secret/hopgate-redis', { data });
      await redisPod(({ metadata }) => metadata.uid === old.metadata.uid);
    });
  });

  await t.test('across a rotation of its password, as the guide has it', { skip: !IS_BUILT_IN }, async () => {
    const { clusterIP } = (await system.get('service/hopgate-redis')).spec;
    const password = async () => atob((await system.get('secret/hopgate-redis')).data.password);
    const bash = (lines, env) => run('bash', ['-ec', lines.replaceAll('-p 6390', `-h ${clusterIP}`)], { env });
    const gatewayPods = async () =>
      JSON.parse(
        await system.kubectl(['get', 'pods', '-A', '-l', 'app.kubernetes.io/name=hopgate-gateway', '-o', 'json']),
      ).items;
    const [old, oldPods] = [await password(), (await gatewayPods()).map(({ metadata }) => metadata.uid)];
    await assertKeptAcross(async () => {
      await bash(ROTATION[0] + ROTATION[1]);
      await until(async () => {
        const pods = (await gatewayPods()).filter(({ metadata }) =>
          [system.name, namespace.name].includes(metadata.namespace),
        );
        assert.ok(pods.every((pod) => isReady(pod) && !oldPods.includes(pod.metadata.uid)));
      });
      await bash(ROTATION[2], { REDISCLI_AUTH: old, NEW: await password() });
      assert.match(await bash('redis-cli -p 6390 PING', { REDISCLI_AUTH: old }), /NOAUTH/);
      await replacingRedis(() => system.kubectl(['rollout', 'restart', 'deployment/hopgate-redis']));
    });
  });

  await t.test('across a restart of its container, which SIGTERM brings about', () =>
    assertKeptAcross(async () => {
      await system.kubectl(['exec', 'deployment/hopgate-redis', '--', 'sh', '-c', 'kill 1']).catch(() => {});
      const { status } = await redisPod(({ status }) => status.containerStatuses[0].restartCount === 1);
      assert.equal(status.containerStatuses[0].lastState.terminated.exitCode, 0);
    }),
  );

  await t.test('as it moves to a volume, once there is a default StorageClass', async () => {
    await assertKeptAcross(() => storage.provide().then(() => redisPod(isOnClaim)));
    await until(async () => {
      for (const holder of HOLDERS) assert.ok(!JSON.stringify((await namespace.get(holder)).status).includes(DURABLE));
      assert.equal((await system.get('deployment/hopgate-redis')).spec.strategy.rollingUpdate.maxSurge, 0);
    });
  });

  await t.test('and then across the loss of its pod', () =>
    assertKeptAcross(() => replacingRedis((pod) => system.delete(pod, '--force', '--grace-period=0'))),
  );

  await t.test('and across an upgrade that changes the pod', async () => {
    assert.ok(isOnClaim(await assertKeptAcross(() => replacingRedis(() => upgrade('--set=redis.maxMemory=100mb')))));
  });

  await t.test('and as the chart takes the claim over', async () => {
    const pod = await assertKeptAcross(() => replacingRedis(() => upgrade('--set=redis.persistence.enabled=true')));
    assert.ok(isOnClaim(pod));
  });

  await t.test('and as persistence is turned off', async () => {
    await assertKeptAcross(async () => {
      await upgrade('--set=redis.persistence.enabled=false');
      await redisPod((pod) => !isOnClaim(pod));
    });
    for (const holder of HOLDERS) await expectCondition(namespace, holder, DURABLE, 'False/NoVolume');
  });
});
