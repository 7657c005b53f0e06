import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { WebSocket, WebSocketServer } from 'ws';
import { MAX_DRAIN_BYTES } from '../../../../gateway/filters/drain.ts';
import { policy, route } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';
import { answer, handoff, redirect, redirectPolicy, startSite } from './site.ts';

const adding = (name) => ({ type: 'RequestHeaderModifier', requestHeaderModifier: { add: [{ name, value: '1' }] } });

test("each hop runs its own route's filters on the client's request", async (t) => {
  const rewrite = { type: 'URLRewrite', urlRewrite: { hostname: 'rewritten.test' } };
  const routes = [
    route('app', { filters: [adding('X-App-Secret'), rewrite] }),
    route('files', { path: '/files', backend: 'store', filters: [adding('X-Store')] }),
  ];
  const site = await startSite(t, { follow: {}, maxRedirects: 2 }, { routes });
  site.app.handle = (request, response) => redirect(request.url === '/b' ? '/files/c' : '/b')(request, response);
  await site.send('/a?q=1', { headers: { 'X-Envoy-Original-Url': 'forged' } });
  const names = ['host', 'x-app-secret', 'x-store', 'x-envoy-original-url', 'x-forwarded-for'];
  const seen = [...site.app.requests, ...site.store.requests];
  assert.deepEqual(
    seen.map(({ headers }) => names.map((name) => headers[name])),
    [
      ['rewritten.test', '1', undefined, undefined, '127.0.0.1'],
      ['rewritten.test', '1', undefined, 'http://app.test/a?q=1', '127.0.0.1'],
      ['app.test', undefined, '1', 'http://app.test/a?q=1', '127.0.0.1'],
    ],
  );
  assert.equal(new Set(seen.map(({ headers }) => headers['x-request-id'])).size, 1);
});

test('copyToRequest headers come only from the redirecting response, and steer the next match', async (t) => {
  const matches = [{ headers: [{ name: 'X-Tier', value: 'gold' }] }];
  const routes = [route('app'), route('gold', { rules: [{ matches, backendRefs: [{ name: 'store', port: 80 }] }] })];
  const more = [redirectPolicy(['app', 'gold'], { handoff: {}, copyToRequest: ['X-Tier', 'X-User'] })];
  const site = await startSite(t, undefined, { routes, more });
  const headers = { 'x-tier': 'gold', 'X-USER': 'forged', X_User: 'forged' };
  assert.equal((await site.send('/', { headers })).text, 'app', "the client's header does not pick the first route");

  site.app.handle = handoff('/', { 'X-Tier': 'gold' });
  assert.equal((await site.send('/', { headers })).text, 'stored');
  assert.deepEqual(
    [...site.app.requests, ...site.store.requests].map((seen) => [seen.headers['x-tier'], seen.headers['x-user']]),
    [
      [undefined, undefined],
      [undefined, undefined],
      ['gold', undefined],
    ],
  );
  assert.equal(site.store.last().headers.x_user, undefined);
});

test("a copied header goes one hop, and a later policy's are not taken from the client", async (t) => {
  const more = [redirectPolicy('files', { handoff: {}, maxRedirects: 2, copyToRequest: ['X-Role'] })];
  const site = await startSite(t, { follow: {}, copyToRequest: ['X-User'] }, { more });
  site.app.handle = redirect('/files/a', 302, { 'X-User': ['ann', 'bob'] });
  site.store.handle = (request, response) =>
    (request.url === '/files/a' ? handoff('/vault/a') : answer(200))(request, response);
  await site.send('/', { headers: { 'X-Role': 'admin' } });
  assert.deepEqual(
    site.store.requests.map(({ headers }) => [headers['x-user'], headers['x-role']]),
    [
      ['ann, bob', undefined],
      [undefined, undefined],
    ],
  );
});

test('copied headers join the cache key, and the app still sees every request', async (t) => {
  const more = [policy('CachePolicy', 'all', ['app', 'vault'])];
  const site = await startSite(t, { handoff: {}, copyToRequest: ['X-User'] }, { more });
  const fresh = { 'Cache-Control': 'max-age=600' };
  site.app.handle = (request, response) =>
    handoff('/vault/a', { ...fresh, 'X-User': request.headers['x-who'] })(request, response);
  site.store.handle = (request, response) => answer(200, fresh, request.headers['x-user'])(request, response);
  for (const who of ['ann', 'bob', 'ann', 'bob']) {
    assert.equal((await site.send('/', { headers: { 'X-Who': who } })).text, who);
  }
  assert.deepEqual([site.app.requests.length, site.store.requests.length], [4, 2]);
});

test("the first response's connection is used again, even if its body ends after the client has its answer", async (t) => {
  // The drain's deadline is not under test, and a stalled machine could reach it.
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const site = await startSite(t, { follow: {} });
  const unfinished = [];
  site.app.handle = (_request, response) => {
    unfinished.push(response);
    response.writeHead(302, { Location: '/files/a' }).write('begun');
  };
  assert.equal((await site.send('/')).text, 'stored');
  await new Promise((resolve) => unfinished[0].end('and ended', resolve));
  await site.send('/files/a');
  site.app.handle = redirect('/files/a');
  await site.send('/');
  assert.equal(site.app.requests[1].message.socket, site.app.requests[0].message.socket);
});

test('a first response that is long or never ends holds up nobody, and loses its connection', async (t) => {
  const site = await startSite(t, { handoff: {} });
  for (const start of [Buffer.alloc(MAX_DRAIN_BYTES + 1), 'a little']) {
    site.app.handle = (_request, response) => response.writeHead(200, { 'X-Accel-Redirect': '/vault/a' }).write(start);
    assert.equal((await site.send('/')).text, 'stored');
    await eventually(() => site.app.sockets.size === 0);
  }
});

test('a client that leaves cancels whichever hop is running', async (t) => {
  const site = await startSite(t, { handoff: {} });
  for (const stalled of [site.app, site.store]) {
    site.app.handle = handoff('/vault/a');
    stalled.handle = () => {};
    const leaving = new AbortController();
    const sent = site.send('/', { signal: leaving.signal });
    await eventually(() => stalled.requests.length > 0);
    leaving.abort();
    await assert.rejects(sent);
    await eventually(() => stalled.sockets.size === 0);
  }
});

test('an app can authorise a WebSocket and hand it off', async (t) => {
  const site = await startSite(t, { handoff: {} });
  site.app.handle = handoff('/vault/socket');
  new WebSocketServer({ server: site.store }).on('connection', (socket) => {
    socket.on('error', () => {}).on('message', (message) => socket.send(`${message} too`));
  });
  const socket = new WebSocket(`ws://127.0.0.1:${site.port()}/`);
  await once(socket, 'open');
  socket.send('hello');
  assert.equal(String((await once(socket, 'message'))[0]), 'hello too');
  socket.terminate();
});

test("a cached object carries no header from another user's hand-off", async (t) => {
  const site = await startSite(t, { handoff: {} }, { more: [policy('CachePolicy', 'files', 'vault')] });
  site.store.handle = answer(200, { 'Cache-Control': 'max-age=600' }, 'stored');
  site.app.handle = handoff('/vault/a', { 'Set-Cookie': 'user=ann', 'Content-Disposition': 'attachment' });
  await site.send('/');
  await site.send('/');
  site.app.handle = handoff('/vault/a');
  const { text, headers, rawHeaders } = await site.send('/');
  assert.deepEqual([text, headers['cache-control'], site.store.requests.length], ['stored', 'private', 1]);
  assert.doesNotMatch(rawHeaders.join(), /user=ann|attachment|vault/);
});

test('targets that differ only as written are different objects to the cache', async (t) => {
  const site = await startSite(t, { handoff: {} }, { more: [policy('CachePolicy', 'files', 'vault')] });
  site.store.handle = (request, response) =>
    answer(200, { 'Cache-Control': 'max-age=600' }, request.url)(request, response);
  for (const target of ['/vault/a/b', '/vault/a//b', '/vault/a/./b']) {
    site.app.handle = handoff(target);
    assert.equal((await site.send('/')).text, target);
  }
});
