import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { send } from '../support/http.ts';
import { ingress } from '../support/ingress.ts';
import { app } from './support/app.ts';
import { connect, expectCondition, onEveryPod } from './support/gateways.ts';
import { createNamespace, helm, run, system, until } from './support/kubectl.ts';
import { startTraffic } from './support/traffic.ts';

const SERVER = `
process.on('SIGTERM', () => process.exit());
require('node:http').createServer(({ url }, response) => response.end(url)).listen(8080);`;
const GUIDE = readFileSync(new URL('../../docs/guides/ingress-nginx.md', import.meta.url), 'utf8');
const BYSTANDERS = 3000;

/** Runs the line of the guide that has those words, with the test's namespace for the guide's. */
function step(words, namespace) {
  const line = GUIDE.split('\n').find((each) => /^(helm|kubectl) /.test(each) && each.includes(words));
  const command = line.replaceAll('-n shop', `-n ${namespace.name}`).replace('> routes.yaml', '| kubectl apply -f -');
  return run('bash', ['-eo', 'pipefail', '-c', `hopgate() { "${process.execPath}" cli/main.ts "$@"; }; ${command}`]);
}

test('leaving ingress-nginx, as the guide has it', async (t) => {
  const input = await helm(['get', 'values', 'hopgate', '-o', 'json']);
  t.after(() => helm(['upgrade', 'hopgate', 'charts/hopgate', '--reset-values', '-f', '-', '--wait'], { input }));
  const namespace = await createNamespace(t, 'ingress');
  const authority = certificate('authority');
  await namespace.apply(
    app('shop', 1, SERVER),
    tlsSecret('tls', certificate('shop.test', { issuer: authority })),
    ingress(
      'shop',
      'shop.test',
      ['Text /api(/|$)(.*) shop'],
      { 'rewrite-target': '/$2' },
      { tls: [{ hosts: ['shop.test'], secretName: 'tls' }] },
    ),
    ingress('closed', 'closed.test', ['Prefix / shop'], { 'configuration-snippet': 'deny all;' }),
  );
  const theirs = { ingress: [{ ip: '192.0.2.1' }] };
  await namespace.patch('ingress/shop', { status: { loadBalancer: theirs } }, '--subresource=status');
  const balancer = async () => (await namespace.get('ingress/shop')).status.loadBalancer;

  await step('writeStatus=false', namespace);
  const client = await connect(system, 'hopgate');
  const plain = (Host, path = '/', options = {}) => client.request(path, { headers: { Host }, ...options });
  async function ask(_id, agent) {
    const tls = { servername: 'shop.test', ca: authority.cert };
    const options = { host: client.host, headers: { Host: 'shop.test' }, tls, signal: AbortSignal.timeout(10_000) };
    const { status, text } = await send(443, '/API/cart', options);
    assert.equal(`${status} ${text}`, '200 /cart');
    assert.equal((await plain('shop.test', '/api/cart', { agent })).headers.location, 'https://shop.test/api/cart');
  }
  await onEveryPod(() => ask(0, false));
  const traffic = startTraffic(t, client, { ask, clients: 2 });

  await t.test(
    'beside another controller, the status is left alone, and an Event says why a path is closed',
    async () => {
      assert.equal((await plain('closed.test')).status, 500);
      await until(async () => assert.match(await step('get events', namespace), /whitelist-source-range/));
      assert.deepEqual(await balancer(), theirs);
    },
  );

  await t.test("the status gets the Gateway's address", async (t) => {
    await step('writeStatus=true', namespace);
    await until(async () => assert.deepEqual(await balancer(), { ingress: [{ ip: client.host }] }));
    await traffic.assertClean(t);
  });

  await t.test('converting loses no request', async (t) => {
    await step('hopgate convert', namespace);
    const routes = await namespace.list('httproutes');
    assert.equal(routes.length, 3);
    for (const { metadata } of routes)
      await expectCondition(namespace, `httproute/${metadata.name}`, 'ResolvedRefs', 'True/ResolvedRefs');
    await step('delete ingresses', namespace);
    await sleep(2000);
    await traffic.assertClean(t);
    await traffic.stop();
  });

  await t.test(`beside ${BYSTANDERS} Ingresses, a new one serves`, async (t) => {
    // Their statuses would keep the API server busy for minutes.
    await step('writeStatus=false', namespace);
    const named = (name) => ingress(`${namespace.name}/${name}`, `${name}.test`, ['Prefix / shop']);
    const create = (items) =>
      namespace.kubectl(['create', '--validate=false', '-f', '-'], {
        input: JSON.stringify({ apiVersion: 'v1', kind: 'List', items }),
      });
    const path = `/apis/networking.k8s.io/v1/namespaces/${namespace.name}/ingresses`;
    t.after(() => namespace.kubectl(['delete', '--raw', path]));
    const part = (index) => Array.from({ length: BYSTANDERS / 6 }, (_, at) => named(`app-${index}-${at}`));
    await Promise.all([0, 1, 2, 3, 4, 5].map((index) => create(part(index))));
    await create([named('last')]);
    await onEveryPod(async () => assert.equal((await plain('last.test')).status, 200));

    const times = [];
    for (let index = 0; index < 15; index++) {
      // kubectl prints the API server's answer as it gets it, and ends at once.
      await namespace.kubectl(['create', '--raw', path, '-f', '-'], { input: JSON.stringify(named(`new-${index}`)) });
      const started = performance.now();
      while ((await plain(`new-${index}.test`)).status !== 200) {
        assert.ok(performance.now() - started < 30_000, 'The new Ingress is not served');
        await sleep(2);
      }
      times.push(Math.round(performance.now() - started));
      await sleep(200);
    }
    times.sort((a, b) => a - b);
    t.diagnostic(
      `From its creation to its first 200: median ${times[7]} ms, slowest ${times.at(-1)} ms (the target is 100)`,
    );
  });
});
