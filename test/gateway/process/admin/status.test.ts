import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect, Socket } from 'node:net';
import { test } from 'node:test';
import { LAPSE_MS } from '../../../../gateway/services/telemetry/recorder/live-status.ts';
import {
  MAX_TIMED_A_SECOND,
  MAX_UNTIMED_FAILURES_A_SECOND,
} from '../../../../gateway/services/telemetry/recorder/recorder.ts';
import { MAX_KEPT_REQUESTS } from '../../../../gateway/services/telemetry/recorder/retention.ts';
import { SLOW_START_MS } from '../../../../gateway/upstream/health/health.ts';
import { runHopgate } from '../../../support/command.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import {
  backendPolicy,
  CREDENTIAL,
  filteredRoute,
  gateway,
  policy,
  route,
  secret,
  service,
} from '../../../support/manifests.ts';
import { freePort } from '../../../support/ports.ts';
import { startRedis } from '../../../support/redis.ts';
import { greets, startTcpBackend, tcpListener, tcpRoute } from '../../../support/relays.ts';
import { limit, withAdmin } from '../../../support/status-page.ts';
import { eventually } from '../../../support/wait.ts';
import { setVariables, startCollector } from '../../services/telemetry/collector.ts';
import { capture, startStory } from '../../services/telemetry/story.ts';

const outline = ({ steps }) => steps.map(({ depth, kind, title }) => `${' '.repeat(depth)}${kind} ${title}`);

test('with tracing off, a request opens into its hops, and everything on its way has a rate', async (t) => {
  const { app, store, send, poll, until } = await withAdmin(t, await startStory(t));
  await poll();
  await send('/download/a', { headers: { host: 'shop.test', 'x-tenant': 'acme' } });
  await send('/download/a', { headers: { host: 'shop.test', 'x-tenant': 'acme' } });
  const { requests, routes, listeners, backends, cache } = await until(({ requests }) => requests.length === 2);
  assert.deepEqual(outline(requests[1]), [
    'request request',
    ' hop default/app',
    '  event limit default/bytes',
    `  backend 127.0.0.1:${app.port}`,
    ' hop default/store',
    `  backend 127.0.0.1:${store.port}`,
    ' event charge default/bytes',
  ]);
  const [whole, first, , , second] = requests[1].steps;
  assert.ok(first.start + first.duration <= second.start && second.start + second.duration <= whole.duration);
  assert.deepEqual(second.details, { path: '/files/a', via: 'handoff', cache: 'miss' });
  assert.deepEqual([requests[0].cache, cache.outcomes, cache.entries], ['hit', { miss: 1, hit: 1 }, 1]);
  assert.deepEqual(
    routes.rows.map(({ id, internal, policies }) => [id, internal, ...policies.map(({ kind }) => kind)]),
    [
      ['default/app', false, 'redirect', 'limit'],
      ['default/store', true, 'cache'],
    ],
  );
  const [both] = listeners.rows.map((row) => row.requests);
  assert.ok(both > 0);
  const shares = [...routes.rows, ...backends.rows].map((row) => Math.round((2 * row.requests) / both));
  assert.deepEqual(shares, [2, 2, 2, 1]);
});

test('nothing is recorded before the first poll, or kept after the last', async (t) => {
  let skipped = 0;
  const spans = [];
  const create = () => (request, next) => {
    spans.push(request.activeSpan);
    return next(request);
  };
  const resources = [gateway(), service('app', (await startBackend(t)).port), filteredRoute('app', 'spy')];
  const options = { now: () => Date.now() + skipped, filters: [{ name: 'spy', create }] };
  const { send, ask, poll, until } = await withAdmin(t, await startGateway(t, resources, options));
  const isRecorded = async () => (await send('/')) && spans.at(-1) !== undefined;
  await Promise.all(['/', '/metrics', '/config'].map((path) => ask(path)));
  assert.equal(await isRecorded(), false);
  assert.deepEqual((await poll()).requests, []);
  assert.equal(await isRecorded(), true);
  await until(({ requests }) => requests.length === 1);
  skipped = LAPSE_MS + 1;
  // Slowly, so that it is not the cap on each second's recordings that ends the wait.
  await eventually(async () => !(await isRecorded()), { interval: 200 });
  const { requests, traffic } = await poll();
  assert.deepEqual([requests, traffic.requests], [[], 0]);
});

for (const tracing of ['off', 'always_off', 'always_on']) {
  test(`with tracing ${tracing}, the page changes nothing for backends, filters, the log or the collector`, async (t) => {
    setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1' });
    const [app, collector, output] = [await startBackend(t), await startCollector(t), capture()];
    const create = () => (request, next) => {
      request.headers.set('X-Spans', `${request.span?.traceparent} ${request.exchange.span?.id}`);
      return next(request);
    };
    const env = { OTEL_TRACES_SAMPLER: tracing, OTEL_PROPAGATORS: 'tracecontext,b3' };
    const served = await startGateway(t, [gateway(), service('app', app.port), filteredRoute('app', 'spy')], {
      filters: [{ name: 'spy', create }],
      accessLog: true,
      otlp: tracing === 'off' ? undefined : collector.url,
      telemetry: { output, env: tracing === 'off' ? {} : env },
    });
    const { send, poll, until } = await withAdmin(t, served);
    const headers = { 'x-request-id': 'same' };
    await send('/', { headers });
    await poll();
    await send('/', { headers });
    const { requests } = await until(({ requests }) => requests.length === 1);
    assert.deepEqual(outline(requests[0]), ['request request', ' hop default/app', `  backend 127.0.0.1:${app.port}`]);
    await served.gateway.close(1000);

    const shape = (value) => JSON.stringify(value).replace(/[0-9a-f-]{36}(?=")|[0-9a-f]{32}|[0-9a-f]{16}/g, 'ID');
    const same = ([closed, open]) => assert.equal(shape(open), shape(closed));
    same(app.requests.map(({ rawHeaders }) => rawHeaders));
    same(output.lines().map((line) => ({ ...JSON.parse(line), time: 0, duration_ms: 0 })));
    const exported = collector.spans.map(({ name, attributes, flags }) => ({ name, attributes, flags }));
    assert.equal(exported.length, tracing === 'always_on' ? 6 : 0);
    same([exported.slice(0, 3), exported.slice(3)]);
  });
}

test('a flood is counted whole, a bounded part of it is recorded, and it pushes out no rarer failure', async (t) => {
  const app = await startBackend(t, (_, response) => response.writeHead(500).end());
  const served = await startGateway(t, [gateway(), service('app', app.port), route('app', { path: '/app' })]);
  t.mock.timers.enable({ apis: ['setInterval'] });
  served.gateway.status();
  const recorded = MAX_TIMED_A_SECOND + MAX_UNTIMED_FAILURES_A_SECOND;
  const seconds = Math.ceil(MAX_KEPT_REQUESTS / recorded) + 1;
  for (let second = 0; second < seconds; second++) {
    for (let i = 0; i < recorded; i++) await served.send(`/second-${second}/${'x'.repeat(4000)}`);
    await served.send('/one-too-many');
    if (second === 0) await served.send('/app');
    t.mock.timers.tick(1000);
  }
  const { unrecorded, requests, rates } = served.gateway.status();
  const kept = (part) => requests.filter(({ path }) => path.includes(part)).length;
  assert.deepEqual(['/app', 'second-0', `second-${seconds - 1}`, 'too-many'].map(kept), [1, 0, recorded, 0]);
  assert.deepEqual([unrecorded, requests.length], [seconds, MAX_KEPT_REQUESTS]);
  assert.ok(requests[0].path.length < 256);
  assert.equal(Math.round(rates.get('4xx all') / rates.get('5xx all')), seconds * (recorded + 1));
});

test("a gRPC error is a failure, be it the backend's or the gateway's, and a request is sent to a page once", async (t) => {
  const app = await startBackend(t, ({ url }, response) => {
    response.write('message');
    response.addTrailers({ 'grpc-status': url.slice(-1) });
    response.end();
  });
  const resources = [gateway(), service('app', app.port), route('app', { path: '/app' })];
  const { send, ask, poll, until } = await withAdmin(t, await startGateway(t, resources));
  await poll();
  for (const path of ['/app/0', '/app/5', '/other'])
    await send(path, { headers: { 'content-type': 'application/grpc', te: 'trailers' } });
  const { at, requests } = await until(({ at, requests }) => requests.length === 3 && at > requests[0].endedAt);
  assert.deepEqual(
    requests.map(({ status, failure }) => `${status} ${failure}`),
    ['200 no_route', '200 gRPC status 5', '200 undefined'],
  );
  assert.deepEqual(
    JSON.parse((await ask(`/status?since=${at}`)).text).requests,
    requests.map(({ id }) => id),
  );
});

test('no credential is shown, wherever it was written or sent', async (t) => {
  const redis = await startRedis(t, { password: 'hunter2-redis' });
  const app = await startBackend(t, (request, response) => {
    response.setHeader('Set-Cookie', 'id=hunter2');
    if (request.url.startsWith('/app')) response.setHeader('X-Accel-Redirect', '/file?odd-name=hunter2');
    response.end();
  });
  const create = (options) => (request, next) => {
    request.span.set('mine', options.password);
    request.span.event(options.password, { mine: options.password });
    request.span.child(`GET https://me:${options.password}@api.test/?a=${options.password}`, 'client').end();
    return next(request);
  };
  const matches = [{ path: { value: '/app' }, headers: [{ name: 'X-Match', value: 'hunter2' }] }];
  const [filtered, options] = filteredRoute('app', 'leaky', { matches });
  options.metadata.annotations = { 'hopgate.io/options-secret': 'options' };
  const entries = [
    { header: 'Authorization' },
    { header: 'X-Caller' },
    { header: 'X-Signature' },
    { cookie: 'id' },
    { queryParam: 'sig' },
    { format: '%REQ(:path)%' },
    { queryParam: 'odd' },
    { header: 'X-Original-Query' },
    { header: 'X-Customer' },
    { header: 'X-Tenant' },
  ];
  const resources = [
    gateway(),
    service('app', app.port),
    [filtered, options, secret('options', { password: 'hunter2' })],
    route('file', { path: '/file', backend: 'app', internal: true }),
    policy('InternalRedirectPolicy', 'handoff', 'app', { handoff: {} }),
    [secret('keys', { acme: 'hunter2-key' }), secret('provider', { token: 'hunter2' }, CREDENTIAL)],
    policy('AccessPolicy', 'keys', 'file', {
      apiKeys: { header: 'X-Caller', secretRefs: [{ name: 'keys' }] },
      backendCredential: { secretRef: { name: 'provider', key: 'token' } },
    }),
    entries.map((entry, i) => limit(`limit-${i}`, [{ key: 'who', ...entry }])),
  ];
  const telemetry = { env: { OTEL_TRACES_EXPORTER: 'console' }, output: capture() };
  const served = await startGateway(t, resources, {
    redis: redis.url,
    rateLimiter: { deadline: 10_000 },
    filters: [{ name: 'leaky', create }],
    telemetry,
  });
  const { send, poll, until } = await withAdmin(t, served);
  await poll();
  const headers = { 'x-match': 'hunter2', 'x-caller': 'hunter2-key', 'x-signature': 'hunter2', 'x-tenant': 'acme' };
  Object.assign(headers, { 'x-original-query': 'hunter2', 'x-customer': 'Bearer hunter2' });
  Object.assign(headers, { authorization: 'Bearer hunter2', cookie: 'id=hunter2' });
  await send('/app/a;jsessionid=hunter2?sig=hunter2&odd=hunter2&hunter2', { headers });
  await send('http://me:hunter2@shop.test/app', { headers });
  const report = await until(({ requests, buckets }) => requests.length === 2 && buckets.rows.length === 10);

  assert.deepEqual([report.requests[1].path, report.requests[1].routes.length], ['/app/a;…?…', 2]);
  const keys = report.buckets.rows.map(({ key }) => key.replace(/ [0-9a-f]{6}\)/, ')'));
  assert.deepEqual(keys.sort(), [...Array(9).fill('who=(hidden)'), 'who=acme']);
  assert.doesNotMatch(JSON.stringify(report), /hunter2/);
  const digest = createHash('sha256').update('["Bearer hunter2"]').digest('base64url');
  const { buckets } = await served.gateway.usage({ policy: 'default/limit-0' });
  assert.equal(buckets[0].key, `#${digest}`);
  assert.ok(!JSON.stringify(report).includes(digest.slice(0, 6)));

  await redis.kill();
  const without = await until(({ buckets }) => buckets.unanswered.length > 0);
  assert.doesNotMatch(JSON.stringify(without), /hunter2/);
});

test('buckets are listed by the share of their limit that is spent, each in its unit', async (t) => {
  const entries = [{ key: 'tenant', header: 'X-Tenant' }];
  const bytes = { limit: { tokens: 16, resets: 'Month' }, hitsAddend: { format: '%BYTES_SENT%' } };
  const overrides = [{ entries: { tenant: 'small' }, limit: { tokens: 2, resets: 'Month' } }];
  const resources = [gateway(), service('app', (await startBackend(t)).port), route('app')];
  resources.push(limit('calls', entries, { overrides }), limit('bytes', entries, bytes));
  const { send, poll } = await withAdmin(t, await startGateway(t, resources));
  for (const tenant of ['large', 'large', 'large', 'small']) await send('/', { headers: { 'x-tenant': tenant } });
  await eventually(async () =>
    assert.deepEqual(
      (await poll()).buckets.rows.map(({ key, spent, limit, unit }) => `${key} ${spent}/${limit} ${unit}`),
      ['tenant=small 1/2 requests', 'tenant=large 6/16 bytes', 'tenant=large 3/10 requests', 'tenant=small 2/16 bytes'],
    ),
  );
});

test('a dead endpoint, an empty backend and an invalid policy show as such', async (t) => {
  const [live, dead] = [(await startBackend(t)).port, await freePort()];
  const resources = [
    [gateway(), service('app', [live, dead]), route('app')],
    [service('empty', []), route('empty', { path: '/empty' })],
    policy('AccessPolicy', 'broken', 'empty', { maxRequestBody: 'much' }),
  ];
  const { send, poll } = await withAdmin(t, await startGateway(t, resources, { allowProblems: true }));
  const { backends, routes } = await eventually(async () => {
    await send('/');
    const report = await poll();
    return report.backends.rows.some(({ endpoints }) => endpoints.rows[0]?.health === 'ejected') && report;
  });
  assert.deepEqual(
    backends.rows.map(({ health }) => health),
    ['degraded', 'no endpoints'],
  );
  const health = Object.fromEntries(backends.rows[0].endpoints.rows.map((row) => [row.address, row.health]));
  assert.deepEqual(health, { [`127.0.0.1:${dead}`]: 'ejected', [`127.0.0.1:${live}`]: 'ready' });
  const { invalid, policies } = routes.rows.find(({ id }) => id === 'default/empty');
  assert.deepEqual([invalid, policies], [true, [{ kind: 'access', id: 'default/broken', invalid: true }]]);
});

test('a backend is paused for its Retry-After, and an endpoint recovers once it passes its checks again', async (t) => {
  let [now, isSick] = [1e12, false];
  const app = await startBackend(t, ({ url }, response) =>
    response.writeHead(url === '/busy' ? 429 : isSick ? 500 : 200, { 'Retry-After': '30' }).end(),
  );
  const healthCheck = { path: '/', interval: '1s', timeout: '20s', healthyThreshold: 1, unhealthyThreshold: 1 };
  const resources = [gateway(), route('app'), service('app', app.port), backendPolicy('app', { healthCheck })];
  const { send, until } = await withAdmin(t, await startGateway(t, resources, { now: () => now }));
  const shows = (state) => until(({ backends }) => backends.rows[0].health === state);
  await send('/busy');
  await shows('paused');
  now += 30_000;
  await shows('ready');
  isSick = true;
  await shows('unhealthy');
  isSick = false;
  await shows('recovering');
  now += SLOW_START_MS;
  await shows('ready');
});

test('until a word has been looked up, the report does not claim that no bucket has it', async (t) => {
  const quota = limit('quota', [{ key: 'tenant', header: 'X-Tenant' }]);
  const resources = [gateway(), route('app'), service('app', (await startBackend(t)).port), quota];
  const { poll, until } = await withAdmin(t, await startGateway(t, resources));
  assert.equal((await poll()).buckets.isSearching, false);
  assert.equal((await poll('acme')).buckets.isSearching, true);
  await until(({ buckets }) => !buckets.isSearching, 'acme');
});

test('a relayed connection counts for its listener, route and backend', async (t) => {
  const db = await startTcpBackend(t, greets('db'));
  const resources = [gateway([tcpListener()]), tcpRoute('db'), service('db', db.port)];
  const { port, poll } = await withAdmin(t, await startGateway(t, resources));
  await poll();
  const client = connect(port(5432), '127.0.0.1').on('error', () => {});
  t.after(() => client.destroy());
  await once(client, 'data');
  const { listeners, routes, backends } = await poll();
  for (const { rows } of [listeners, routes, backends]) assert.ok(rows[0].requests > 0);
  assert.deepEqual([routes.rows[0].kind, backends.rows[0].active], ['TCPRoute', 1]);
});

test('of 5,000 routes the busy ones are listed, the filter finds any, and the report stays small', async (t) => {
  const names = Array.from({ length: 5000 }, (_, i) => `r${i}`);
  const resources = [
    [gateway(), service('app', (await startBackend(t)).port)],
    names.map((name) => route(name, { path: `/${name}`, backend: 'app' })),
    names.map((name) => policy('RateLimitDescriptor', name, name, { limit: { tokens: 9, resets: 'Month' } })),
  ];
  const { send, poll, until } = await withAdmin(t, await startGateway(t, resources));
  await poll();
  const report = await eventually(
    async () => {
      await send('/r4999');
      const next = await poll();
      return next.buckets.rows.length > 0 && next;
    },
    { interval: 200 },
  );
  const { routes, buckets } = report;
  assert.deepEqual([routes.total, routes.rows.length, routes.rows[0].id], [5000, 50, 'default/r4999']);
  assert.deepEqual([buckets.descriptors, buckets.rows[0].policy], [5000, 'default/r4999']);
  assert.ok(JSON.stringify(report).length < 100_000);
  await send('/r3456');
  await until(({ buckets }) => buckets.rows.some(({ policy }) => policy === 'default/r3456'), ' /R3456  acme ');
  assert.deepEqual(
    (await poll('/r4321')).routes.rows.slice(50).map(({ id }) => id),
    ['default/r4321'],
  );
});

test('with workers, the requests of all are listed together', async (t) => {
  const resources = [service('app', (await startBackend(t)).port), route('app'), limit('all', [])];
  const { send, admin } = await runHopgate(t, resources, ['--workers', '2']);
  const poll = async () => JSON.parse((await admin('/status')).text);
  await poll();
  // Each is a new connection, and the workers take those in turn.
  for (let i = 0; i < 6; i++) await send(`/${i}`);
  await eventually(async () => {
    const { workers, requests, buckets, memory } = await poll();
    assert.deepEqual(requests.map(({ path }) => path).sort(), ['/0', '/1', '/2', '/3', '/4', '/5']);
    assert.deepEqual([workers, buckets.rows[0].spent], [2, 6]);
    assert.ok(memory.holders.base > 0 && memory.holders.base < memory.budget);
  });
});

test('the page is for loopback, by address, and for no other site', async (t) => {
  const { ask, adminPort } = await withAdmin(t, await startStory(t));
  const status = async (path, headers, method) => (await ask(path, { headers, method })).status;
  for (const path of ['/', '/page/main.js', '/status']) {
    assert.equal(await status(path, { host: `localhost:${adminPort}`, 'sec-fetch-site': 'same-origin' }), 200);
    assert.equal(await status(path, { host: 'rebound.test' }), 403);
    assert.equal(await status(path, { origin: 'http://localhost:1' }), 403);
    for (const site of ['cross-site', 'same-site']) assert.equal(await status(path, { 'sec-fetch-site': site }), 403);
    assert.equal(await status(path, {}, 'POST'), 405);
  }
  const link = { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' };
  assert.deepEqual([await status('/', link), await status('/status', link)], [200, 403]);
  for (const path of ['/page/../files.ts', '/page/%2e%2e/page/main.js', '/page/none.js', '/page/constructor'])
    assert.equal(await status(path), 404);
  assert.match((await ask('/')).headers['content-security-policy'], /^default-src 'none'; script-src 'self';/);

  // Tests stay on loopback, so the peer is made to look like another machine.
  t.mock.method(Socket.prototype, '_getpeername', () => ({ address: '10.1.2.3' }));
  for (const path of ['/', '/page/main.js', '/status']) assert.equal(await status(path), 403);
});
