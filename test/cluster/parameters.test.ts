import assert from 'node:assert/strict';
import { connect as dial } from 'node:net';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { policy } from '../support/manifests.ts';
import { NAMESPACE } from './setup.ts';
import {
  connect,
  expectCondition,
  gatewayWith,
  ONE_POD,
  readyPods,
  redirectRoute,
  routeTo,
} from './support/gateways.ts';
import { createNamespace, system, until } from './support/kubectl.ts';

const PASSWORD = 'p@ss/w:rd %20';

function extension(name, data) {
  const filter = { type: 'ExtensionRef', extensionRef: { group: '', kind: 'ConfigMap', name } };
  return [{ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name }, data }, redirectRoute('edge', name, [filter])];
}

function externalName(name, host) {
  const spec = { type: 'ExternalName', externalName: host, ports: [{ port: 16686 }] };
  const route = routeTo('edge', name, { backendRefs: [{ name, port: 16686 }] });
  return [{ apiVersion: 'v1', kind: 'Service', metadata: { name }, spec }, route];
}

/** The bundled Redis's pod, with another password. */
async function ownRedis() {
  const { spec } = (await system.get('deployment/hopgate-redis')).spec.template;
  const { image, securityContext } = spec.containers[0];
  const container = {
    name: 'redis',
    image,
    securityContext,
    command: ['redis-server', '--save', '', '--requirepass', PASSWORD],
  };
  const labels = { app: 'own-redis' };
  return [
    {
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { name: 'redis', labels },
      spec: { securityContext: spec.securityContext, containers: [container] },
    },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata: { name: 'redis' },
      spec: { selector: labels, ports: [{ port: 6379 }] },
    },
  ];
}

/** Runs in a gateway pod. */
function callRedis(password, command) {
  const socket = require('node:net').connect(6379, 'redis');
  socket.write(`AUTH "${password}"\r\n${command}\r\nQUIT\r\n`);
  socket.pipe(process.stdout);
}

test("the chart's and a Gateway's settings reach its pods", async (t) => {
  const namespace = await createNamespace(t, 'parameters');
  const redis = { url: `redis://redis.${namespace.name}.svc`, secretName: 'redis' };
  const secret = (stringData) => ({ apiVersion: 'v1', kind: 'Secret', metadata: { name: 'redis' }, stringData });
  await namespace.apply(
    await ownRedis(),
    secret({ password: PASSWORD }),
    gatewayWith('edge', { ...ONE_POD, workers: 2, trustedProxies: 1, redis }),
    gatewayWith('balanced', { ...ONE_POD, proxyProtocol: true }),
    extension('stamped', { filter: 'stamp', text: 'hello' }),
    extension('unknown', { filter: 'absent' }),
    externalName('allowed', `hopgate-jaeger.${NAMESPACE}.svc.cluster.local`),
    externalName('forbidden', 'storage.example'),
  );

  await t.test('a Secret is used for Redis only by keys that are meant for it', async () => {
    const { message } = await expectCondition(namespace, 'gateway/edge', 'Accepted', 'False/InvalidParameters');
    assert.match(message, /no Secret redis with the key hopgate-redis-password/);
    await namespace.apply(secret({ 'hopgate-redis-password': PASSWORD }));
  });
  const client = await connect(namespace, 'edge');
  const [pod] = await readyPods(namespace, 'edge');

  await t.test("a user's filter runs, and sees the address that the trusted proxy gave", async () => {
    const { headers } = await client.request('/stamped', {
      headers: { 'x-forwarded-for': '198.51.100.1, 203.0.113.7' },
    });
    assert.equal(headers['x-stamp'], `hello ${pod.metadata.name} 203.0.113.7`);
    await expectCondition(namespace, 'httproute/unknown', 'ResolvedRefs', 'False/FilterNotFound');
    assert.equal((await client.request('/unknown')).status, 500);
  });

  await t.test("the chart's limits hold in its workers", async () => {
    const statusWith = async (bytes) =>
      (await client.request('/stamped', { headers: { 'x-padding': 'a'.repeat(bytes) } })).status;
    assert.deepEqual([await statusWith(31 * 1024), await statusWith(33 * 1024)], [302, 431]);
  });

  await t.test('it has the workers that it asked for', async () => {
    const commands = await namespace.kubectl([
      'exec',
      pod.metadata.name,
      '--',
      'sh',
      '-c',
      'ls -l /proc/[0-9]*/exe; true',
    ]);
    assert.equal(commands.match(/\/node$/gm).length, 3, commands);
  });

  await t.test("its buckets are in its own Redis, whose password is not in the pod's spec", async () => {
    await namespace.apply(
      policy('RateLimitDescriptor', 'own-calls', 'allowed', { limit: { tokens: 1000, per: '720h' } }),
    );
    const listKeys = [
      'exec',
      pod.metadata.name,
      '--',
      'node',
      '-e',
      `(${callRedis})(${JSON.stringify(PASSWORD)}, 'KEYS *')`,
    ];
    await until(async () => {
      await client.request('/allowed');
      assert.match(await namespace.kubectl(listKeys), /own-calls/);
    });
    assert.doesNotMatch(JSON.stringify(pod), /p@ss|p%40ss/);
  });

  await t.test('a fault of its Redis is on the Gateway and in the log, until it is mended', async () => {
    const call = (command) =>
      namespace.kubectl([
        'exec',
        pod.metadata.name,
        '--',
        'node',
        '-e',
        `(${callRedis})(${JSON.stringify(PASSWORD)}, '${command}')`,
      ]);
    const type = 'hopgate.io/RedisUsable';
    await call('ACL SETUSER default -time');
    const { message } = await expectCondition(namespace, 'gateway/edge', type, 'False/RedisCheckFailed');
    assert.match(message, /its ACL does not allow TIME/);
    assert.match(await namespace.kubectl(['logs', pod.metadata.name]), /its ACL does not allow TIME/);
    await expectCondition(namespace, 'gateway/edge', 'Programmed', 'True/Programmed');
    await call('ACL SETUSER default +time');
    await until(async () =>
      (await namespace.get('gateway/edge')).status.conditions.every((each) => each.type !== type),
    );
  });

  await t.test('an ExternalName Service works only for a host on the allow-list', async () => {
    await expectCondition(namespace, 'httproute/forbidden', 'ResolvedRefs', 'False/RefNotPermitted');
    assert.equal((await client.request('/forbidden')).status, 500);
    await until(async () => {
      const { status, headers } = await client.request('/allowed');
      assert.ok(status < 500 && headers['proxy-status'] === undefined, `${status} ${headers['proxy-status']}`);
    });
  });

  await t.test('with the PROXY protocol, the address in its header is the client', async () => {
    const [, route] = extension('stamped', {});
    await namespace.apply({
      ...route,
      metadata: { name: 'balanced' },
      spec: { ...route.spec, parentRefs: [{ name: 'balanced' }] },
    });
    await until(async () => {
      const { status } = await expectCondition(namespace, 'gateway/balanced', 'Programmed', 'True/Programmed');
      const socket = dial({ port: 80, host: status.addresses[0].value, signal: AbortSignal.timeout(5000) });
      socket.write(
        'PROXY TCP4 203.0.113.9 10.0.0.1 4000 80\r\nGET /stamped HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n',
      );
      assert.match(await text(socket), /^x-stamp: hello \S+ 203\.0\.113\.9\r$/im);
    });
  });
});
