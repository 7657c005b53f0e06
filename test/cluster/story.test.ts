import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { actingAs } from './support/accounts.ts';
import {
  applyDownloads,
  asTenant,
  DOWNLOADS,
  expectCondition,
  metricOf,
  onEveryPod,
  readyPods,
} from './support/gateways.ts';
import { run, system, until } from './support/kubectl.ts';
import { startTraffic } from './support/traffic.ts';

const POLICIES = ['internalredirectpolicy/downloads', 'ratelimitdescriptor/download-bytes', 'cachepolicy/files'];
const isHit = ({ headers }) => /^hopgate; ?hit/.test(headers['cache-status']);

async function spansOf(traceId) {
  const { result } = JSON.parse(await system.proxy('services/hopgate-jaeger:16686', `/api/v3/traces/${traceId}`));
  return result.resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap(({ spans }) => spans));
}

function treeUnder(parent, spans) {
  const children = spans.filter(({ parentSpanId }) => parentSpanId === parent);
  children.sort((a, b) => Number(BigInt(a.startTimeUnixNano) - BigInt(b.startTimeUnixNano)));
  return children.map(({ name, spanId }) => [name, ...treeUnder(spanId, spans)]);
}

test("the download story, on the chart's Gateway: two pods that share one Redis", async (t) => {
  const namespace = system;
  t.after(() => namespace.kubectl(['delete', '--ignore-not-found', ...DOWNLOADS]));
  t.after(() => namespace.delete('--ignore-not-found', 'serviceaccount/team', 'rolebinding/team'));
  const client = await applyDownloads(namespace);
  const pods = await readyPods(namespace, 'hopgate');
  // Buckets outlive a policy, so a second run on this cluster needs other tenants.
  const suffix = randomBytes(4).toString('hex');
  const download = (file, tenant, headers) =>
    client.request(`/downloads/${file}`, asTenant(`${tenant}-${suffix}`, headers));

  await t.test('the policies are accepted', async () => {
    for (const policy of POLICIES) await expectCondition(namespace, policy, 'Accepted', 'True/Accepted');
  });

  await t.test('the app authorises, the store supplies, and clients cannot reach the store', async () => {
    const { status, text, headers } = await download('hello.txt', 'acme');
    assert.deepEqual([status, text], [200, 'Hello from private storage\n']);
    assert.equal(headers['content-disposition'], `attachment; filename="acme-${suffix}-hello.txt"`);
    assert.equal((await client.request('/downloads/hello.txt')).status, 401);
    assert.equal((await client.request('/private/hello.txt', { headers: { 'x-tenant': 'acme' } })).status, 404);
    await until(async () => isHit(await download('hello.txt', 'acme')));
  });

  await t.test('the quota holds across both pods', async () => {
    const served = () => Promise.all(pods.map((pod) => metricOf(namespace, pod, 'hopgate_requests_total')));
    const before = await served();
    for (let tenant = 0; tenant < 8; tenant++) {
      for (let i = 0; i < 3; i++) assert.equal((await download('report.csv', `quota-${tenant}`)).body.length, 409_600);
      // The last download is charged as it ends. The small file cannot spend the 200 kB that were left before it.
      await until(async () => (await download('hello.txt', `quota-${tenant}`)).status === 429, 30_000);
      for (let i = 0; i < 4; i++) assert.equal((await download('report.csv', `quota-${tenant}`)).status, 429);
    }
    const after = await served();
    assert.ok(after[0] > before[0] && after[1] > before[1], `Both pods took part: ${before} then ${after}`);
  });

  await t.test("a range of the film reaches a pod's disk, and is a hit for another tenant", async () => {
    const frame = (tenant) =>
      download('film.bin', tenant, { range: `bytes=${45_777 * 65_536}-${45_777 * 65_536 + 11}` });
    const { status, text } = await frame('first');
    assert.deepEqual([status, text], [206, 'frame 45777\n']);
    await until(async () => isHit(await frame(`other-${Math.random()}`.replace('.', ''))));
    const search = ['sh', '-c', 'grep -rl "frame 45777" "$HOPGATE_CACHE_DISK"'];
    await until(() => Promise.any(pods.map((pod) => namespace.kubectl(['exec', pod.metadata.name, '--', ...search]))));
  });

  await t.test('Jaeger has one trace with both hops', async () => {
    const [traceId, caller] = [16, 8].map((bytes) => randomBytes(bytes).toString('hex'));
    assert.equal((await download('report.csv', 'traced', { traceparent: `00-${traceId}-${caller}-01` })).status, 200);
    const hops = ['app', 'store'].map((route) => [`hop ${namespace.name}/${route}`, ['GET']]);
    await until(async () => assert.deepEqual(treeUnder(caller, await spansOf(traceId)), [['GET /downloads', ...hops]]));
  });

  await t.test('editing a policy changes what is served, and no request fails', async (t) => {
    const traffic = startTraffic(t, client);
    await traffic.assertClean();
    assert.ok((await download('hello.txt', 'edit')).headers['content-disposition']);
    await namespace.patch(POLICIES[0], { spec: { copyToResponse: ['Content-Type'] } });
    await onEveryPod(async () => assert.ok(!(await download('hello.txt', 'edit')).headers['content-disposition']));
    await expectCondition(namespace, POLICIES[0], 'Accepted', 'True/Accepted');
    await traffic.assertClean();
  });

  await t.test('purge -n empties every pod, for whoever may update CachePolicies', async (t) => {
    const env = await actingAs(t, namespace, 'team');
    const prefix = `http://${client.host}:${client.port}/private/`;
    const purge = () =>
      run(process.execPath, ['cli/main.ts', 'purge', '--prefix', prefix, '-n', namespace.name], { env });
    await onEveryPod(async () => assert.ok(isHit(await download('hello.txt', 'purged'))));
    await assert.rejects(purge(), /forbidden/);

    const binding = ['--clusterrole=hopgate-policy-editor', `--serviceaccount=${namespace.name}:team`];
    await namespace.kubectl(['create', 'rolebinding', 'team', ...binding]);
    assert.match(await until(purge), /CachePolicy hopgate-system\/files/);
    let misses = 0;
    await until(async () => {
      for (let i = 0; i < 10; i++) if (!isHit(await download('hello.txt', 'purged'))) misses++;
      assert.equal(misses, pods.length);
    }, 60_000);
  });

  await t.test("a pod's admin port gives the cluster neither its config nor a purge", async () => {
    const probe = `
      const at = 'http://${pods[0].status.podIP}:9901';
      const { request } = require('node:http');
      const ask = (path, method, body) => new Promise((done) => request(at + path, { method }, done).end(body));
      Promise.all([ask('/readyz'), ask('/config'), ask('/cache/purge', 'POST', '{"tag":"a"}')]).then((answers) => {
        console.log(answers.map((answer) => answer.resume().statusCode).join());
      });`;
    assert.equal(await namespace.kubectl(['exec', 'deployment/app', '--', 'node', '-e', probe]), '200,403,403\n');
  });
});
