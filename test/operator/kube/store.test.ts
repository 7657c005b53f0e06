import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { kindNamed } from '../../../operator/kube/kinds.ts';
import { WorkQueue } from '../../../operator/kube/queue.ts';
import { ResourceStore } from '../../../operator/kube/store.ts';
import { trim } from '../../../operator/kube/trim.ts';
import { eventually } from '../../support/wait.ts';

const route = (name, resourceVersion, fields) => ({
  kind: 'HTTPRoute',
  metadata: { name, namespace: 'a', resourceVersion },
  ...fields,
});

function recordingStore() {
  const changes = [];
  const store = new ResourceStore(({ resource, statusOnly }) =>
    changes.push(`${resource.metadata.name}${statusOnly ? ' status' : ''}`),
  );
  return { store, changes };
}

test("a new status does not replace the translator's input, and an edit does", () => {
  const { store, changes } = recordingStore();
  const versions = [
    route('x', '1', { spec: 1 }),
    route('x', '2', { spec: 1, status: {} }),
    route('x', '3', { spec: 2 }),
  ];
  store.put(versions[0]);
  store.put(versions[1]);
  assert.equal(store.inputs(['HTTPRoute'])[0], versions[0]);
  assert.equal(store.get('HTTPRoute', 'a/x'), versions[1]);
  store.put(versions[2]);
  assert.equal(store.input('HTTPRoute', 'a/x'), versions[2]);
  assert.deepEqual(changes, ['x', 'x status', 'x']);
});

test('a fresh list reports only what a broken watch missed', () => {
  const { store, changes } = recordingStore();
  store.replace('HTTPRoute', [route('kept', '1'), route('deleted', '2')]);
  changes.length = 0;
  store.replace('HTTPRoute', [route('kept', '1'), route('added', '3')]);
  assert.deepEqual(changes, ['deleted', 'added']);
  assert.deepEqual(
    store.list('HTTPRoute').map(({ metadata }) => metadata.name),
    ['kept', 'added'],
  );
});

test('the copies that kubectl and the API server keep in metadata are not held', () => {
  const annotations = { 'kubectl.kubernetes.io/last-applied-configuration': 'hunter2' };
  const secret = {
    metadata: { name: 's', annotations, managedFields: [{}] },
    data: { 'tls.key': 'a', password: 'hunter2' },
  };
  assert.deepEqual(trim(secret, kindNamed('Secret')), {
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name: 's', annotations: {} },
    data: secret.data,
  });
});

test('a key that is added during its work is worked on once more, and not alongside', async () => {
  const started = [];
  const queue = new WorkQueue('Test', 2, (key) => new Promise((finish) => started.push({ key, finish })));
  const keys = () => started.map(({ key }) => key).join('');
  queue.add('a');
  await turn();
  for (const key of 'aabc') queue.add(key);
  await turn();
  assert.equal(keys(), 'ab');
  for (let index = 0; index < started.length; index++) {
    started[index].finish();
    await turn();
  }
  assert.equal(keys(), 'abac');
});

test('work that throws is tried again until it succeeds', async () => {
  let attempts = 0;
  new WorkQueue('Test', 1, async () => assert.ok(++attempts === 3)).add('a');
  await eventually(() => attempts === 3);
});
