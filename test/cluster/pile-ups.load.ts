// It needs the built-in cluster, as it adds an address to the node and looks into the pod's process.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { availableParallelism, setPriority } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { ADMIN_PORT } from '../../operator/provision/names.ts';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { policy } from '../support/manifests.ts';
import { PILE_UPS, startBystander, startPileUp } from '../support/pile-ups.ts';
import { ROOT } from './setup.ts';
import { connect, gatewayWith, metricOf, ONE_POD, readyPods, routeTo } from './support/gateways.ts';
import { createNamespace, IMAGE, until } from './support/kubectl.ts';

const { gateway: DEFAULTS } = parse(readFileSync(join(ROOT, 'charts/hopgate/values.yaml'), 'utf8'));
const MIB = 1 << 20;
/** Once the pod is full, the pile-up keeps coming back for this long, which lets its streams count as stalled. */
const HOLD_MS = 7000;
const BYSTANDER_ADDRESS = '192.0.2.7';
/**
 * For the pile-up's clients and backends, which stand for other machines. All sockets of this one share a limit on memory
 * (`tcp_mem`). With the usual 4 MiB each they would pass it, and the kernel would drop the bystander's packets.
 */
const SEND_BUFFERS = { name: 'net.ipv4.tcp_wmem', value: `4096 16384 ${MIB}` };
const run = (command, ...args) => promisify(execFile)(command, args);

function backend(name, resources) {
  const labels = { app: name };
  const container = {
    name: 'backend',
    image: IMAGE,
    command: ['node', '/source/backend.mts'],
    env: Object.entries({ HOST: '0.0.0.0', PORT: '8080' }).map(([name, value]) => ({ name, value })),
    resources,
    readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1, failureThreshold: 1000 },
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
    volumeMounts: [{ name: 'source', mountPath: '/source' }],
  };
  const spec = {
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' }, sysctls: [SEND_BUFFERS] },
    terminationGracePeriodSeconds: 1,
    containers: [container],
    volumes: [{ name: 'source', configMap: { name } }],
  };
  const data = { 'backend.mts': readFileSync(join(ROOT, 'test/support/pile-up-backend.ts'), 'utf8') };
  return [
    { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name }, data },
    { apiVersion: 'v1', kind: 'Pod', metadata: { name, labels }, spec },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata: { name },
      spec: { selector: labels, ports: [{ port: 80, targetPort: 8080 }] },
    },
  ];
}

function processOf(pod) {
  return readdirSync('/proc').find((id) => {
    try {
      return readFileSync(`/proc/${id}/environ`, 'latin1').includes(`POD_NAME=${pod.metadata.name}\0`);
    } catch {
      return false;
    }
  });
}

/**
 * Gives the pod the core that it requests, as the benchmarks do. Clients and backends stand for other machines, and
 * here they would take most of it.
 */
async function reserveCore(t, pid) {
  const last = availableParallelism() - 1;
  assert.ok(last > 0, 'This needs two cores');
  // The node has process ids of its own. Some processes end meanwhile.
  const pinAll = (cores) => run('sh', '-c', `cd /proc; for id in [0-9]*; do taskset -acp ${cores} $id; done; true`);
  t.after(() => pinAll(`0-${last}`));
  await pinAll(`1-${last}`);
  await run('taskset', '-acp', '0', pid);
}

/** The two parts of what cgroup v2 would charge. Version 1 counts sockets apart, and only once they have a limit. */
function meterCharge(pid) {
  const [, cgroup] = /:memory:.*?(\/kubepods.*)/.exec(readFileSync(`/proc/${pid}/cgroup`, 'utf8'));
  const sockets = `/sys/fs/cgroup/memory${cgroup}/memory.kmem.tcp`;
  writeFileSync(`${sockets}.limit_in_bytes`, String(2 ** 40));
  const read = (file, pattern) => Number(pattern.exec(readFileSync(file, 'utf8'))[1]);
  return {
    sockets: () => read(`${sockets}.usage_in_bytes`, /(\d+)/),
    resident: () => 1024 * read(`/proc/${pid}/status`, /VmRSS:\s+(\d+)/),
  };
}

/** The milliseconds that a readiness probe takes, on a new connection as the kubelet's is. */
async function probe(host) {
  const started = performance.now();
  const [response] = await once(get({ host, port: ADMIN_PORT, path: '/readyz', agent: false }), 'response');
  assert.equal(response.resume().statusCode, 200);
  return Math.round(performance.now() - started);
}

/** Measures ten times a second. Gives a function that stops it and gives the highest value. */
function watch(t, measure) {
  let [peak, isStopped] = [0, false];
  const watching = (async () => {
    for (; !isStopped; await sleep(100)) peak = Math.max(peak, await measure());
  })();
  // A failure is reported by the function, and must not keep the test's other clean-ups from running.
  const ended = watching.catch(() => {});
  t.after(() => {
    isStopped = true;
    return ended;
  });
  return () => {
    isStopped = true;
    return watching.then(() => peak);
  };
}

test("a pod with the chart's memory and a full cache outlasts every pile-up, and serves a bystander", async (t) => {
  assert.ok(process.env.STATE, 'This runs only on the built-in cluster');
  await run('ip', 'address', 'replace', BYSTANDER_ADDRESS, 'dev', 'lo');
  // In the node's own network namespace. Short of ports, a pile-up's program would spend its time looking for one.
  writeFileSync('/proc/sys/net/ipv4/ip_local_port_range', '11000 65535');
  writeFileSync('/proc/sys/net/ipv4/tcp_max_tw_buckets', '1000');
  writeFileSync('/proc/sys/net/ipv4/tcp_wmem', SEND_BUFFERS.value);
  const namespace = await createNamespace(t, 'pile-ups');
  // The other tests' release has lower limits on heads and higher ones on requests, and asks for less.
  const parameters = {
    ...ONE_POD,
    limits: null,
    resources: { requests: { cpu: DEFAULTS.resources.requests.cpu }, limits: DEFAULTS.resources.limits },
    cacheMemory: DEFAULTS.cacheMemory,
  };
  const listeners = [
    { name: 'http', port: 80, protocol: 'HTTP' },
    { name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'tls' }] } },
  ];
  // The bystander has a backend of its own, as the pile-up's is overloaded too.
  const backendOf = { cached: 'calm', bytes: 'calm', endless: 'flooded', never: 'flooded', events: 'flooded' };
  await namespace.apply(
    backend('calm', { requests: { cpu: '250m' } }),
    backend('flooded'),
    tlsSecret('tls', certificate('edge.test')),
    gatewayWith('edge', parameters, { listeners }),
    Object.entries(backendOf).map(([path, name]) => routeTo('edge', path, { backendRefs: [{ name, port: 80 }] })),
    policy('CachePolicy', 'cache', 'cached'),
  );
  const { request } = await connect(namespace, 'edge');
  await until(async () => (await request('/cached/1')).status === 200);
  await namespace.kubectl(['wait', '--for=condition=Ready', 'pod/flooded']);
  const flooded = (await namespace.get('pod/flooded')).status.podIP;
  const [pod] = await readyPods(namespace, 'edge');
  const pid = processOf(pod);
  await reserveCore(t, pid);
  const charge = meterCharge(pid);
  const mostInSockets = watch(t, charge.sockets);
  // Straight to the pod, so that nothing on the node can change a client's address.
  const target = { host: pod.status.podIP, port: 80, tlsPort: 443 };
  // Not by kubectl, which would keep the bystander's core busy.
  const admin = { proxy: async (_pod, path) => (await fetch(`http://${target.host}:${ADMIN_PORT}${path}`)).text() };
  const metric = (name, labels) => metricOf(admin, pod, `hopgate_${name}`, labels);
  const losses = async () => (await metric('memory_cuts_total')) + (await metric('connections_refused_total'));
  assert.equal(await metric('memory_budget_bytes'), 1024 * MIB, "The budget is the container's limit");
  for (let i = 0; i < 300; i++) await request(`/cached/${MIB}?${i}`);
  assert.ok((await metric('memory_bytes', 'cache')) > 250 * MIB);

  for (const name of Object.keys(PILE_UPS)) {
    await t.test(name, async (t) => {
      // It never learns that an upload which it does not read has ended, and would keep hundreds of megabytes in sockets.
      await (await fetch(`http://${flooded}:8080/forget`)).text();
      const before = await losses();
      const peakCharge = watch(t, () => charge.resident() + charge.sockets());
      const slowestProbe = watch(t, () => probe(target.host));
      const bystander = startBystander(t, { ...target, localAddress: BYSTANDER_ADDRESS });
      const piling = startPileUp(t, name, target);
      // The bystander stands for another machine, so it must not wait for a core that the pile-up's clients have.
      setPriority(-10);
      t.after(() => setPriority(0));
      const pileUp = await piling;
      const isFull = async () => (await metric('memory_pressure')) === 2 || (await losses()) > before;
      // Stalled handshakes can time out before they fill the memory.
      await until(async () => (await isFull()) || (await metric('open_connections')) > 12_000, 60_000);
      await sleep(HOLD_MS);
      await pileUp.stop();
      await until(async () => (await metric('memory_pressure')) < 2 && (await metric('open_connections')) < 2000);
      const { served, failures, slowest, slowestWas } = await bystander.stop();
      const [peak, probed] = [await peakCharge(), await slowestProbe()];
      t.diagnostic(
        `At most ${Math.round(peak / MIB)} MiB; ${served} served, the slowest in ${slowest} ms (${slowestWas}); probes in ${probed} ms`,
      );
      const { status } = await namespace.get(`pod/${pod.metadata.name}`);
      assert.deepEqual([status.containerStatuses[0].restartCount, failures], [0, []]);
      assert.ok(peak < 1024 * MIB, 'With cgroup v2, the sockets count towards the limit');
      assert.ok(slowest < 1000, 'The bystander is served within a second');
      assert.ok(probed < 1000, 'So is a probe');
    });
  }
  assert.ok((await mostInSockets()) > 100 * MIB, 'The sockets were counted');
  assert.equal(await metric('uncaught_errors_total'), 0);
  const about = `involvedObject.name=${pod.metadata.name},reason=Unhealthy`;
  const events = await namespace.list('events', '--field-selector', about);
  assert.deepEqual(
    events.map(({ message }) => message).filter((message) => !message.startsWith('Startup')),
    [],
  );
});
