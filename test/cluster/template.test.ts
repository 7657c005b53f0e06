import assert from 'node:assert/strict';
import { test } from 'node:test';
import { policy } from '../support/manifests.ts';
import { NAMESPACE } from './setup.ts';
import { chargedRoute, connect, isReady, operatorPods, readyPods, variableOf } from './support/gateways.ts';
import { helm, kubectl, system, until } from './support/kubectl.ts';
import { defaultStorage, isOnClaim, redisPod, replacingRedis } from './support/redis.ts';
import { expectNoRelease, uninstall } from './support/release.ts';

const USER = 1_000_680_000;
const SECRETS = ['operator-tls', 'redis', 'cache-redis'].map((name) => `secret/hopgate-${name}`);

/** Gives pods their ids as OpenShift's restricted-v2 constraint does: a user of the namespace's, in the group 0. */
async function assignUserIds(t) {
  const apiVersion = 'admissionregistration.k8s.io/v1beta1';
  const metadata = { name: 'assigned-user-ids' };
  const ids = `runAsUser: ${USER}, runAsGroup: 0, fsGroup: ${USER}`;
  const expression = `Object{spec: Object.spec{securityContext: Object.spec.securityContext{${ids}}}}`;
  const spec = {
    matchConstraints: {
      namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': NAMESPACE } },
      resourceRules: [{ apiGroups: [''], apiVersions: ['v1'], operations: ['CREATE'], resources: ['pods'] }],
    },
    reinvocationPolicy: 'Never',
    mutations: [{ patchType: 'ApplyConfiguration', applyConfiguration: { expression } }],
  };
  const items = [
    { apiVersion, kind: 'MutatingAdmissionPolicy', metadata, spec },
    { apiVersion, kind: 'MutatingAdmissionPolicyBinding', metadata, spec: { policyName: metadata.name } },
  ];
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
  await kubectl(['create', '-f', '-'], { input });
  t.after(() => kubectl(['delete', '-f', '-'], { input }));
}

test("an install from helm template, as Argo CD makes it, with OpenShift's user ids", async (t) => {
  const input = await helm(['get', 'values', 'hopgate', '-o', 'json']);
  const flags = [
    '--api-versions=security.openshift.io/v1',
    '--set=crds.install=false,tracing.endpoint=http://$(HOST_IP):4318,tracing.sampling=0,gateway.shutdownDelay=0s',
  ];
  const render = () => helm(['template', 'hopgate', 'charts/hopgate', '-f', '-', ...flags], { input });
  const manifest = await render();
  const sync = async () => kubectl(['apply', '--server-side', '-f', '-'], { input: await render() });
  const remove = () => kubectl(['delete', '--ignore-not-found', '-f', '-'], { input: manifest });
  const secrets = async () => (await system.list(...SECRETS)).map(({ data }) => data);
  const helmsSecrets = await secrets();
  await assignUserIds(t);
  await uninstall();
  await defaultStorage(t).provide();
  t.after(async () => {
    await system.delete('--ignore-not-found', 'httproute/quota', 'service/quota', 'ratelimitdescriptor/quota');
    await remove();
    // This also shows that the operator's Secrets go with the rest.
    await expectNoRelease();
    await helm(['install', 'hopgate', 'charts/hopgate', '-f', '-', '--wait'], { input });
  });

  await sync();
  const quota = { limit: { tokens: 1000, per: '99999h' }, onStoreFailure: 'Deny' };
  await system.apply(chargedRoute('hopgate', 'quota'), policy('RateLimitDescriptor', 'quota', 'quota', quota));
  const client = await connect(system, 'hopgate');
  const spend = () =>
    until(async () => {
      const { headers } = await client.request('/quota');
      return headers['x-ratelimit-remaining'] ?? false;
    });

  await t.test('every pod runs as the user that it was given, and none asks for another', async () => {
    const pods = await until(async () => {
      const all = await system.list('pods');
      return all.length === 7 && all.every(isReady) && all;
    });
    for (const { metadata, status } of pods) {
      assert.equal(await system.kubectl(['exec', metadata.name, '--', 'id', '-u']), `${USER}\n`);
      assert.equal(status.containerStatuses[0].restartCount, 0, metadata.name);
    }
    assert.doesNotMatch(JSON.stringify(await system.list('deployments')), /runAsUser|runAsGroup|fsGroup/);
    assert.equal(await spend(), '999');
  });

  await t.test("$(HOST_IP) is the node's address", async () => {
    const [pod] = await readyPods(system, 'hopgate');
    assert.equal(await variableOf(system, pod, 'HOPGATE_OTLP'), `http://${pod.status.hostIP}:4318`);
  });

  await t.test('its secrets are its own, and Redis asks for the password', async () => {
    const [tls, redis, cache] = await secrets();
    assert.notEqual(tls['tls.key'], helmsSecrets[0]['tls.key']);
    assert.equal(new Set([redis, cache, ...helmsSecrets.slice(1)].map(({ password }) => password)).size, 4);
    const ping = "net.connect(6379, process.argv[1]).end('PING\\r\\n').pipe(process.stdout)";
    for (const host of ['hopgate-redis', 'hopgate-cache-redis']) {
      assert.match(
        await system.kubectl(['exec', 'deployment/hopgate-hopgate', '--', 'node', '-e', ping, host]),
        /NOAUTH/,
      );
    }
  });

  await t.test('another render changes nothing, and new operator pods keep the secrets', async () => {
    const generations = async () => (await system.list('deployments')).map(({ metadata }) => metadata.generation);
    const before = [await secrets(), await generations()];
    assert.equal(await render(), manifest);
    await sync();
    await system.kubectl(['delete', 'pods', '-l', 'app.kubernetes.io/name=hopgate-operator']);
    await until(async () => assert.equal((await operatorPods()).length, 2));
    assert.deepEqual([await secrets(), await generations()], before);
    assert.equal(await spend(), '998');
  });

  await t.test('Redis has a volume, which an apply on the client side keeps too', async () => {
    await kubectl(['apply', '-f', '-'], { input: manifest });
    assert.ok(isOnClaim(await redisPod()));
    await replacingRedis((pod) => system.delete(pod));
    assert.equal(await spend(), '997');
  });
});
