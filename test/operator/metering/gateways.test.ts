import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { test } from 'node:test';
import { Gateways } from '../../../operator/metering/gateways.ts';
import { translate } from '../../../operator/translate/index.ts';
import { listen } from '../../support/http.ts';
import { gateway } from '../../support/manifests.ts';
import { accountRoute, PLANS } from '../../support/metering.ts';
import { zeroes } from '../../support/rate-limit.ts';
import { redisTls, startRedis } from '../../support/redis.ts';
import { eventually } from '../../support/wait.ts';

const CHART = 'redis://chart.example';

/** Gateways in `default`, each by its name with its own Redis's URL, if it has one, and the namespaces that it serves. */
function gatewaysWith(fleet) {
  const configs = Object.entries(fleet).map(([name, { serves, apiKeys }]) => {
    const resources = [gateway(), serves.map((namespace) => accountRoute(namespace, 80, { apiKeys, limit: PLANS }))];
    const { pieces } = translate(resources.flat(Infinity), { standalone: true }).gateways.get('default/edge');
    return { ...pieces, name: `default/${name}` };
  });
  function plan(id) {
    const { url, rejected } = fleet[id.split('/')[1]];
    return rejected ? undefined : { parameters: { redis: url && { url } }, bootstrap: { redis: url ?? CHART } };
  }
  return new Gateways({ publisher: { configs: () => configs }, fleet: { plan } }, { redis: { url: CHART } });
}

test("a call goes to the Redis of the namespace's own Gateways, and is refused where that is unclear", () => {
  const fromSecret = { secretRefs: [{ name: 'keys' }] };
  const gateways = gatewaysWith({
    a: { serves: ['one', 'both'] },
    b: { serves: ['own', 'both'], url: 'redis+sentinel://:p/@ss@s1:26379,s2.team,[::1]/main' },
    c: { serves: ['own', 'later'], url: 'redis://c.example', apiKeys: fromSecret },
    d: { serves: ['one', 'broken'], rejected: true, apiKeys: fromSecret },
  });
  const urlFor = (namespace, more) => gateways.redisFor({ namespace, ...more }).url;
  const own = 'redis+sentinel://:p/@ss@s1.default.svc:26379,s2.team,[::1]/main';
  assert.deepEqual(['one', 'own', 'later', 'unserved'].map(urlFor), [CHART, own, 'redis://c.example', CHART]);
  assert.throws(() => urlFor('both'), /default\/a, default\/b use more than one Redis/);
  assert.throws(() => urlFor('own', { policy: 'calls' }), /default\/b, default\/c use more than one Redis/);
  assert.equal(urlFor('both', { gateway: 'default/b' }), own);
  assert.throws(() => urlFor('one', { gateway: 'default/b' }), /No Gateway default\/b serves the namespace one/);
  assert.throws(() => urlFor('broken'), /default\/d is not accepted/);
});

test("a Gateway's own Redis is checked against its own authority", async (t) => {
  const tls = redisTls(t);
  const { url } = await startRedis(t, { tls });
  const ping = (authority) => gatewaysWith({}).withRedis({ url, authority }, (redis) => redis.ping());
  assert.equal(await ping(tls.ca), 'PONG');
  await assert.rejects(ping(undefined), /Redis cannot be reached: .*certificate/);
});

test('a server that is no Redis, or answers without end, fails only its call', async (t) => {
  for (const start of ['HTTP/1.1 400 Bad Request\r\n\r\n', '$2000000000\r\n']) {
    let sent = 0;
    const server = createServer((socket) => {
      socket.on('close', () => {
        sent = Math.max(sent, socket.bytesWritten);
      });
      socket.write(start);
      pipeline(Readable.from(zeroes(2e9)), socket, () => {});
    });
    const url = `redis://127.0.0.1:${(await listen(t, server)).port}`;
    await assert.rejects(
      gatewaysWith({}).withRedis({ url }, (redis) => redis.ping()),
      /Redis cannot be reached/,
    );
    await eventually(() => sent > 0);
    // The client reads 32 MiB, and the kernel's buffers can take as much again, and more.
    assert.ok(sent < 2 ** 28, `${sent} bytes left the server`);
  }
});
