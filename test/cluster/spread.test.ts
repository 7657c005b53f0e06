import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gatewayWith, ONE_POD } from './support/gateways.ts';
import { createNamespace, kubectl, until } from './support/kubectl.ts';

const LABEL = 'hopgate.io/test-nodes';

/** Nodes with no kubelet, which is enough for the scheduler. The first is by far the roomiest, so it would get every pod. */
async function addNodes(t, set, zones) {
  const items = zones.map((zone, index) => {
    const name = `${set}-${index}`;
    const labels = { [LABEL]: set, 'kubernetes.io/hostname': name, 'topology.kubernetes.io/zone': zone };
    const size = index === 0 ? { cpu: '64', memory: '64Gi' } : { cpu: '1', memory: '1Gi' };
    const capacity = { pods: '100', 'ephemeral-storage': '100Gi', ...size };
    return { apiVersion: 'v1', kind: 'Node', metadata: { name, labels }, status: { capacity, allocatable: capacity } };
  });
  await kubectl(['create', '-f', '-'], { input: JSON.stringify({ apiVersion: 'v1', kind: 'List', items }) });
  t.after(() => kubectl(['delete', 'nodes', '-l', `${LABEL}=${set}`]));
}

test("the scheduler spreads a Gateway's pods", async (t) => {
  const namespace = await createNamespace(t, 'spread');
  const resources = { requests: { cpu: '200m', memory: '200Mi' } };
  await namespace.apply(gatewayWith('edge', { ...ONE_POD, replicas: 0, resources }));
  const { template } = (await until(() => namespace.get('deployment/edge-hopgate'))).spec;

  /** The numbers of the nodes that so many pods of one revision are given. */
  async function place(t, set, count) {
    t.after(() => namespace.delete('pods', '--all', '--force', '--grace-period=0'));
    const labels = { ...template.metadata.labels, 'pod-template-hash': set };
    const spec = { ...template.spec, nodeSelector: { [LABEL]: set }, tolerations: [{ operator: 'Exists' }] };
    const nodes = [];
    for (let index = 0; index < count; index++) {
      const name = `${set}-${index}`;
      await namespace.apply({ apiVersion: 'v1', kind: 'Pod', metadata: { name, labels }, spec });
      nodes.push(await until(async () => Number((await namespace.get(`pod/${name}`)).spec.nodeName.split('-')[1])));
    }
    return nodes.sort();
  }

  await t.test('over zones', async (t) => {
    await addNodes(t, 'zoned', ['a', 'a', 'a', 'a', 'b']);
    assert.deepEqual(await place(t, 'zoned', 2), [0, 4]);
  });

  await t.test('over nodes that have no zone', async (t) => {
    await addNodes(t, 'bare', [undefined, undefined, undefined]);
    assert.deepEqual(await place(t, 'bare', 3), [0, 1, 2]);
  });
});
