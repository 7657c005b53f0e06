import assert from 'node:assert/strict';
import { test } from 'node:test';
import { operatorPods } from './support/gateways.ts';
import { createNamespace, kubectl, system, until } from './support/kubectl.ts';

const COUNT = 2000;
const BATCH = 50;

async function assertSmall(t) {
  const pods = await operatorPods();
  assert.equal(pods.length, 2);
  for (const { metadata } of pods) {
    const status = await system.kubectl(['exec', metadata.name, '--', 'cat', '/proc/1/status']);
    const peak = Number(/VmHWM:\s+(\d+) kB/.exec(status)[1]) / 1024;
    t.diagnostic(`${metadata.name} peaked at ${Math.round(peak)} MiB`);
    assert.ok(peak < 250, `${peak} MiB`);
  }
}

async function restartOperator() {
  await system.kubectl(['rollout', 'restart', 'deployment/hopgate-operator']);
  await system.kubectl(['rollout', 'status', 'deployment/hopgate-operator', '--timeout=300s']);
  await until(async () => assert.equal((await operatorPods()).length, 2));
}

test("the operator's memory does not follow other programs' ConfigMaps and Helm releases", async (t) => {
  const namespace = await createNamespace(t, 'bystanders');
  // The next tests should not share the API server with the namespace's deletion.
  t.after(() => kubectl(['delete', 'namespace', namespace.name, '--ignore-not-found', '--timeout=400s']));
  // A peak lasts as long as its process, and earlier tests have had theirs.
  await restartOperator();
  const configMap = { apiVersion: 'v1', kind: 'ConfigMap', data: { blob: 'x'.repeat(300 << 10) } };
  const release = {
    apiVersion: 'v1',
    kind: 'Secret',
    type: 'helm.sh/release.v1',
    data: { release: 'x'.repeat(32 << 10) },
  };
  for (let first = 0; first < COUNT; first += BATCH) {
    const names = Array.from({ length: BATCH }, (_, index) => `bystander-${first + index}`);
    const items = names.flatMap((name) => [configMap, release].map((kind) => ({ ...kind, metadata: { name } })));
    const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
    await namespace.kubectl(['create', '--validate=false', '-f', '-'], { input });
  }
  await t.test('while they are created', assertSmall);
  await restartOperator();
  await t.test('when it starts beside them', assertSmall);
});
