import assert from 'node:assert/strict';
import { test } from 'node:test';
import { KubeClient } from '../../../operator/kube/client.ts';
import { pathOf } from '../../../operator/kube/kinds.ts';
import { startApiServer } from '../../support/api-server.ts';
import { eventually } from '../../support/wait.ts';

async function connect(t) {
  const api = await startApiServer(t);
  const client = new KubeClient();
  const cluster = { name: 'test', server: `http://127.0.0.1:${api.port}`, skipTLSVerify: true };
  client.config.loadFromClusterAndUser(cluster, { name: 'test' });
  t.after(() => client.close());
  return { api, client };
}

function refuseOnce(api, retryAfter) {
  api.intercept = (_call, response) => {
    api.intercept = () => false;
    return response.writeHead(429, { 'retry-after': retryAfter }).end('{"message":"Too many requests"}');
  };
}

test("after a 429 no call about that kind is sent before its Retry-After, and other kinds' are", async (t) => {
  for (const retryAfter of ['120', new Date(Date.now() + 120_000).toUTCString()]) {
    const { api, client } = await connect(t);
    refuseOnce(api, retryAfter);
    await assert.rejects(client.get(pathOf('Secret')), { status: 429 });
    const paused = /asked for a pause in calls about secrets/;
    await assert.rejects(client.get(pathOf('Secret', 'team'), 50), paused);
    await assert.rejects(client.merge(pathOf('Secret', 'team', 'a'), {}, 50), paused);
    await assert.rejects(client.watch(`${pathOf('Secret')}?watch=true`, AbortSignal.timeout(50), () => {}));
    await client.get(pathOf('Lease', 'team'));
    assert.deepEqual(
      api.calls.map(({ plural }) => plural),
      ['secrets', 'leases'],
    );
  }
});

test('a call goes out once the pause is over, and a Retry-After that means nothing pauses nothing', async (t) => {
  const { api, client } = await connect(t);
  for (const retryAfter of ['1', 'soon', '-5', '']) {
    refuseOnce(api, retryAfter);
    await assert.rejects(client.get(pathOf('Secret')), { status: 429 });
    assert.deepEqual((await client.get(pathOf('Secret'))).items, []);
  }
});

test('a 429 that ends a watch is obeyed too', async (t) => {
  const { api, client } = await connect(t);
  const watch = client.watch(`${pathOf('Secret')}?watch=true`, t.signal, () => {});
  await eventually(() => api.calls.length === 1);
  api.endWatches({ code: 429, message: 'Too many requests', details: { retryAfterSeconds: 120 } });
  await assert.rejects(watch, { status: 429 });
  await assert.rejects(client.get(pathOf('Secret'), 50), /asked for a pause/);
});
