import assert from 'node:assert/strict';
import { test } from 'node:test';
import { explainConnection } from '../../cli/explain/connection.ts';
import { explainRequest } from '../../cli/explain/explanation.ts';
import { readQuestion, splitArguments } from '../../cli/explain/question.ts';
import { connectionLines, explanationLines } from '../../cli/explain/text.ts';
import { translate } from '../../operator/translate/index.ts';
import { backendPolicy } from '../gateway/filters/credentials/site.ts';
import { startGateway } from '../support/gateway.ts';
import { filteredRoute, gateway, policy, route, secret, service } from '../support/manifests.ts';
import { tcpListener, tcpRoute, tlsListener, tlsRoute } from '../support/relays.ts';

function explain(nested, line, options = {}) {
  const resources = nested.flat(Infinity);
  const question = readQuestion(line.split(' '), { clientAddress: '127.0.0.1', ...options });
  return explainRequest({ resources, ...translate(resources, { standalone: true }) }, question);
}

const onGateway = (kind, name, spec) =>
  policy(kind, name, [], { ...spec, targetRefs: [{ kind: 'Gateway', name: 'edge' }] });
const matching = (name, match) => route(name, { backend: 'app', matches: [match] });
const LIMIT = { limit: { tokens: 100, per: '1m' } };

test('it names the winner, why each rival lost, and the near misses', async () => {
  const resources = [
    gateway(),
    service('app', 9000),
    matching('root', { path: { value: '/' } }),
    matching('api', { path: { value: '/api' } }),
    matching('canary', { path: { value: '/api' }, headers: [{ name: 'X-Canary', value: 'yes' }] }),
    matching('canary-copy', { path: { value: '/api' }, headers: [{ name: 'X-Canary', value: 'yes' }] }),
    matching('writes', { path: { value: '/api' }, method: 'POST' }),
    route('shop', { backend: 'app', hostnames: ['shop.test'] }),
  ];
  const reasons = (rivals) => rivals.map(({ route, reason }) => `${route.split('/')[1]}: ${reason}`);
  const canary = await explain(resources, 'GET http://a.test/x/../api/users', { header: ['x-canary: yes'] });
  assert.equal(canary.request.url, 'http://a.test/api/users');
  assert.equal(canary.route.name, 'canary');
  assert.deepEqual(reasons(canary.outranked), [
    'canary-copy: the winner comes first by name',
    'api: the winner matches more headers',
    'root: the winner has a longer path',
  ]);
  assert.deepEqual(reasons(canary.nearMisses).sort(), [
    'shop: it needs the host shop.test',
    'writes: it needs method POST',
  ]);

  const shop = await explain(resources, 'GET /api', { header: ['Host: shop.test'] });
  assert.equal(reasons(shop.outranked)[0], 'api: the winner has a more specific hostname');

  const slip = await explain([gateway(), route('downloads', { path: '/downloads' })], 'GET /donwloads/a.pdf');
  assert.deepEqual([slip.reply.status, reasons(slip.nearMisses)], [404, ['downloads: did you mean /downloads?']]);
});

test('it tells which policies apply or were overridden, with the bucket and cache keys', async () => {
  const tagged = [
    { type: 'RequestHeaderModifier', requestHeaderModifier: { set: [{ name: 'X-Tier', value: 'gold' }] } },
  ];
  const resources = [
    gateway(),
    service('app', 9000),
    route('app', { filters: tagged }),
    onGateway('CachePolicy', 'broad'),
    policy('CachePolicy', 'narrow', 'app', { key: { includeQuery: ['page'] } }),
    policy('CachePolicy', 'rival', 'app'),
    onGateway('InternalRedirectPolicy', 'follow', { follow: {} }),
    onGateway('RateLimitDescriptor', 'clients', {
      ...LIMIT,
      entries: [{ key: 'client', remoteAddress: { v4Prefix: 24 } }],
    }),
    policy('RateLimitDescriptor', 'bytes', 'app', {
      ...LIMIT,
      entries: [
        { key: 'tenant', header: 'X-Tenant' },
        { key: 'tier', header: 'X-Tier' },
      ],
      overrides: [{ entries: { tier: 'gold' }, limit: { tokens: '1Mi', per: '1h' } }],
      hitsAddend: { format: '%BYTES_SENT%', reserve: 10 },
    }),
  ];
  const found = await explain(resources, 'GET http://a.test/list?utm=1&page=2', {
    header: ['X-Tenant: acme'],
    clientAddress: '192.0.2.7',
  });
  assert.deepEqual(
    found.policies.map(({ name, level, outcome }) => `${name} ${level} ${outcome}`),
    [
      'default/follow Gateway applies',
      'default/bytes route applies',
      'default/clients Gateway applies',
      'default/narrow route applies',
      'default/rival route conflicted',
      'default/broad Gateway overridden',
    ],
  );
  const [clients, bytes] = found.rateLimits.map(({ bucket }) => bucket);
  assert.match(clients.entries.client, /^192\.0\.2\.0/);
  assert.deepEqual([bytes.entries, bytes.limit.tokens], [{ tenant: 'acme', tier: 'gold' }, 2 ** 20]);
  // Objects in Redis are found by it, so it changes only with the format's version.
  assert.equal(found.cache.key, 'default/edge default/app 21d5454ddf5e http://a.test/list?page=2');

  const text = explanationLines(found).join('\n');
  for (const part of [
    bytes.key,
    found.cache.key,
    '1048576 tokens per 1h',
    'cost 10 at admission, settled by %BYTES_SENT%',
    'follows 302',
  ]) {
    assert.ok(text.includes(part), `${part} is not in\n${text}`);
  }
});

test('with a body, it shows the bucket and the reservation of an LLM call, or why the body is refused', async () => {
  const spec = {
    entries: [{ key: 'model', format: '%REQ_JSON(model)%' }],
    limit: { tokens: 5000, resets: 'Month' },
    hitsAddend: { llm: {} },
  };
  const resources = [gateway(), service('app', 9), route('app'), policy('RateLimitDescriptor', 'llm', 'app', spec)];
  const asking = (data) => explain(resources, 'POST http://a.test/v1/messages', { data });
  const text = explanationLines(await asking('{"model":"small","max_tokens":300}')).join('\n');
  assert.match(text, /\(model=small\)\n +5000 tokens each month, in UTC\n +cost 309 at admission/);
  assert.match((await asking('{"model":"a","model":"b"}')).reply.reason, /gives "model" twice/);
});

test("the replies that it foretells are the gateway's", async (t) => {
  const resources = [
    gateway(),
    service('empty', []),
    route('empty', { path: '/empty' }),
    route('lost', { path: '/lost' }),
    route('private', { path: '/private', backend: 'empty', internal: true }),
    route('moved', {
      path: '/moved',
      backendRefs: [],
      filters: [{ type: 'RequestRedirect', requestRedirect: { statusCode: 308, scheme: 'https' } }],
    }),
    route('keyed', { path: '/keyed', backend: 'empty' }),
    policy('RateLimitDescriptor', 'keyed', 'keyed', {
      ...LIMIT,
      entries: [{ key: 'key', header: 'X-Key', onMissing: 'Deny' }],
    }),
    route('closed', { path: '/closed', backend: 'empty' }),
    policy('InternalRedirectPolicy', 'closed', 'closed'),
  ];
  const { send } = await startGateway(t, resources, { allowProblems: true });
  const expected = {
    '/empty': 503,
    '/lost': 500,
    '/private': 404,
    '/%70rivate/a': 404,
    '/moved': 308,
    '/keyed': 400,
    '/closed': 500,
    '/none': 404,
    '/a%00': 400,
  };
  for (const [path, status] of Object.entries(expected)) {
    const [{ reply }, response] = await Promise.all([explain(resources, `GET ${path}`), send(path)]);
    assert.deepEqual([reply.status, response.status], [status, status], path);
  }
  assert.equal((await explain(resources, 'GET /private', { redirected: true })).route.internal, true);
});

test('it finds the listener, or says what there is to choose from', async () => {
  const on = (name, port) => ({ ...gateway([{ name: 'http', port, protocol: 'HTTP' }]), metadata: { name } });
  const resources = [on('edge', 8080), on('inner', 8081)];
  assert.equal((await explain([resources[0]], 'http://a.test/')).port, 8080);
  assert.equal((await explain(resources, 'a.test:8081/')).gateway, 'default/inner');
  assert.equal((await explain(resources, '/', { gateway: 'inner' })).port, 8081);
  await assert.rejects(explain(resources, '/'), /choose among: default\/edge \(http, port 8080\), default\/inner/);
  await assert.rejects(explain(resources, 'https://a.test/'), /No listener has that scheme and port/);
  await assert.rejects(explain(resources, '/', { gateway: 'iner' }), /did you mean "inner"/);
});

test('its command line is read in any order, and a bad one is named', () => {
  const expected = { files: ['a', 'b'], request: ['GET', '/x'] };
  assert.deepEqual(splitArguments(['a', 'b', 'GET', '/x'], []), expected);
  assert.deepEqual(splitArguments(['a', 'b', 'GET'], ['/x']), expected);
  assert.deepEqual(splitArguments(['a', 'b'], ['GET', '/x']), expected);
  assert.deepEqual(splitArguments(['a', 'b', '/x'], []), { files: ['a', 'b'], request: ['/x'] });
  const read = (words, options) => readQuestion(words, { clientAddress: '::1', ...options });
  assert.equal(read(['post', 'HTTP://a.test?q=ü#top']).target, '/?q=%C3%BC');
  assert.match(read(['GET']), /^give a method and a URL/);
  assert.match(read(['GET', 'ftp://a.test/']), /is not an http, https, tls or tcp URL/);
  assert.match(read(['/'], { header: ['no colon'] }), /^-H must be/);
  assert.match(read(['/'], { clientAddress: 'me' }), /must be an IP address/);
});

test('it follows --merge-slashes', async () => {
  const resources = [gateway(), service('app', 9000), route('app'), policy('CachePolicy', 'cache', 'app')];
  const keys = [];
  for (const mergeSlashes of ['on', 'off'])
    keys.push(
      explanationLines(await explain(resources, 'GET /a//b', { mergeSlashes }))
        .join('\n')
        .includes('/a//b'),
    );
  assert.deepEqual(keys, [false, true]);
});

test('it tells who the caller is, and refuses as the gateway does', async (t) => {
  const resources = [
    gateway(),
    service('app', 9000),
    route('app', { path: '/app' }),
    route('broken', { path: '/broken', backend: 'app' }),
    route('moved', {
      path: '/moved',
      backendRefs: [],
      filters: [{ type: 'RequestRedirect', requestRedirect: { hostname: 'b.test' } }],
    }),
    secret('keys', { ann: 'hush-ann' }),
    secret('provider', { token: 'hush-provider' }),
    onGateway('AccessPolicy', 'office', { addresses: { deny: ['192.0.2.0/24'] } }),
    policy('AccessPolicy', 'keyed', ['app', 'moved'], {
      apiKeys: { secretRefs: [{ name: 'keys' }] },
      maxRequestBody: 4,
      backendCredential: { secretRef: { name: 'provider', key: 'token' } },
    }),
    policy('AccessPolicy', 'broken', 'broken', { backendCredential: { secretRef: { name: 'none', key: 'token' } } }),
    policy('RateLimitDescriptor', 'users', 'app', { ...LIMIT, entries: [{ key: 'user', claim: 'sub' }] }),
    policy('RateLimitDescriptor', 'guesses', 'app', { ...LIMIT, entries: [{ key: 'ip', remoteAddress: {} }] }),
  ];
  const header = ['X-Api-Key: hush-ann'];
  const admitted = await explain(resources, 'GET /app', { header });
  const text = explanationLines(admitted).join('\n');
  assert.match(
    text,
    /^Access +default\/keyed: admitted \(the API key is valid\)\n +claims {"sub":"ann"}\n.*credential in Authorization$/im,
  );
  assert.match(text, /AccessPolicy default\/office, on the Gateway: overridden .*address lists still apply/);
  assert.match(text, /\(user=ann\)/);
  assert.doesNotMatch(text + JSON.stringify(admitted), /hush/);
  const refused = await explain(resources, 'GET /app');
  assert.deepEqual(
    refused.rateLimits.map(({ id }) => id),
    ['default/guesses'],
  );

  const served = await startGateway(t, resources, { allowProblems: true, edge: { trustedProxies: 1 } });
  for (const [status, path, clientAddress, key, data] of [
    [401, '/app', '127.0.0.1', 'made-up'],
    [401, '/moved', '127.0.0.1', 'made-up'],
    [302, '/moved', '127.0.0.1', 'hush-ann'],
    [413, '/app', '127.0.0.1', 'hush-ann', 'too long'],
    [500, '/broken', '127.0.0.1', 'hush-ann'],
    ...['/app', '/broken', '/nowhere'].map((path) => [403, path, '192.0.2.1', 'hush-ann']),
  ]) {
    const { reply } = await explain(resources, `POST ${path}`, { clientAddress, data, header: [`X-Api-Key: ${key}`] });
    const headers = { 'x-api-key': key, 'x-forwarded-for': clientAddress };
    const real = await served.send(path, { method: 'POST', headers, body: data });
    assert.deepEqual([reply?.status, real.status], [status, status], `${path} from ${clientAddress}`);
  }
});

test("it names the filters that it does not run, and hides a Secret's options", async () => {
  const [filtered, configMap] = filteredRoute('app', 'mine', { options: { colour: 'red' } });
  configMap.metadata.annotations = { 'hopgate.io/options-secret': 'options' };
  filtered.spec.rules[0].filters.push(
    { type: 'ExtensionRef', extensionRef: { group: '', kind: 'ConfigMap', name: 'zip' } },
    { type: 'ExternalAuth', externalAuth: { protocol: 'HTTP', http: {}, backendRef: { name: 'app', port: 80 } } },
  );
  const [, zip] = filteredRoute('zip', 'compress');
  const resources = [gateway(), service('app', 9000), filtered, configMap, zip, secret('options', { key: 'hush' })];
  const explanation = await explain(resources, 'GET /');
  const text = explanationLines(explanation).join('\n');
  assert.match(text, /mine \(a user's filter.*\n +compress \(built in.*\n +ExternalAuth \(default\/app:80, over HTTP/);
  assert.deepEqual(explanation.filters[0].options, { colour: 'red', key: 'REDACTED' });
  assert.doesNotMatch(text + JSON.stringify(explanation), /hush/);
});

test('a connection to a TLS or TCP listener is explained as one, also where HTTPS shares its port', () => {
  const https = { name: 'web', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'none' }] } };
  const resources = [
    gateway([https, tlsListener('pass', '*.db.test'), tcpListener()]),
    [tlsRoute('db', ['a.db.test']), tcpRoute('db'), service('db', 9000)],
    onGateway('AccessPolicy', 'office', { addresses: { deny: ['192.0.2.1'] }, maxRequestBody: '1Mi' }),
  ].flat(Infinity);
  const { gateways, statuses } = translate(resources, { standalone: true });
  const named = statuses.map(({ resource: { kind, metadata }, status }) => ({ kind, ...metadata, status }));
  const ask = (url, clientAddress = '127.0.0.1') =>
    explainConnection({ gateways, statuses: named }, readQuestion([url], { clientAddress }));
  assert.deepEqual(connectionLines(ask('tls://A.db.test')), [
    'Connection  TLS to a.db.test, in mode Passthrough',
    'Gateway     default/edge, port 443, listener pass',
    'Route       TLSRoute default/db',
    'Backends    default/db:80/tcp, weight 1: 127.0.0.1:9000',
    'Policies    AccessPolicy default/office: its address lists apply',
    '            Only address lists apply to TLS. Not enforced here: maxRequestBody of AccessPolicy default/office',
  ]);
  assert.deepEqual(ask('https://a.db.test/path'), ask('tls://a.db.test'));
  assert.equal(ask('https://www.test/'), undefined);
  assert.equal(ask('tls://b.db.test').refusal, 'no route matches');
  assert.equal(ask('tcp://localhost:5432').route.kind, 'TCPRoute');
  assert.equal(ask('tcp://localhost', '192.0.2.1').refusal, 'AccessPolicy default/office keeps 192.0.2.1 out');
  assert.throws(() => ask('tls://www.test'), /No TLS or TCP listener takes tls:\/\/www.test/);
});

test('it says what the gateway would not sign', async () => {
  const urlRewrite = { path: { type: 'ReplacePrefixMatch', replacePrefixMatch: '/bucket' } };
  const resources = [
    gateway(),
    service('store', 9000),
    route('store', { path: '/files', filters: [{ type: 'URLRewrite', urlRewrite }] }),
    backendPolicy('store', { awsSigV4: { service: 's3', region: 'auto' } }),
  ];
  const reply = async (line, options) => (await explain(resources, line, options)).reply;
  assert.equal(await reply('GET /files/a'), undefined);
  assert.deepEqual(await reply('GET /files'), { status: 403, reason: 'awsSigV4: The path names no object' });
  assert.equal((await reply('PUT /files/a')).status, 405);
  assert.equal((await reply('GET /files/a?versionId=1')).status, 403);
  assert.equal((await reply('GET /files/a%2Fb')).status, 403);
  assert.equal(await reply('GET /files/a%2Fb', { redirected: true }), undefined);
});

test("it follows route-by-model to the model's route", async () => {
  const matches = [{ headers: [{ name: 'X-Gateway-Model-Name', value: 'fast' }] }];
  const resources = [
    [gateway(), service('app', 9000), filteredRoute('front', 'route-by-model', { backendRefs: [] })],
    route('fast', { backend: 'app', internal: true, matches }),
    [secret('teams', { search: 'search-key' }), secret('few', { search: 'search-key' })],
    policy('AccessPolicy', 'teams', 'front', { apiKeys: { secretRefs: [{ name: 'teams' }] } }),
    policy('AccessPolicy', 'few', 'fast', { apiKeys: { secretRefs: [{ name: 'few' }] } }),
    policy('RateLimitDescriptor', 'spend', 'fast', { ...LIMIT, entries: [{ key: 'team', claim: 'sub' }] }),
  ];
  const ask = (model) =>
    explain(resources, 'POST /v1/chat/completions', {
      header: ['Authorization: Bearer search-key'],
      data: JSON.stringify({ model }),
    });
  const found = await ask('fast');
  assert.equal(found.reply, undefined);
  assert.match(explanationLines(found).join('\n'), /front.*Model +fast\nRoute +HTTPRoute default.fast.*team=search/s);
  assert.equal((await ask('other')).reply.status, 404);
});
