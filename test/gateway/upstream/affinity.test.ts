import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { publicConfig } from '../../../gateway/process/admin/public-config.ts';
import { hintedFor } from '../../../gateway/upstream/selection.ts';
import { runHopgate, scratchFolder } from '../../support/command.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { backendPolicy, gateway, policy, route, secret, service } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';
import { setVariables, startCollector } from '../services/telemetry/collector.ts';
import { clock, portsOf, routeTo, startNamed, startSeveral, tally } from './support.ts';

process.env.HOPGATE_SESSION_KEY = 'a key for these tests';
process.env.POD_NAME = 'edge-1';

const USERS = Array.from({ length: 120 }, (_, index) => `user-${index}`);
const app = (backends, spec, rule?) => [
  gateway(),
  route('app', rule),
  service('app', portsOf(backends)),
  spec ? backendPolicy('app', spec) : [],
];

describe('hashOn', { concurrency: true }, () => {
  const byUser = { hashOn: { header: 'X-User' } };
  async function places(edge) {
    const found = [];
    for (const user of USERS) found.push((await edge.send('/', { headers: { 'x-user': user } })).text);
    return found;
  }

  test('all pods agree, and an endpoint that leaves moves only its own keys', async (t) => {
    const backends = await startSeveral(t, 4);
    const [one, other] = [await startGateway(t, app(backends, byUser)), await startGateway(t, app(backends, byUser))];
    const before = await places(one);
    assert.deepEqual(await places(other), before);
    for (const name of '0123') assert.ok(before.filter((each) => each === name).length >= 10);
    await one.apply(app(backends.slice(1), byUser));
    const after = await places(one);
    assert.deepEqual(
      after.map((name, at) => name !== before[at]),
      before.map((name) => name === '0'),
    );
  });

  test('each kind of key holds a request to one endpoint, and a request without it is balanced', async (t) => {
    const backends = await startSeveral(t, 3);
    const keys = [
      secret('keys', { ann: 'k' }),
      policy('AccessPolicy', 'a', 'app', { apiKeys: { secretRefs: [{ name: 'keys' }] } }),
    ];
    const edge = await startGateway(t, [gateway()]);
    const spread = async (path, headers) =>
      Object.keys(await tally(edge, 40, path, { headers: { 'x-api-key': 'k', ...headers } })).length;
    for (const hashOn of [
      { cookie: 'u' },
      { queryParam: 'u' },
      { claim: 'sub' },
      { remoteAddress: {} },
      { path: {} },
    ]) {
      await edge.apply([app(backends, { hashOn }), keys]);
      assert.equal(await spread('/a?u=1', { cookie: 'x=2; u=1' }), 1, JSON.stringify(hashOn));
    }
    await edge.apply([app(backends, byUser), keys]);
    assert.equal(await spread('/'), 3);
  });

  test('a hot key spills over', async (t) => {
    const backends = await Promise.all([0, 1, 2, 3].map(() => startBackend(t, () => {})));
    const edge = await startGateway(t, app(backends, byUser));
    for (let i = 0; i < 80; i++) edge.send('/', { headers: { 'x-user': 'hot' } }).catch(() => {});
    const loads = () => backends.map(({ requests }) => requests.length);
    await eventually(() => loads().reduce((sum, load) => sum + load) === 80);
    assert.ok(Math.max(...loads()) <= 33, String(loads()));
  });

  test("a retry leaves the key's endpoint", async (t) => {
    const backends = [await startNamed(t, 'busy', 429), await startNamed(t, 'free')];
    const edge = await startGateway(t, app(backends, byUser, { retry: { codes: [429], backoff: '1ms' } }));
    assert.deepEqual(new Set(await places(edge)), new Set(['free']));
  });
});

describe('sticky sessions', { concurrency: true }, () => {
  const sticky = { sessionPersistence: { cookie: { name: 'route' } } };
  const cookieOf = ({ headers }) => headers['set-cookie']?.at(-1).split(';')[0];
  const holding = (cookie) => ({ headers: { cookie } });

  for (const [how, spec, rule] of [
    ['a policy', sticky],
    ['a rule', undefined, { sessionPersistence: { type: 'Cookie', cookie: { name: 'route' } } }],
    ["an older API's rule", undefined, { sessionPersistence: { type: 'Cookie', sessionName: 'route' } }],
  ]) {
    test(`by ${how}: the cookie holds on every pod and as endpoints are added, and moves when its own leaves`, async (t) => {
      const backends = await startSeveral(t, 5);
      const one = await startGateway(t, app(backends.slice(0, 2), spec, rule));
      const first = await one.send('/');
      assert.match(first.headers['set-cookie'][0], /^route=[\w.-]+; Path=\/; HttpOnly; SameSite=Lax$/);
      const other = await startGateway(t, app(backends, spec, rule));
      const sent = holding(`a=1; ${cookieOf(first)}; b`);
      assert.deepEqual(await tally(other, 20, '/', sent), { [first.text]: 20 });
      assert.equal(cookieOf(await other.send('/', sent)), undefined);
      assert.equal(backends[first.text].requests.at(-1).headers.cookie, 'a=1; b');

      await other.apply(app(backends.toSpliced(Number(first.text), 1), spec, rule));
      const moved = await other.send('/', sent);
      assert.deepEqual(await tally(other, 20, '/', holding(cookieOf(moved))), { [moved.text]: 20 });
      assert.equal(other.metric('hopgate_upstream_sessions_total', { outcome: 'moved' }), 1);
    });
  }

  test('a value that is changed anywhere, or is from another key, is replaced', async (t) => {
    const backends = await startSeveral(t, 2);
    const edge = await startGateway(t, app(backends, sticky));
    const cookie = cookieOf(await edge.send('/'));
    assert.doesNotMatch(cookie + Buffer.from(cookie.slice(6), 'base64url'), /127\.0\.0\.1/);
    const forged = [
      'route=',
      'route=hg1.',
      `route=${'~'.repeat(4000)}`,
      `route=${btoa(`127.0.0.1:${backends[0].port}`)}`,
    ];
    for (let at = 'route='.length; at < cookie.length; at++)
      forged.push(cookie.slice(0, at) + (cookie[at] === '0' ? '1' : '0') + cookie.slice(at + 1));
    for (const value of forged) assert.ok(cookieOf(await edge.send('/', holding(value))), value);

    const [config] = edge.gateway.configs;
    await edge.gateway.apply([{ ...config, settings: { ...config.settings, sessionKey: 'rotated' } }]);
    const renewed = cookieOf(await edge.send('/', holding(cookie)));
    assert.equal(cookieOf(await edge.send('/', holding(renewed ?? assert.fail()))), undefined);
    assert.doesNotMatch(publicConfig(edge.gateway.configs), /rotated/);
  });

  test('the gateway ends a session at its absoluteTimeout, and only a Permanent cookie says so', async (t) => {
    const backends = await startSeveral(t, 2);
    for (const lifetimeType of ['Session', 'Permanent']) {
      const time = clock();
      const sessionPersistence = { absoluteTimeout: '1h', cookie: { lifetimeType, path: '/a' } };
      const edge = await startGateway(t, app(backends, { sessionPersistence }), time);
      const first = await edge.send('/');
      assert.match(
        first.headers['set-cookie'][0],
        lifetimeType === 'Session' ? /Path=\/a; H/ : /Path=\/a; Max-Age=3600;/,
      );
      time.pass(3_599_999);
      assert.equal(cookieOf(await edge.send('/', holding(cookieOf(first)))), undefined);
      time.pass(1);
      assert.ok(cookieOf(await edge.send('/', holding(cookieOf(first)))));
    }
  });

  test('a header can carry it', async (t) => {
    const edge = await startGateway(
      t,
      app(await startSeveral(t, 3), { sessionPersistence: { header: { name: 'X-Session' } } }),
    );
    const { text, headers } = await edge.send('/');
    assert.deepEqual(await tally(edge, 20, '/', { headers: { 'x-session': headers['x-session'] } }), { [text]: 20 });
  });

  test('weights choose the backend, and one cookie holds a session with each', async (t) => {
    const backends = await startSeveral(t, 6);
    const services = [service('a', portsOf(backends.slice(0, 3))), service('b', portsOf(backends.slice(3)))];
    const edge = await startGateway(t, [gateway(), routeTo({ a: 1, b: 1 }, sticky), services]);
    const cookie = cookieOf(await edge.send('/', holding(cookieOf(await edge.send('/')))));
    assert.deepEqual(Object.values(await tally(edge, 20, '/', holding(cookie))), [10, 10]);
  });

  test('a session whose endpoint fails moves with the retry', async (t) => {
    const backends = await startSeveral(t, 2);
    const edge = await startGateway(t, app(backends, sticky, { retry: { codes: [503], backoff: '1ms' } }));
    const first = await edge.send('/');
    backends[first.text].status = 503;
    const moved = await edge.send('/', holding(cookieOf(first)));
    backends[first.text].status = 200;
    assert.deepEqual(await tally(edge, 10, '/', holding(cookieOf(moved))), { [1 - first.text]: 10 });
  });

  test('the cookie is never cached, and keeps nothing from being cached, on its own route or another', async (t) => {
    const backend = Object.assign(await startNamed(t, 'a'), { headers: { 'Cache-Control': 'max-age=60' } });
    const assets = [route('assets', { path: '/assets' }), service('assets', backend.port)];
    const edge = await startGateway(t, [app([backend], sticky), assets, policy('CachePolicy', 'c', ['app', 'assets'])]);
    const first = await edge.send('/page');
    assert.equal(first.headers['cache-control'], 'max-age=60, private="Set-Cookie"');
    const hit = await edge.send('/page');
    assert.deepEqual(
      [cookieOf(hit), hit.headers['cache-control'], backend.requests.length],
      [undefined, 'max-age=60', 1],
    );
    for (const path of ['/page', '/other', '/assets/a']) {
      await edge.send(path, holding(cookieOf(first)));
      assert.equal(cookieOf(await edge.send(path)), undefined);
    }
    assert.equal(backend.requests.length, 3);
  });

  test('it holds on the second hop of a hand-off, which drops cookies', async (t) => {
    const front = await startBackend(t, (_request, response) => response.setHeader('X-Accel-Redirect', '/in').end());
    const handoff = policy('InternalRedirectPolicy', 'handoff', 'front', { handoff: {} });
    const inner = app(await startSeveral(t, 3), sticky, { path: '/in', internal: true });
    const edge = await startGateway(t, [inner, route('front'), service('front', front.port), handoff]);
    const first = await edge.send('/');
    assert.deepEqual(await tally(edge, 20, '/', holding(cookieOf(first))), { [first.text]: 20 });
  });

  test('with no cluster, the processes and workers of a machine share a key', async (t) => {
    const resources = app(await startSeveral(t, 3), sticky).slice(1);
    const env = { HOPGATE_SESSION_KEY: '', XDG_STATE_HOME: scratchFolder(t) };
    const [one, other] = await Promise.all(
      [[], ['--workers', '2']].map((flags) => runHopgate(t, resources, flags, { env })),
    );
    const first = await other.send('/');
    for (const each of [one, other])
      assert.deepEqual(await tally(each, 20, '/', holding(cookieOf(first))), { [first.text]: 20 });
  });
});

describe('trafficDistribution', () => {
  test('hints count as they do for kube-proxy', () => {
    const place = { node: 'n', zone: 'z' };
    const [here, there] = [{ forZones: ['y', 'z'] }, { forZones: ['y'] }];
    assert.deepEqual(hintedFor(place, [here, there]), [true, false]);
    assert.deepEqual(
      hintedFor(place, [
        { ...here, forNodes: ['m'] },
        { ...there, forNodes: ['n'] },
      ]),
      [false, true],
    );
    assert.deepEqual(
      hintedFor(place, [
        { ...here, forNodes: ['m'] },
        { ...there, forNodes: ['m'] },
      ]),
      [true, false],
    );
    assert.equal(hintedFor(place, [here, {}]), undefined);
    assert.equal(hintedFor(place, [there, there]), undefined);
    assert.equal(hintedFor({}, [here, there]), undefined);
  });

  test("a pod keeps to its zone, which its own Service's endpoints name, until that zone fails", async (t) => {
    const [near, far] = [await startNamed(t, 'near'), await startNamed(t, 'far')];
    const [app, ...slices] = service('app', portsOf([near, far]));
    for (const [at, name] of ['a', 'b'].entries()) slices[at].endpoints[0].hints = { forZones: [{ name }] };
    const own = (zone) => {
      const [, slice] = service('edge-hopgate', 80);
      Object.assign(slice.endpoints[0], { zone, targetRef: { name: 'edge-1' }, conditions: { ready: false } });
      return [gateway(), route('app'), app, slices, slice];
    };
    const edge = await startGateway(t, own('b'), clock());
    assert.deepEqual(await tally(edge, 20), { far: 20 });
    await edge.apply(own('a'));
    assert.deepEqual(await tally(edge, 20), { near: 20 });
    near.status = 500;
    assert.deepEqual(await tally(edge, 20), { 500: 5, far: 15 });
  });
});

test("an attempt's span names the policy, and what chose its endpoint", async (t) => {
  setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1' });
  const collector = await startCollector(t);
  const edge = await startGateway(t, app(await startSeveral(t, 1), { standby: true, hashOn: { path: {} } }), {
    otlp: collector.url,
  });
  const trace = '4bf92f3577b34da6a3ce929d0e0e4736';
  await edge.send('/', { headers: { traceparent: `00-${trace}-00f067aa0ba902b7-01` } });
  const { attributes } = (await collector.tree(trace)).children[0].children[0];
  const names = ['hopgate.backend.policy', 'hopgate.backend.standby', 'hopgate.endpoint.chosen_by'];
  assert.deepEqual(
    names.map((name) => attributes[name]),
    ['default/app', 'default/app:80', 'hash'],
  );
});
