import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'yaml';
import { policy } from '../support/manifests.ts';
import { PILE_UPS, startBystander, startPileUp } from '../support/pile-ups.ts';
import { ROOT } from './setup.ts';
import { connect, gatewayWith, metricOf, ONE_POD, readyPods, routeTo } from './support/gateways.ts';
import { createNamespace, IMAGE, until } from './support/kubectl.ts';

const { gateway: DEFAULTS } = parse(readFileSync(join(ROOT, 'charts/hopgate/values.yaml'), 'utf8'));
const MIB = 1 << 20;
/** After the first cut, the pile-up keeps coming back for this long. */
const HOLD_MS = 5000;

function backend() {
  const labels = { app: 'backend' };
  const container = {
    name: 'backend',
    image: IMAGE,
    command: ['node', '/source/backend.mts'],
    env: Object.entries({ HOST: '0.0.0.0', PORT: '8080' }).map(([name, value]) => ({ name, value })),
    readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1, failureThreshold: 1000 },
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
    volumeMounts: [{ name: 'source', mountPath: '/source' }],
  };
  const spec = {
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    terminationGracePeriodSeconds: 1,
    containers: [container],
    volumes: [{ name: 'source', configMap: { name: 'backend' } }],
  };
  const data = { 'backend.mts': readFileSync(join(ROOT, 'test/support/pile-up-backend.ts'), 'utf8') };
  return [
    { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'backend' }, data },
    { apiVersion: 'v1', kind: 'Pod', metadata: { name: 'backend', labels }, spec },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata: { name: 'backend' },
      spec: { selector: labels, ports: [{ port: 80, targetPort: 8080 }] },
    },
  ];
}

test("a pod with the chart's memory and a full cache outlasts every pile-up, and serves a bystander", async (t) => {
  const namespace = await createNamespace(t, 'pile-ups');
  // The other tests' release has lower limits on heads and higher ones on requests. Only the CPU request stays theirs.
  const parameters = {
    ...ONE_POD,
    limits: null,
    resources: { limits: DEFAULTS.resources.limits },
    cacheMemory: DEFAULTS.cacheMemory,
  };
  const backendRefs = [{ name: 'backend', port: 80 }];
  await namespace.apply(
    backend(),
    gatewayWith('edge', parameters),
    ['cached', 'bytes', 'endless', 'never'].map((name) => routeTo('edge', name, { backendRefs })),
    policy('CachePolicy', 'cache', 'cached'),
  );
  const { host, port, request } = await connect(namespace, 'edge');
  await until(async () => (await request('/cached/1')).status === 200);
  const [pod] = await readyPods(namespace, 'edge');
  const metric = (name, labels) => metricOf(namespace, pod, `hopgate_${name}`, labels);
  assert.equal(await metric('memory_budget_bytes'), 1024 * MIB, "The budget is the container's limit");
  for (let i = 0; i < 300; i++) await request(`/cached/${MIB}?${i}`);
  assert.ok((await metric('memory_bytes', 'cache')) > 250 * MIB);

  for (const name of Object.keys(PILE_UPS)) {
    await t.test(name, async (t) => {
      const cuts = await metric('memory_cuts_total');
      const bystander = startBystander(t, { host, port });
      const pileUp = await startPileUp(t, name, { host, port });
      await until(async () => (await metric('memory_cuts_total')) > cuts, 60_000);
      await sleep(HOLD_MS);
      const resident = await metricOf(namespace, pod, 'process_resident_memory_bytes');
      const sockets = await metric('memory_bytes', 'sockets');
      const { served, failures, slowest } = await bystander.stop();
      await pileUp.stop();
      t.diagnostic(
        `${Math.round(resident / MIB)} MiB resident, ${Math.round(sockets / MIB)} in sockets; ${served} served, the slowest in ${slowest} ms`,
      );
      const { status } = await namespace.get(`pod/${pod.metadata.name}`);
      assert.deepEqual([status.containerStatuses[0].restartCount, failures], [0, []]);
      assert.ok(resident + sockets < 1024 * MIB, 'With cgroup v2, the sockets count towards the limit');
      await until(async () => (await metric('memory_bytes', 'requests')) < 20 * MIB);
    });
  }
  assert.equal(await metric('uncaught_errors_total'), 0);
  const events = await namespace.list(
    'events',
    '--field-selector',
    `involvedObject.name=${pod.metadata.name},reason=Unhealthy`,
  );
  assert.deepEqual(
    events.map(({ message }) => message).filter((message) => !message.startsWith('Startup')),
    [],
  );
});
