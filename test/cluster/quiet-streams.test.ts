import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import https from 'node:https';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'yaml';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { policy } from '../support/manifests.ts';
import { ROOT } from './setup.ts';
import { app } from './support/app.ts';
import {
  connect,
  gatewayWith,
  leadingOperator,
  metricOf,
  operatorPods,
  readyPods,
  routeTo,
} from './support/gateways.ts';
import { createNamespace, system, until } from './support/kubectl.ts';

const { gateway: DEFAULTS } = parse(readFileSync(join(ROOT, 'charts/hopgate/values.yaml'), 'utf8'));
const MIB = 1 << 20;
const BATCH = 250;
const STABILIZATION_SECONDS = 20;

// It echoes what a WebSocket sends, and answers any other request with a MiB that may be cached.
const SERVER = `
process.on('SIGTERM', () => process.exit());
require('node:http')
  .createServer((_, response) => response.setHeader('Cache-Control', 'max-age=3600').end(Buffer.alloc(${MIB})))
  .on('upgrade', (_, socket) => {
    socket.on('error', () => {}).write('HTTP/1.1 101 OK\\r\\nConnection: Upgrade\\r\\nUpgrade: websocket\\r\\n\\r\\n');
    socket.pipe(socket);
  })
  .listen({ port: 8080, backlog: 4096 });`;

function openWebSocket(host) {
  const headers = { connection: 'Upgrade', upgrade: 'websocket' };
  return new Promise((resolve, reject) => {
    https
      .get({ host, path: '/streams', headers, agent: false, servername: 'edge.test', rejectUnauthorized: false })
      .on('upgrade', (_response, socket) => resolve(socket.on('error', () => {}).resume()))
      .on('response', ({ statusCode, headers }) => reject(new Error(`${statusCode} ${headers['proxy-status']}`)))
      .on('error', reject);
  });
}

async function assertEchoes(sockets) {
  assert.equal(sockets.filter(({ destroyed }) => destroyed).length, 0, 'Streams were cut');
  for (let i = 0; i < sockets.length; i += BATCH) {
    const batch = sockets.slice(i, i + BATCH);
    const echoes = batch.map((socket) => once(socket, 'data', { signal: AbortSignal.timeout(60_000) }));
    for (const socket of batch) socket.write('x');
    await Promise.all(echoes);
  }
}

test("quiet streams alone grow a fleet with the chart's memory and a full cache, which shrinks afterwards", async (t) => {
  const namespace = await createNamespace(t, 'quiet-streams');
  const parameters = {
    // No worker can reach this target of two cores, so the CPU never asks for a pod.
    autoscaling: { maxReplicas: 4, targetCPUUtilization: 2000, scaleDownStabilization: `${STABILIZATION_SECONDS}s` },
    resources: { requests: { cpu: '100m' }, limits: DEFAULTS.resources.limits },
    cacheMemory: DEFAULTS.cacheMemory,
    limits: null,
    shutdownGrace: '2s',
  };
  const listeners = [
    { name: 'http', port: 80, protocol: 'HTTP' },
    { name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'tls' }] } },
  ];
  await namespace.apply(
    app('backend', 1, SERVER),
    tlsSecret('tls', certificate('edge.test')),
    gatewayWith('edge', parameters, { listeners }),
    ['cached', 'streams'].map((name) => routeTo('edge', name, { backendRefs: [{ name: 'backend', port: 80 }] })),
    policy('CachePolicy', 'cache', 'cached'),
  );
  const pods = () => readyPods(namespace, 'edge');
  const names = (list) => list.map(({ metadata }) => metadata.name).sort();
  const minimum = async () => (await namespace.get('hpa/edge-hopgate')).spec.minReplicas;
  const cuts = async () => {
    const each = (await operatorPods()).map((pod) => metricOf(system, pod, 'hopgate_operator_shutdown_cuts_total'));
    return (await Promise.all(each)).reduce((sum, cut) => sum + cut);
  };
  await until(async () => assert.equal((await pods()).length, 2));
  const { host, request } = await connect(namespace, 'edge');
  const first = await pods();
  for (const pod of first) {
    const cached = (i) => request(`/cached?${i}`, { host: pod.status.podIP });
    await until(async () => (await cached('first')).status === 200);
    for (let i = 0; i < 300; i++) await cached(i);
    assert.ok((await metricOf(namespace, pod, 'hopgate_cache_bytes')) > 240 * MIB);
  }
  await sleep(7000);
  assert.equal(await minimum(), 2, 'A full cache is no reason to grow');

  const sockets = [];
  t.after(() => sockets.map((socket) => socket.destroy()));
  while ((await minimum()) === 2) {
    for (let i = 0; i < BATCH; i += 25) sockets.push(...(await Promise.all(Array(25).fill(host).map(openWebSocket))));
    // Slowly enough that the reports, three seconds apart, keep up.
    await sleep(250);
  }
  t.diagnostic(`The fleet began to grow at ${sockets.length} streams, and none was refused`);
  // Enough more that a collection of garbage cannot take the pods back under their target.
  for (let i = 0; i < 6 * BATCH; i += 25) sockets.push(...(await Promise.all(Array(25).fill(host).map(openWebSocket))));
  await until(async () => assert.equal((await pods()).length, 3));

  await t.test('a new leader keeps the pods, although no operator that saw them come is left', async () => {
    const grown = names(await pods());
    await system.kubectl(['delete', 'pods', '-l', 'app.kubernetes.io/name=hopgate-operator']);
    await until(leadingOperator);
    for (const end = Date.now() + 1500 * STABILIZATION_SECONDS; Date.now() < end; await sleep(1000))
      assert.equal(await minimum(), 3);
    assert.deepEqual(names(await pods()), grown);
    await assertEchoes(sockets);
    assert.equal(await cuts(), 0);
  });

  await t.test('the emptiest pod leaves, although it is not the newest, and its cuts are counted', async () => {
    const [emptiest, older] = first;
    const newest = (await pods()).find((pod) => !names(first).includes(pod.metadata.name));
    const openAt = (pod, count) => Promise.all(Array(count).fill(pod.status.podIP).map(openWebSocket));
    const [doomed, ...kept] = [await openAt(emptiest, 3), await openAt(older, 40), await openAt(newest, 40)];
    for (const socket of sockets.splice(0, Infinity, ...doomed, ...kept.flat())) socket.destroy();
    await until(async () => assert.deepEqual(names(await pods()), names([older, newest])));
    await until(async () => assert.equal(await cuts(), 3));
    await until(() => doomed.every(({ destroyed }) => destroyed));
    await assertEchoes(kept.flat());
    assert.equal(await minimum(), 2);
  });
});
