// The specification of Ingress, with the 25 scenarios that its conformance suite has.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTranslator, translate } from '../../../operator/translate/index.ts';
import { certificate, tlsSecret } from '../../support/certificates.ts';
import { startBackend } from '../../support/http.ts';
import { backendOf, EDGE, echoServices, inBothForms, ingress, OPTIONS, problemsOf } from '../../support/ingress.ts';
import { service } from '../../support/manifests.ts';

const plain = (id, host, paths, spec = {}) => ingress(id, host, paths, {}, { ingressClassName: 'plain', ...spec });

test('paths', async (t) => {
  const { services } = await echoServices(t, 'exact', 'prefix', 'short', 'long');
  const ingresses = [
    plain('a', 'exact.test', ['Exact /foo exact']),
    plain('b', 'prefix.test', ['Prefix /foo prefix', 'Prefix /aaa/bbb long', 'Prefix /aaa short']),
    plain('c', 'mixed.test', ['Prefix /foo prefix', 'Exact /foo exact']),
    plain('d', 'slash.test', ['Prefix /aaa/bbb/ long', 'Exact /foo/ exact']),
  ];
  const cases = {
    'exact.test/foo': 'exact',
    'exact.test/foo/': '404',
    'exact.test/FOO': '404',
    'exact.test/bar': '404',
    'prefix.test/foo': 'prefix',
    'prefix.test/foo/': 'prefix',
    'prefix.test/FOO': '404',
    'prefix.test/aaa/bbb': 'long',
    'prefix.test/aaa/bbb/ccc': 'long',
    'prefix.test/aaa/ccc': 'short',
    'prefix.test/aaaccc': '404',
    'mixed.test/foo/': 'prefix',
    'mixed.test/foo': 'exact',
    'slash.test/aaa/bbb': 'long',
    'slash.test/aaa/bbb/': 'long',
    'slash.test/foo': '404',
  };
  await inBothForms(t, [services, ingresses], async ({ ask }) => {
    for (const [url, expected] of Object.entries(cases)) assert.equal((await ask(url)).split(' ')[0], expected, url);
  });
});

test("hosts, and certificates from each namespace's Secrets", async (t) => {
  const { services, backends } = await echoServices(t, 'wild', 'named', 'far/app');
  const authority = certificate('authority');
  const far = tlsSecret('tls', certificate('far.test', { issuer: authority, rsa: true }));
  const resources = [
    services,
    tlsSecret('tls', certificate('foo.bar.test', { issuer: authority })),
    { ...far, metadata: { name: 'tls', namespace: 'far' } },
    plain('wild', '*.foo.test', ['Prefix / wild']),
    plain('named', 'foo.bar.test', ['Prefix / named http'], { tls: [{ hosts: ['foo.bar.test'], secretName: 'tls' }] }),
    plain('far/app', 'far.test', ['Prefix / app'], { tls: [{ hosts: ['far.test'], secretName: 'tls' }] }),
  ];
  assert.deepEqual(problemsOf(resources), []);
  await inBothForms(t, resources, async ({ ask }) => {
    const tls = { ca: authority.cert, rejectUnauthorized: true };
    assert.equal(await ask('https://foo.bar.test/', { tls }), 'named /');
    assert.equal(await ask('https://far.test/', { tls }), 'far/app /');
    assert.equal(await ask('foo.bar.test/'), 'named /');
    assert.equal(backends.named.requests.at(-1).headers.host, 'foo.bar.test');
    assert.equal(await ask('sub.bar.test/'), '404');
    assert.equal(await ask('bar.foo.test:80/'), 'wild /');
    assert.equal(await ask('baz.bar.foo.test/'), '404');
    assert.equal(await ask('foo.test/'), '404');
  });
});

test('a default backend has what no rule takes, a foreign class nothing, and ten pods all get requests', async (t) => {
  const { services } = await echoServices(t, 'rest', 'foreign');
  const pods = await Promise.all(Array.from({ length: 10 }, () => startBackend(t)));
  const resources = [
    services,
    service(
      'many',
      pods.map(({ port }) => port),
    ),
    plain('rest', '', [], { defaultBackend: backendOf('rest') }),
    plain('foreign', 'foreign.test', ['Prefix / foreign'], { ingressClassName: 'other' }),
    plain('many', 'many.test', ['Prefix /many many']),
  ];
  await inBothForms(t, resources, async ({ ask }) => {
    for (const method of ['GET', 'POST', 'PUT', 'DELETE', 'PATCH'])
      assert.equal(await ask('any.test/a/b', { method }), 'rest /a/b');
    assert.equal(await ask('many.test/other'), 'rest /other');
    assert.equal(await ask('foreign.test/'), 'rest /');
    for (const pod of pods) pod.requests.length = 0;
    for (let sent = 0; sent < 1000 && pods.some(({ requests }) => requests.length === 0); sent++)
      await ask('many.test/many');
    assert.ok(pods.every(({ requests }) => requests.length > 0));
  });
});

test('the older Ingress has a repeated path, and the class may be in the old annotation or the default', async (t) => {
  const { services } = await echoServices(t, 'old', 'new');
  const annotations = { 'ingressclass.kubernetes.io/is-default-class': 'true' };
  const resources = [
    services,
    { apiVersion: 'networking.k8s.io/v1', kind: 'IngressClass', metadata: { name: 'plain', annotations } },
    ingress(
      'z',
      'a.test',
      ['Prefix /a old'],
      { 'kubernetes.io/ingress.class': 'plain' },
      { created: 2020, ingressClassName: undefined },
    ),
    plain('a', 'a.test', ['Prefix /a new', 'Prefix /b new'], { created: 2021, ingressClassName: undefined }),
  ];
  assert.deepEqual(problemsOf(resources), ['warning a: is not served, as Ingress default/z has it first']);
  await inBothForms(t, resources, async ({ ask }) =>
    assert.deepEqual([await ask('a.test/a'), await ask('a.test/b')], ['old /a', 'new /b']),
  );
});

const CLASS = {
  apiVersion: 'gateway.networking.k8s.io/v1',
  kind: 'GatewayClass',
  metadata: { name: 'hopgate' },
  spec: { controllerName: 'hopgate.io/gateway-controller' },
};
const inCluster = (writeStatus, addresses = [{ type: 'IPAddress', value: '192.0.2.1' }]) => ({
  standalone: false,
  ingress: { ...OPTIONS, gateway: 'default/edge', writeStatus },
  observe: () => ({ addresses, replicas: 1 }),
});

test("in a cluster, an Ingress gets the Gateway's address, and nothing that is made of it is written or read", () => {
  const resources = [
    CLASS,
    EDGE,
    service('app', 1),
    ingress('app', 'a.test', ['Prefix / app'], {}, { tls: [{ secretName: 'tls' }] }),
  ].flat();
  const written = (options) =>
    translate(resources, options).statuses.filter(({ resource }) => !resource.kind.startsWith('Gateway'));
  assert.deepEqual(written(inCluster(true)), [
    { resource: resources.at(-1), status: { loadBalancer: { ingress: [{ ip: '192.0.2.1' }] } } },
  ]);
  assert.deepEqual(written(inCluster(false)), []);
  assert.deepEqual(written(inCluster(true, [])), []);
  const { referents, problems } = translate(resources, inCluster(true));
  assert.deepEqual(referents, ['Secret/default/tls']);
  assert.deepEqual(
    problems.map(({ resource }) => resource),
    [resources.at(-1)],
  );
});

test('edits give what a fresh translation gives, and leave other routes as they were', () => {
  const translator = createTranslator();
  const present = new Map([CLASS, EDGE, service('app', 1)].flat().map((resource) => [resource.kind, resource]));
  const apart = ingress('apart', 'b.test', ['Prefix / app']);
  present.set('apart', apart);
  const configOf = (input) => translator(input, inCluster(true)).gateways.get('default/edge').config;
  const first = configOf({ put: [...present.values()], deleted: [] });
  const steps = [
    ['one', ingress('one', 'a.test', ['Prefix /a app'])],
    ['two', ingress('two', 'a.test', ['Text /b(.*) app'], { 'rewrite-target': '/$1' })],
    ['one', ingress('one', 'a.test', ['Prefix /c app'], { 'limit-rps': '1' })],
    ['two', undefined],
    ['one', undefined],
  ];
  for (const [name, resource] of steps) {
    const config = configOf(resource ? { put: [resource], deleted: [] } : { put: [], deleted: [present.get(name)] });
    if (resource) present.set(name, resource);
    else present.delete(name);
    assert.deepEqual(config, translate(present.values(), inCluster(true)).gateways.get('default/edge').config);
    for (const [key, route] of Object.entries(first.routes)) assert.equal(config.routes[key], route);
  }
});
