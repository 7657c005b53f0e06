// Adding, renaming or breaking a resource never opens a route.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { test } from 'node:test';
import fc from 'fast-check';
import { translate } from '../../../operator/translate/index.ts';
import { startGateway } from '../../support/gateway.ts';
import { listen, startBackend } from '../../support/http.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { ALICE, BOB, CREDENTIAL, KEYS, outcome, SUB_TO_HEADER, secret } from '../filters/access/site.ts';

const LEVELS = {
  Gateway: { kind: 'Gateway', name: 'edge' },
  listener: { kind: 'Gateway', name: 'edge', sectionName: 'http' },
  route: { kind: 'HTTPRoute', name: 'app' },
  rule: { kind: 'HTTPRoute', name: 'app', sectionName: 'main' },
};
const at = (level, name, spec, kind = 'AccessPolicy') =>
  policy(kind, name, [], { ...spec, targetRefs: [LEVELS[level]] });

/** Each keeps out the request that the property sends. */
const PROTECTIONS = {
  keys: ['AccessPolicy', { ...KEYS, ...SUB_TO_HEADER }],
  addresses: ['AccessPolicy', { addresses: { allow: ['192.0.2.0/24'] } }],
  limit: [
    'RateLimitDescriptor',
    { entries: [{ key: 'a', header: 'X-Absent', onMissing: 'Deny' }], limit: { tokens: 1, per: '1s' } },
  ],
};
/** None of these says that it lifts anything. */
const ADDITIONS = [
  {},
  { maxRequestBody: '1Mi' },
  { anonymous: false },
  CREDENTIAL,
  { claimsToHeaders: [{ claim: 'sub', header: 'X-Other' }] },
  { addresses: { deny: ['198.51.100.0/24'] } },
  { addresses: { allow: ['127.0.0.0/8'] } },
  { apiKeys: { secretRefs: [{ name: 'missing' }] } },
  { maxRequestBody: 'much' },
];

async function startSite(t) {
  const app = await startBackend(t);
  const resources = (policies, { listener = 'http', rule = 'main' } = {}) => [
    gateway([{ name: listener, port: 80, protocol: 'HTTP' }]),
    route('app', { name: rule }),
    service('app', app.port),
    secret('keys', { alice: 'key-of-alice' }),
    secret('others', { bob: 'key-of-bob' }),
    secret('provider', { token: 'sk-provider' }),
    policies,
  ];
  const running = await startGateway(t, resources([]), { allowProblems: true });
  return {
    app,
    set: (...args) => running.apply(resources(...args)),
    problems: (...args) => translate(resources(...args).flat(Infinity), { standalone: true }).problems,
    ask: async (headers, rest) => outcome(await running.send('/', { headers, ...rest })),
  };
}

test('no added policy, renamed section or broken policy lets a refused request in', async (t) => {
  const site = await startSite(t);
  const level = fc.constantFrom(...Object.keys(LEVELS));
  const changes = fc.record({
    protection: fc.constantFrom(...Object.values(PROTECTIONS)),
    level,
    broken: fc.boolean(),
    // The protection is named "m", so these win or lose a tie with it.
    added: fc.array(fc.tuple(level, fc.constantFrom('a', 'z'), fc.constantFrom(...ADDITIONS)), { maxLength: 3 }),
    names: fc.record({ listener: fc.constantFrom('http', 'web'), rule: fc.constantFrom('main', 'renamed') }),
  });
  const property = fc.asyncProperty(changes, async ({ protection: [kind, spec], level, broken, added, names }) => {
    const additions = added.map(([where, name, addition], index) => at(where, `${name}${index}`, addition));
    await site.set([at(level, 'm', { ...spec, ...(broken && { unheardOf: true }) }, kind), additions], names);
    assert.match(await site.ask({ 'X-User': 'root' }), /^(400|401|403|500) /);
    assert.equal(site.app.requests.length, 0);
  });
  await fc.assert(property, { seed: 27, numRuns: 400 });
  await site.set([]);
  assert.equal(await site.ask(), '200');
});

test("a route's policy inherits keys, claim headers, the credential and the body limit", async (t) => {
  const site = await startSite(t);
  const broad = at('Gateway', 'edge', { ...KEYS, ...SUB_TO_HEADER, ...CREDENTIAL, maxRequestBody: 4 });
  const last = () => ['x-user', 'x-other', 'authorization'].map((name) => site.app.requests.at(-1).headers[name]);
  const upload = { method: 'POST', body: 'too long' };

  await site.set([broad, at('rule', 'own', { claimsToHeaders: [{ claim: 'sub', header: 'X-Other' }] })]);
  assert.equal(await site.ask({ ...ALICE, 'X-User': 'root' }), '200');
  assert.deepEqual(last(), ['alice', 'alice', 'Bearer sk-provider']);
  assert.equal(await site.ask(ALICE, upload), '413 request_too_large');

  await site.set([broad, at('route', 'own', { maxRequestBody: '1Mi' })]);
  assert.deepEqual([await site.ask(ALICE, upload), await site.ask()], ['200', '401 credentials_missing']);

  await site.set([broad, at('route', 'own', { apiKeys: { secretRefs: [{ name: 'others' }] } })]);
  assert.deepEqual([await site.ask(ALICE), await site.ask({ ...BOB, X_User: 'root' })], ['401 api_key_invalid', '200']);
  assert.deepEqual([...last(), site.app.requests.at(-1).headers.x_user], Array(4).fill(undefined));

  await site.set([broad, at('route', 'own', { anonymous: true })]);
  assert.equal(await site.ask({ 'X-User': 'root' }), '200');
  assert.deepEqual(last(), Array(3).fill(undefined));
});

test('keys that lose a tie or their section protect or close the route, and their status says so', async (t) => {
  const site = await startSite(t);
  const tie = [at('route', 'a', { anonymous: true }), at('route', 'b', { ...KEYS, ...SUB_TO_HEADER })];
  await site.set(tie);
  assert.deepEqual([await site.ask(), await site.ask(ALICE)], ['401 credentials_missing', '200']);
  assert.equal(site.app.requests.at(-1).headers['x-user'], 'alice');
  assert.deepEqual(
    site.problems(tie).map(({ reason }) => reason),
    ['Conflicted'],
  );

  const stray = [[at('rule', 'a', KEYS)], { rule: 'renamed' }];
  await site.set(...stray);
  assert.equal(await site.ask(ALICE), '500 invalid_config');
  assert.match(site.problems(...stray)[0].message, /answer 500, as .* has no rule named "main"/);
});

test('anonymous excludes keys', async (t) => {
  const [problem] = (await startSite(t)).problems([at('route', 'a', { anonymous: true, ...KEYS })]);
  assert.match(problem.message, /must not be true beside apiKeys, jwt or basicAuth/);
});

test('a protected rule with a broken pattern keeps its requests from a public one', async (t) => {
  const app = await startBackend(t);
  const broken = { type: 'RegularExpression', value: '/admin/(?!open).*' };
  const badHeader = { path: { value: '/staff' }, headers: [{ type: 'RegularExpression', name: 'a', value: '(' }] };
  const resources = [
    [gateway(), route('app'), service('app', app.port), secret('keys', { alice: 'key-of-alice' })],
    route('admin', { backend: 'app', matches: [{ path: broken }, badHeader] }),
    policy('AccessPolicy', 'admin', 'admin', KEYS),
    route('unprotected', { backend: 'app', matches: [{ path: { ...broken, value: '/blog/(' } }] }),
  ];
  const { send } = await startGateway(t, resources, { allowProblems: true });
  const statuses = await Promise.all(
    ['/admin/pay', '/staff', '/blog/a'].map(async (path) => (await send(path)).status),
  );
  assert.deepEqual(statuses, [500, 500, 200]);
});

test('every alternative of a broken pattern is kept from a public rule', async (t) => {
  const app = await startBackend(t);
  const path = { type: 'RegularExpression', value: '/admin/(?!open).*|/staff/.*' };
  const resources = [
    [gateway(), route('app'), service('app', app.port), secret('keys', { alice: 'key-of-alice' })],
    route('admin', { backend: 'app', matches: [{ path }] }),
    policy('AccessPolicy', 'admin', 'admin', KEYS),
  ];
  const { send } = await startGateway(t, resources, { allowProblems: true });
  assert.deepEqual([(await send('/admin/pay')).status, (await send('/staff/pay')).status], [500, 500]);
});

test("a Gateway's keys close its TCP listener, unless that is anonymous", async (t) => {
  const server = await listen(
    t,
    net.createServer((socket) => socket.end('secret')),
  );
  const resources = (...policies) => [
    gateway([
      { name: 'db', port: 5432, protocol: 'TCP' },
      { name: 'http', port: 80, protocol: 'HTTP' },
    ]),
    service('db', server.port),
    secret('keys', { alice: 'key-of-alice' }),
    {
      apiVersion: 'gateway.networking.k8s.io/v1',
      kind: 'TCPRoute',
      metadata: { name: 'db', namespace: 'default' },
      spec: { parentRefs: [{ name: 'edge' }], rules: [{ backendRefs: [{ name: 'db', port: 80 }] }] },
    },
    policies,
  ];
  const running = await startGateway(t, resources(), { allowProblems: true });
  async function read(...policies) {
    await running.apply(resources(...policies));
    let text = '';
    const socket = net.connect(running.port(5432), '127.0.0.1').on('data', (data) => (text += data));
    await once(socket, 'close').catch(() => {});
    return text;
  }
  const onDb = (spec) =>
    policy('AccessPolicy', 'db', [], { ...spec, targetRefs: [{ ...LEVELS.Gateway, sectionName: 'db' }] });
  const keys = at('Gateway', 'edge', KEYS);
  assert.equal(await read(keys), '');
  assert.equal(await read(keys, onDb({ addresses: { allow: ['127.0.0.1'] } })), '');
  assert.equal(await read(keys, onDb({ anonymous: true })), 'secret');
  assert.equal(await read(at('listener', 'edge', KEYS)), 'secret');
  const { problems } = translate(resources(keys).flat(Infinity), { standalone: true });
  assert.ok(problems.some(({ message }) => /default\/edge asks for credentials.*anonymous: true/.test(message)));
});
