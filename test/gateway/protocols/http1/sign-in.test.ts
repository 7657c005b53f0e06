import assert from 'node:assert/strict';
import http from 'node:http';
import { test } from 'node:test';
import { MAX_BACKENDS_PER_CLIENT } from '../../../../gateway/upstream/sign-ins.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { connectHttp2, H2C, sendHttp2, startHttp2Backend } from '../../../support/http2.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';
import { makeClock } from '../../filters/cache/support.ts';

/** Like IIS it remembers each connection's user, and it names that user in every answer. `/hold` waits in `held`. */
async function startSite(t, { endpoints = 1, h2c, rule, more = [], ...options } = {}) {
  const users = new Map();
  const seen = [];
  const held = [];
  const handle = (request, response) => {
    const connection = request.stream?.session ?? request.socket;
    const fields = [request.headersDistinct?.authorization ?? request.headers.authorization];
    const name = /user-(\w+)/.exec(`${fields} ${request.headers['proxy-authorization']}`)?.[1];
    if (name)
      users.set(
        connection.once('close', () => users.delete(connection)),
        name,
      );
    const user = users.get(connection) ?? 'nobody';
    seen.push(user);
    response.sendDate = false;
    response.setHeader('Cache-Control', request.headers['x-control'] ?? 'max-age=60');
    if (request.url === '/hold') held.push(() => response.end(user));
    else if (request.url === '/handoff')
      response.writeHead(200, { 'X-Accel-Redirect': '/' }).write('a', () => setTimeout(() => response.end(), 50));
    else response.end(user);
  };
  const backends = await Promise.all(
    Array.from({ length: endpoints }, () => (h2c ? startHttp2Backend : startBackend)(t, handle)),
  );
  const ports = backends.map(({ port }) => port);
  const resources = (present) => [
    gateway(),
    route('app', rule),
    service('app', present, h2c && H2C),
    typeof more === 'function' ? more(present) : more,
  ];
  const site = await startGateway(t, resources(ports), options);
  const ask =
    (agent) =>
    async (path = '/', headers = {}) =>
      (await site.send(path, { agent, headers })).text;
  const client = () => {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    t.after(() => agent.destroy());
    return Object.assign(ask(agent), { close: () => agent.destroy() });
  };
  return {
    ...site,
    users,
    seen,
    held,
    client,
    stranger: ask(false),
    setEndpoints: (next) => site.apply(resources(next)),
    handle,
  };
}

const ALICE = { Authorization: 'NTLM user-alice' };

for (const h2c of [false, true]) {
  test(`a sign-in to ${h2c ? 'an h2c' : 'an HTTP/1.1'} backend is its connection's alone, and ends with it`, async (t) => {
    const site = await startSite(t, { endpoints: 3, h2c });
    const forms = ['NTLM user-a', 'negotiate user-a', 'KERBEROS\tuser-a', 'Nego2 user-a', 'Basic x, NTLM user-a'];
    for (const Authorization of h2c ? forms : [...forms, ['Basic x', 'NTLM user-a']]) {
      const [a, b] = [site.client(), site.client()];
      await a('/', { Authorization });
      await b('/', { Authorization: 'NTLM user-b' });
      for (let i = 0; i < 6; i++) assert.deepEqual([await a(), await site.stranger(), await b()], ['a', 'nobody', 'b']);
      a.close();
      b.close();
      await eventually(() => site.users.size === 0);
    }
  });

  test(`a mirror never uses a client's connection to ${h2c ? 'an h2c' : 'an HTTP/1.1'} backend, and keeps none signed in`, async (t) => {
    const mirror = { type: 'RequestMirror', requestMirror: { backendRef: { name: 'app', port: 80 } } };
    const site = await startSite(t, { h2c, rule: { filters: [mirror] } });
    const alice = site.client();
    await alice('/', ALICE);
    await eventually(() => site.seen.length === 2 && site.users.size === 1);
    assert.equal(await alice(), 'alice');
    await eventually(() => site.seen.length === 4);
    assert.deepEqual(site.seen.slice(2).sort(), ['alice', 'nobody']);
  });
}

test('a sign-in that a filter adds is bound too, and other schemes share the pool', async (t) => {
  const set = [{ name: 'Proxy-Authorization', value: 'NTLM user-route' }];
  const filters = [{ type: 'RequestHeaderModifier', requestHeaderModifier: { set } }];
  const site = await startSite(t, { more: [route('adds', { path: '/adds', backend: 'app', filters })] });
  assert.deepEqual([await site.client()('/adds'), await site.stranger()], ['route', 'nobody']);
  await site.client()('/', { Authorization: 'Bearer ntlm-user-shared' });
  assert.equal(await site.stranger(), 'shared');
});

test('a sign-in that moves to another endpoint stays private, and ends when its endpoint leaves', async (t) => {
  const site = await startSite(t);
  const [gone, live] = [await startBackend(t), await startBackend(t, site.handle)];
  gone.close();
  const alice = site.client();
  for (let i = 0; i < 8; i++) {
    await site.setEndpoints([gone.port, live.port]);
    assert.deepEqual([await alice('/', ALICE), await alice(), await site.stranger()], ['alice', 'alice', 'nobody']);
    await site.setEndpoints([]);
    await eventually(() => site.users.size === 0);
  }
});

test('after the backend closes a sign-in, requests are anonymous until the next one', async (t) => {
  const site = await startSite(t);
  const alice = site.client();
  await alice('/', ALICE);
  for (const socket of site.users.keys()) socket.destroy();
  assert.deepEqual([await alice(), await alice('/', ALICE), await alice()], ['nobody', 'alice', 'alice']);
  assert.equal(await site.stranger(), 'nobody');
});

test('a hop waits for the connection that the one before is still draining', async (t) => {
  const site = await startSite(t, { more: [policy('InternalRedirectPolicy', 'p', 'app', { handoff: {} })] });
  assert.equal(await site.client()('/handoff', ALICE), 'alice');
});

test("an HTTP/2 client's streams take turns on its sign-in, and a long one holds them up only for a while", async (t) => {
  const site = await startSite(t, { endpoints: 2 });
  const session = connectHttp2(t, site.port());
  const ask = async (path, headers) => (await sendHttp2(session, { ':path': path, ...headers })).text;
  await ask('/', { authorization: 'Negotiate user-alice' });
  assert.deepEqual(await Promise.all([ask('/'), ask('/'), ask('/'), site.stranger()]), [
    'alice',
    'alice',
    'alice',
    'nobody',
  ]);
  const long = ask('/hold');
  assert.equal(await ask('/'), 'nobody');
  site.held.pop()();
  assert.equal(await long, 'alice');
  const many = Array.from({ length: 10 }, () => ask('/hold', { authorization: 'Negotiate user-alice' }));
  await eventually(() => site.held.length === 10);
  for (const release of site.held) release();
  await Promise.all(many);
  await eventually(() => site.users.size === 4);
  assert.equal(await site.stranger(), 'nobody');
  session.close();
  await eventually(() => site.users.size === 0);
});

test('one client connection keeps only so many sign-ins', async (t) => {
  const names = Array.from({ length: MAX_BACKENDS_PER_CLIENT + 2 }, (_, index) => `s${index}`);
  const more = (ports) => names.map((name) => [route(name, { path: `/${name}` }), service(name, ports)]);
  const site = await startSite(t, { more });
  const alice = site.client();
  for (const name of names) await alice(`/${name}`, ALICE);
  await eventually(() => site.users.size === MAX_BACKENDS_PER_CLIENT);
  assert.deepEqual([await alice('/s0'), await alice('/s2')], ['nobody', 'alice']);
});

for (const headers of [[], ['Authorization']]) {
  test(`its requests are authorised ones to a cache whose key has [${headers}]`, async (t) => {
    const clock = makeClock();
    const site = await startSite(t, {
      more: [policy('CachePolicy', 'c', 'app', { key: { headers } })],
      now: clock.now,
    });
    const [alice, stranger] = [site.client(), site.client()];
    await alice('/login', ALICE);
    assert.equal(site.metric('hopgate_cache_entries'), 0);
    assert.deepEqual([await alice('/a'), await stranger('/a'), await alice('/a')], ['alice', 'nobody', 'alice']);

    const both = [alice('/hold'), eventually(() => site.held.length === 1).then(() => stranger('/hold'))];
    await eventually(() => site.held.length === 2, { timeout: 5000 });
    for (const release of site.held) release();
    assert.deepEqual(await Promise.all(both), ['alice', 'nobody']);

    const shared = { 'X-Control': 'public, max-age=1, stale-while-revalidate=600' };
    assert.deepEqual([await alice('/public', shared), await stranger('/public')], ['alice', 'alice']);
    clock.pass(5);
    site.seen.length = 0;
    await alice('/public', { ...shared, ...(headers.length === 0 && ALICE) });
    await eventually(() => site.seen.length === 1);
    assert.deepEqual(site.seen, ['nobody']);
  });
}

test("a proxy's connection cannot sign in", async (t) => {
  const site = await startSite(t, { edge: { trustedProxies: 1 } });
  const { status, headers } = await site.send('/', { headers: ALICE });
  assert.equal(status, 403);
  assert.match(headers['proxy-status'], /details="sign_in_on_shared_connection"/);
  assert.deepEqual(site.seen, []);
  assert.equal(await site.stranger('/', { Authorization: 'Basic x' }), 'nobody');
});
