import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { backendPolicy } from '../support/manifests.ts';
import { app } from './support/app.ts';
import { connect, expectCondition, gatewayWith, isReady, onEveryPod, readyPods, routeTo } from './support/gateways.ts';
import { createNamespace, until } from './support/kubectl.ts';
import { startTraffic } from './support/traffic.ts';

// It answers with its pod's name, or with 503 between one /flip and the next. SIGTERM ends it at once, with no drain.
const SERVER = `
let failing = false;
process.on('SIGTERM', () => process.exit());
require('node:http').createServer(({ url }, response) => {
  if (url === '/flip') failing = !failing;
  response.writeHead(failing && url !== '/flip' ? 503 : 200).end(process.env.HOSTNAME);
}).listen(8080);`;

const retried = (name, ...backends) =>
  routeTo('edge', name, {
    backendRefs: backends.map((backend) => ({ name: backend, port: 80 })),
    retry: { codes: [503], attempts: 2 },
    // A pod that has gone leaves packets unanswered.
    timeouts: { backendRequest: '5s' },
  });

test('on a rule with retry, trouble among the backends costs no request', async (t) => {
  const namespace = await createNamespace(t, 'backends');
  await namespace.apply(
    gatewayWith('edge', {}),
    app('primary', 3, SERVER),
    app('spare', 1, SERVER),
    retried('alone', 'primary'),
    retried('covered', 'primary', 'spare'),
    backendPolicy('spare', { standby: true }),
  );
  const pods = (name) => namespace.list('pods', '-l', `app=${name}`);
  const names = async (name) => (await pods(name)).map(({ metadata }) => metadata.name);
  for (const name of ['primary', 'spare']) await namespace.kubectl(['rollout', 'status', `deployment/${name}`]);
  await until(async () => assert.equal((await readyPods(namespace, 'edge')).length, 2));
  const client = await connect(namespace, 'edge');
  await expectCondition(namespace, 'backendpolicy/spare', 'Accepted', 'True/Accepted');

  async function answer(path, options) {
    const reply = await client.request(path, options);
    assert.equal(reply.status, 200, reply.headers['proxy-status'] ?? reply.text);
    return reply;
  }
  await onEveryPod(async () => assert.match((await answer('/covered')).text, /^primary/));
  const ask = (path) => (_id, agent) => answer(path, { agent });

  for (const [how, policy] of [
    ['with no policy', []],
    ['with health checks', backendPolicy('primary', { healthCheck: { path: '/', interval: '500ms' } })],
  ]) {
    await t.test(`a pod that flips between healthy and failing, ${how}`, async (t) => {
      await namespace.apply(policy, backendPolicy('spare', { standby: true }));
      const traffic = startTraffic(t, client, { ask: ask('/alone'), clients: 8 });
      const [pod] = await names('primary');
      for (const rest of [300, 300, 2000, 1000, 6000, 1000]) {
        await namespace.proxy(`pods/${pod}:8080`, '/flip');
        await sleep(rest);
      }
      await until(async () => (await answer('/alone')).text === pod);
      await traffic.assertClean(t);
    });
  }

  await t.test('a rollout with sticky sessions, each of which leaves a pod only for good', async (t) => {
    await namespace.apply(backendPolicy('primary', { sessionPersistence: { cookie: { name: 'route' } } }));
    await onEveryPod(async () => assert.ok((await answer('/alone')).headers['set-cookie']));
    const sessions = Array.from({ length: 8 }, () => ({ cookie: '', pods: [] }));
    async function stay(id, agent) {
      const session = sessions[id];
      const { text, headers } = await answer('/alone', { agent, headers: { cookie: session.cookie } });
      session.cookie = headers['set-cookie']?.[0].split(';')[0] ?? session.cookie;
      if (session.pods.at(-1) !== text) session.pods.push(text);
    }
    // New connections reach both gateway pods.
    for (let i = 0; i < 30; i++) await stay(0, false);
    assert.equal(sessions[0].pods.length, 1);

    const old = await names('primary');
    const traffic = startTraffic(t, client, { ask: stay, clients: sessions.length });
    await traffic.assertClean(t);
    await namespace.kubectl(['rollout', 'restart', 'deployment/primary']);
    await until(async () => !(await names('primary')).some((name) => old.includes(name)));
    await traffic.assertClean(t);
    for (const { pods } of sessions) assert.deepEqual(pods, [...new Set(pods)]);
    t.diagnostic(`sessions met ${sessions.map(({ pods }) => pods.length)} pods`);
  });

  await t.test('the loss of a whole primary, and its return', async (t) => {
    const traffic = startTraffic(t, client, { ask: ask('/covered'), clients: 8 });
    await traffic.assertClean(t);
    await namespace.kubectl(['scale', 'deployment/primary', '--replicas=0']);
    await until(async () => (await pods('primary')).length === 0);
    assert.match((await answer('/covered')).text, /^spare/);
    await traffic.assertClean(t);
    await namespace.kubectl(['scale', 'deployment/primary', '--replicas=2']);
    await onEveryPod(async () => assert.match((await answer('/covered')).text, /^primary/));
    await traffic.assertClean(t);
  });

  await t.test('a gateway pod knows its node, and keeps to the endpoints that are meant for it', async () => {
    const [near, far] = await until(async () => {
      const ready = (await pods('primary')).filter(isReady);
      return ready.length === 2 && ready;
    });
    const hinted = ({ status }, name) => ({ addresses: [status.podIP], hints: { forNodes: [{ name }] } });
    await namespace.apply(
      { apiVersion: 'v1', kind: 'Service', metadata: { name: 'hinted' }, spec: { ports: [{ port: 80 }] } },
      {
        apiVersion: 'discovery.k8s.io/v1',
        kind: 'EndpointSlice',
        metadata: { name: 'hinted', labels: { 'kubernetes.io/service-name': 'hinted' } },
        addressType: 'IPv4',
        ports: [{ name: '', port: 8080 }],
        endpoints: [hinted(near, near.spec.nodeName), hinted(far, 'another-node')],
      },
      retried('hinted', 'hinted'),
    );
    await onEveryPod(async () => assert.equal((await answer('/hinted')).text, near.metadata.name));
  });
});
