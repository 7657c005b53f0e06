// Follows the guides for a cluster in a row. `helm template` takes the place of each install, and `hopgate run` of the cluster.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { blocksOf, openShell } from '../docs/guide.ts';
import { alerts } from '../gateway/services/telemetry/dashboard.ts';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { send, startBackend } from '../support/http.ts';
import { service } from '../support/manifests.ts';
import { requireTool } from '../support/tools.ts';
import { eventually } from '../support/wait.ts';

const SYSTEM = 'hopgate-system';

const objectsOf = (text) => parseAllDocuments(text).flatMap((document) => document.toJS() ?? []);
const inNamespace = (namespace, ...objects) =>
  objects.flat().map((object) => ({ ...object, metadata: { ...object.metadata, namespace } }));

/** The release after those guides. Each upgrade keeps the values of the ones before, as `--reset-then-reuse-values` does. */
async function release(t, guides, moreFlags = '') {
  const shell = await openShell(t, [80, 443], { CURL_HOME: '.' });
  shell.program('helm', `exec '${requireTool('helm')}' "$@"`);
  const blocks = guides.flatMap((name) => blocksOf(`${name}.md`));
  const files = blocks.filter(({ file }) => file !== undefined);
  for (const file of files) await shell.follow(file);
  const commands = blocks.flatMap(({ language, text }) => (language === 'sh' ? text.split('\n') : []));
  const values = [];
  for (const line of commands.filter((each) => each.startsWith('helm '))) {
    assert.match(
      line,
      /^helm \w+ hopgate charts\/hopgate -n hopgate-system --(create-namespace|reset-then-reuse-values) /,
    );
    values.push(...(line.match(/-f \S+/g) ?? []));
  }
  // To Helm a `--set` outranks every file, but that of the install is only the first layer.
  const sets = commands.find((line) => line.startsWith('helm install')).match(/--set \S+/g);
  assert.deepEqual(sets, ['--set jaeger.enabled=true']);
  shell.save('install.yaml', 'jaeger: { enabled: true }');
  const flags = `-n ${SYSTEM} --kube-version 1.37.0 -f install.yaml ${values.join(' ')} ${moreFlags}`;
  const objects = objectsOf(await shell.run(`helm template hopgate charts/hopgate ${flags}`));
  const all = (kind) => objects.filter((object) => object.kind === kind);
  const add = (path, ...items) => shell.save(path, JSON.stringify(items.flat()));
  return { shell, blocks, files, commands, all, add };
}

test("install.md: the example attaches to the chart's Gateway", async (t) => {
  const { shell, all, add } = await release(t, ['install']);
  add('chart.json', inNamespace('default', all('Gateway')));
  assert.match(
    await shell.run('hopgate check -f chart.json examples/downloads/*.yaml examples/downloads/cluster'),
    /^No problems/m,
  );
});

// The test does with the guide's Issuer and Certificate what cert-manager would.
test('https.md: only the challenge gets past the redirect, and the certificate is served and renewed', async (t) => {
  const { shell, blocks, files, all, add } = await release(t, ['install', 'https']);
  const resources = files.flatMap(({ text }) => objectsOf(text));
  const wanted = resources.find(({ kind }) => kind === 'Certificate');
  const issuer = resources.find(
    ({ kind, metadata }) => kind === 'Issuer' && metadata.name === wanted.spec.issuerRef.name,
  );
  const [hostname] = wanted.spec.dnsNames;

  const shop = await startBackend(t);
  const solver = await startBackend(t, (_request, response) => response.end('proof'));
  const path = '/.well-known/acme-challenge/token';
  const route = (name, parentRefs, match, backend) => ({
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: 'HTTPRoute',
    metadata: { name },
    spec: { parentRefs, hostnames: [hostname], rules: [{ matches: [{ path: match }], backendRefs: [backend] }] },
  });
  const { parentRefs } = issuer.spec.acme.solvers[0].http01.gatewayHTTPRoute;
  const challenge = route('zz-solver', parentRefs, { type: 'Exact', value: path }, { name: 'solver', port: 80 });
  const careless = route(
    'careless',
    [{ name: 'hopgate', namespace: SYSTEM }],
    { value: '/cart' },
    { name: 'shop', port: 8080 },
  );
  const [shopService, shopEndpoints] = service('shop', shop.port);
  shopService.spec.ports[0].port = 8080;
  add(
    'https/cluster.json',
    all('Gateway'),
    inNamespace('shop', shopService, shopEndpoints, careless),
    inNamespace(wanted.metadata.namespace, service('solver', solver.port), challenge),
  );
  await shell.run('hopgate run -f https &');
  assert.match(await shell.run('hopgate check -f https || true'), /ResolvedRefs=False \(InvalidCertificateRef\)/);
  assert.equal((await send(shell.ports[80], path, { headers: { host: hostname } })).text, 'proof');

  const toLoopback = [80, 443].map((port) => `connect-to = ":${port}:127.0.0.1:${port}"\n`);
  shell.save('.curlrc', `${toLoopback.join('')}cacert = "${join(shell.folder, 'ca.pem')}"\n`);
  for (const round of ['first', 'renewed']) {
    // curl trusts only this round's authority, so the certificate of the round before would fail.
    const authority = certificate(round);
    shell.save('ca.pem', authority.cert);
    const secret = tlsSecret(wanted.spec.secretName, certificate(hostname, { issuer: authority }));
    add('https/secret.json', inNamespace(wanted.metadata.namespace, secret));
    await eventually(() => shell.follow(blocks.find(({ language }) => language === 'console')));
  }
  assert.equal(shop.requests.at(-1).headers['x-forwarded-proto'], 'https');
});

test('production.md: its values give the release that it describes, around the same Gateway', async (t) => {
  const { shell, commands, all, add } = await release(t, ['install', 'https', 'production']);
  const [operator, ...otherDeployments] = all('Deployment');
  assert.deepEqual(otherDeployments, []);

  const made = [...commands.join('\n').matchAll(/-n (\S+) create secret generic (\S+) --from-literal=(\w+)=/g)];
  const mounted = operator.spec.template.spec.volumes
    .flatMap(({ projected }) => projected?.sources ?? [])
    .flatMap(({ secret }) => secret?.items?.map(({ key }) => [operator.metadata.namespace, secret.name, key]) ?? []);
  assert.equal(made.length, 2);
  assert.deepEqual(mounted.sort(), made.map((match) => match.slice(1)).sort());

  const settings = atob(all('Secret')[0].data['settings.json']);
  for (const text of ['rediss://quotas.example.com:6379', '"waitForLoadBalancer":true', '"shutdownGrace":"5m"']) {
    assert.ok(settings.includes(text), `${text} is not in ${settings}`);
  }
  assert.deepEqual(all('PrometheusRule')[0].spec.groups[0].rules, alerts);
  assert.ok(all('ConfigMap').some(({ data }) => 'hopgate.json' in data));
  for (const kind of ['ServiceMonitor', 'PodMonitor']) assert.notEqual(all(kind).length, 0, kind);

  const [gateway, ...otherGateways] = all('Gateway');
  assert.deepEqual(otherGateways, []);
  const guard = all('NetworkPolicy').find(({ metadata }) => metadata.name === 'hopgate-gateways');
  assert.equal(guard.metadata.namespace, gateway.metadata.namespace);
  const [shopService] = service('shop', 1);
  shopService.spec.ports[0].port = 8080;
  const secret = tlsSecret('shop-tls', certificate('shop.example.com'));
  add('https/cluster.json', gateway, inNamespace(SYSTEM, secret), inNamespace('shop', shopService));
  assert.match(await shell.run('hopgate check --strict -f https addresses.yaml'), /^No problems/m);
});

test("the chart guards Gateways in other namespaces, and gives its own the mTLS guide's settings", async (t) => {
  const { tls } = objectsOf(blocksOf('mtls.md').find(({ file }) => file !== undefined).text)[0].spec;
  const policy = '--set networkPolicy.enabled=true --set networkPolicy.gatewayNamespaces={edge\\,hopgate-system}';
  const { all } = await release(t, ['install'], `${policy} --set-json 'defaultGateway=${JSON.stringify({ tls })}'`);
  assert.deepEqual(all('Gateway')[0].spec.tls, tls);
  const guards = all('NetworkPolicy').filter(({ metadata }) => metadata.name === 'hopgate-gateways');
  assert.deepEqual(guards.map(({ metadata }) => metadata.namespace).sort(), ['edge', SYSTEM]);
  assert.deepEqual(guards[0].spec, guards[1].spec);
});
