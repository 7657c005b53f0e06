import assert from 'node:assert/strict';
import { test } from 'node:test';
import { publicConfig } from '../../../../gateway/process/admin/public-config.ts';
import { translate } from '../../../../operator/translate/index.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { CREDENTIAL, gateway, policy, route, secret, service } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';
import { access, onGateway, sentTo } from '../access/site.ts';
import { backendPolicy, KEYS, outsideService, S3 } from './site.ts';

const keyOf = (key, header = 'Authorization') => ({ secretRef: { name: 'tokens', key }, header });
const to = (...names) => ({ backendRefs: names.map((name) => ({ name, port: 80 })) });
const TOKENS = secret('tokens', { a: 'key-of-a', b: 'key-of-b' }, CREDENTIAL);

/** Two outside providers, `a` and `b`. `serve` applies more resources, and gives the statuses of four requests. */
async function startProviders(t) {
  const [a, b] = [await startBackend(t), await startBackend(t)];
  const base = [gateway(), TOKENS, outsideService('a', a.port), outsideService('b', b.port)];
  const site = await startGateway(t, base, { allowProblems: true });
  async function serve(...resources) {
    await site.apply([base, resources]);
    a.requests.length = b.requests.length = 0;
    const statuses = new Set();
    for (let i = 0; i < 4; i++) statuses.add((await site.send('/', { headers: { Authorization: 'mine' } })).status);
    const { problems } = translate([base, resources].flat(Infinity), { standalone: true });
    return { statuses: [...statuses].sort(), problems: problems.map(({ message }) => message).join() };
  }
  const got = ({ requests }, header = 'authorization') => [...new Set(requests.map(({ headers }) => headers[header]))];
  return { a, b, serve, got };
}

test("each backend gets its own credential, which comes before an AccessPolicy's", async (t) => {
  const { a, b, serve, got } = await startProviders(t);
  const ofB = backendPolicy('b', { credential: keyOf('b', 'X-Api-Key') });
  for (const ofA of [
    backendPolicy('a', { credential: keyOf('a') }),
    access('llm', { backendCredential: keyOf('a') }),
  ]) {
    assert.deepEqual(await serve(route('llm', to('a', 'b')), ofA, ofB), { statuses: [200], problems: '' });
    assert.deepEqual([got(a), got(b, 'x-api-key')], [['key-of-a'], ['key-of-b']]);
    assert.doesNotMatch(sentTo(a), /key-of-b/);
    assert.doesNotMatch(sentTo(b), /key-of-a/);
  }
});

test('a credential that would go to two outside hosts closes its rule, and says so', async (t) => {
  const { a, b, serve } = await startProviders(t);
  const backendCredential = keyOf('a');
  const holders = [
    access('llm', { backendCredential }),
    onGateway({ backendCredential }),
    onGateway({ backendCredential }, 'http'),
    [onGateway({ backendCredential }), access('llm', { maxRequestBody: '1Mi' })],
    backendPolicy('both', { credential: keyOf('a') }, ['a', 'b']),
  ];
  for (const holder of holders) {
    const { statuses, problems } = await serve(route('llm', to('a', 'b')), holder);
    assert.deepEqual([statuses, a.requests, b.requests], [[500], [], []]);
    assert.match(problems, /would go to both localhost:\d+ and localhost:\d+/);
    const unused = {
      backendRefs: [
        { name: 'a', port: 80 },
        { name: 'b', port: 80, weight: 0 },
      ],
    };
    assert.deepEqual(await serve(route('llm', unused), holder), { statuses: [200], problems: '' });
  }
});

test("an AccessPolicy's credential goes to one outside host, over all of its rules and routes", async (t) => {
  const { a, b, serve, got } = await startProviders(t);
  const backendCredential = keyOf('a');
  const [first, second] = [route('llm', to('a')), route('other', { path: '/b', ...to('b') })];
  const twoRules = { ...first, spec: { ...first.spec, rules: [...first.spec.rules, ...second.spec.rules] } };
  for (const resources of [
    [twoRules, access('llm', { backendCredential })],
    [first, second, onGateway({ backendCredential })],
    [first, second, policy('AccessPolicy', 'both', ['llm', 'other'], { backendCredential })],
  ]) {
    const { statuses, problems } = await serve(resources);
    assert.deepEqual([statuses, a.requests, b.requests], [[500], [], []]);
    assert.equal(problems.match(/of AccessPolicy default\/\S+ would go to both/g).length, 2);
    const ofB = backendPolicy('b', { credential: keyOf('b') });
    assert.deepEqual(await serve(resources, ofB), { statuses: [200], problems: '' });
    assert.deepEqual(got(a), ['key-of-a']);
  }
  const apart = [first, second, access('llm', { backendCredential })];
  assert.deepEqual(await serve(apart), { statuses: [200], problems: '' });
});

test("a backend whose Secret is missing is closed, and gets nobody else's credential", async (t) => {
  const { a, b, serve, got } = await startProviders(t);
  const policies = [access('llm', { backendCredential: keyOf('a') }), backendPolicy('b', { credential: keyOf('c') })];
  const { problems } = await serve(route('llm', to('a', 'b')), policies);
  assert.match(problems, /the key "c" of Secret default\/tokens does not exist/);
  assert.deepEqual([got(a), b.requests], [['key-of-a'], []]);
});

test('no mirror or authorisation service gets a credential, not even its own', async (t) => {
  const { a, b, serve, got } = await startProviders(t);
  const backendRef = { name: 'b', port: 80 };
  const filters = [
    { type: 'ExternalAuth', externalAuth: { protocol: 'HTTP', backendRef, http: {} } },
    { type: 'RequestMirror', requestMirror: { backendRef } },
  ];
  const policies = ['a', 'b'].map((name) => backendPolicy(name, { credential: keyOf(name) }));
  assert.deepEqual((await serve(route('llm', { ...to('a'), filters }), policies)).statuses, [200]);
  await eventually(() => b.requests.length === 8);
  assert.deepEqual([got(a), got(b)], [['key-of-a'], ['mine']]);
});

test("another namespace's route uses a credential only by a ReferenceGrant", async (t) => {
  const { a, serve, got } = await startProviders(t);
  const foreign = route('tenant/llm', { backendRefs: [{ name: 'a', namespace: 'default', port: 80 }] });
  const ofA = backendPolicy('a', { credential: keyOf('a') });
  assert.deepEqual([(await serve(foreign, ofA)).statuses, a.requests], [[500], []]);
  await serve(foreign, ofA, {
    apiVersion: 'gateway.networking.k8s.io/v1beta1',
    kind: 'ReferenceGrant',
    metadata: { name: 'tenant', namespace: 'default' },
    spec: {
      from: [{ group: 'gateway.networking.k8s.io', kind: 'HTTPRoute', namespace: 'tenant' }],
      to: [{ group: '', kind: 'Service', name: 'a' }],
    },
  });
  assert.deepEqual(got(a), ['key-of-a']);
});

test('an outside host that a redirect leads to under its own name learns nothing of the client', async (t) => {
  const store = await startBackend(t);
  const app = await startBackend(t, (_request, response) => response.setHeader('X-Accel-Redirect', '/vault/a').end());
  const filters = [{ type: 'URLRewrite', urlRewrite: { hostname: 'store.test' } }];
  const site = await startGateway(t, [
    gateway(),
    [service('app', app.port), route('app'), policy('InternalRedirectPolicy', 'app', 'app', { handoff: {} })],
    [outsideService('store', store.port), route('store', { path: '/vault', filters })],
  ]);
  await site.send('/?token=1');
  await site.send('/vault/a');
  const [handedOff, direct] = store.requests.map(({ headers }) => Object.keys(headers));
  assert.deepEqual(handedOff, ['host']);
  assert.ok(direct.includes('x-forwarded-for'));
});

function inCluster(resources, options) {
  const gatewayClass = {
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: 'GatewayClass',
    metadata: { name: 'hopgate' },
    spec: { controllerName: 'hopgate.io/gateway-controller' },
  };
  const all = [gatewayClass, gateway(), service('store', 1), route('store'), resources].flat(Infinity);
  const { gateways, problems } = translate(all, { standalone: false, ...options });
  const [{ config }] = gateways.values();
  return { config, closed: 'invalid' in config.backends['default/store:80'], problems: problems.map((p) => p.message) };
}

test("in a cluster, keys need a labelled Secret, and the pod's identity a namespace that the chart allows", () => {
  const withKeys = backendPolicy('store', { awsSigV4: S3 });
  const asPod = backendPolicy('store', { awsSigV4: { service: 's3', region: 'auto' } });
  const cases = [
    [[withKeys, secret('keys', KEYS)], {}, /needs the label/],
    [
      [withKeys, secret('keys', { AWS_ACCESS_KEY_ID: 'a' }, CREDENTIAL)],
      {},
      /"AWS_SECRET_ACCESS_KEY" .* does not exist/,
    ],
    [asPod, {}, /awsIdentityNamespaces, and not default/],
    [asPod, { awsIdentityNamespaces: ['other'] }, /awsIdentityNamespaces/],
    [backendPolicy('store', { awsSigV4: S3, credential: keyOf('a') }), { standalone: true }, /both/],
  ];
  for (const [resources, options, problem] of cases) {
    const { closed, problems } = inCluster(resources, options);
    assert.match(problems.join(), problem);
    assert.ok(closed);
  }
  assert.equal(inCluster(asPod, { awsIdentityNamespaces: ['default'] }).closed, false);
});

test('/config shows no credential and no key', () => {
  const keys = secret('keys', { ...KEYS, AWS_SESSION_TOKEN: 'session' }, CREDENTIAL);
  for (const spec of [{ awsSigV4: S3 }, { credential: keyOf('a') }]) {
    const { config } = inCluster([backendPolicy('store', spec), keys, TOKENS]);
    const secrets = /AKIAFIRST|"session"|key-of-a/;
    assert.match(JSON.stringify(config), secrets);
    assert.doesNotMatch(publicConfig([config]), secrets);
  }
});
