import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { service } from '../../../support/manifests.ts';
import { CHAT } from './providers.ts';
import { modelRoute, startSite } from './site.ts';

const KEY = { 'X-Api-Key': 'search-key' };
const spec = { hitsAddend: { llm: { prices: [{ model: '*', input: 1, output: 1 }] }, reserve: 700 } };
const FAULTS = { 'cut off': (response) => response.destroy(), 'timed out': () => {} };

for (const [name, fault] of Object.entries(FAULTS)) {
  test(`a call that is ${name} fails over, and costs its reservation unless the standby answers it`, async (t) => {
    const rule = name === 'timed out' ? { timeouts: { backendRequest: '1s' } } : {};
    for (const [spareFault, cost] of [
      [undefined, 500],
      [fault, 700],
      [(response) => response.writeHead(500).end(), 700],
    ]) {
      const { post, charged, primary, spare } = await startSite(t, { spec, rule });
      [primary.fault, spare.fault] = [fault, spareFault];
      assert.equal((await post(CHAT, { model: 'fast' }, KEY)).status === 200, spareFault === undefined);
      await charged(cost);
      assert.deepEqual([primary.calls.length, spare.calls.length], [1, 1]);
    }
  });
}

test('a call that is cut off is not sent to the same backend again, nor any other POST to a standby', async (t) => {
  const alone = { backendRefs: [{ name: 'primary', port: 80 }] };
  for (const [path, rule] of [
    [CHAT, alone],
    ['/v1/vector_stores', {}],
  ]) {
    const { post, primary, spare } = await startSite(t, { rule });
    primary.fault = FAULTS['cut off'];
    assert.equal((await post(path, { model: 'fast' }, KEY)).status, 502);
    assert.deepEqual([primary.calls.length, spare.calls.length], [1, 0]);
  }
});

test('a call that is timed out before it has a connection costs nothing', async (t) => {
  const mute = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
  t.after(() => mute.close());
  await once(mute, 'listening');
  const tls = {
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: 'BackendTLSPolicy',
    metadata: { name: 'mute' },
    spec: {
      targetRefs: [{ group: '', kind: 'Service', name: 'mute' }],
      validation: { hostname: 'mute.test', wellKnownCACertificates: 'System' },
    },
  };
  const rule = { backendRefs: [{ name: 'mute', port: 80 }], timeouts: { request: '100ms' } };
  const more = [service('mute', mute.address().port), tls, modelRoute('other', 'other')];
  const { post, charged } = await startSite(t, { on: ['front'], spec, rule, more });
  assert.equal((await post(CHAT, { model: 'fast' }, KEY)).status, 504);
  await post(CHAT, { model: 'other' }, KEY);
  await charged(500);
});
