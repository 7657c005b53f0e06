import assert from 'node:assert/strict';
import { test } from 'node:test';
import { policy, route, service } from '../../../support/manifests.ts';
import { answer, handoff, redirect, redirectPolicy, startScripted } from '../redirect/site.ts';
import { assertCause, grant, overHttp, startSite } from './site.ts';

const BOTH = { follow: {}, handoff: {} };
const GUARD = overHttp({ allowedHeaders: ['Cookie', 'X-Key'], allowedResponseHeaders: ['X-User'] });
const as = (user) => ({ headers: { Cookie: user } });
const cacheOn = (name) => policy('CachePolicy', 'cache', name);
const files = (more) => route('files', { path: '/files', backend: 'store', ...more });

/** Takes the cookie or the key for the user's name, and sends anyone who has neither to a login. */
function signIn({ headers }, response) {
  const user = headers.cookie ?? headers['x-key'];
  response.writeHead(user ? 200 : 302, user ? { 'X-User': user } : { Location: '/files/login' }).end();
}

function greet(control) {
  return ({ headers }, response) =>
    response.writeHead(200, { 'Cache-Control': control }).end(headers['x-user'] ?? headers.cookie ?? headers['x-key']);
}

test('a refusal is neither followed, handed off nor stored', async (t) => {
  const more = [files(), redirectPolicy('app', BOTH), cacheOn('app')];
  const { send, auth, store } = await startSite(t, GUARD, { more });
  auth.handle = redirect('/files/login', 302, {
    'Cache-Control': 'public, max-age=60',
    'X-Accel-Redirect': '/files/a',
  });
  const refused = await send('/');
  assertCause(refused, 302, 'external_auth_denied');
  assert.deepEqual([refused.headers.location, refused.headers['x-accel-redirect']], ['/files/login', undefined]);
  auth.handle = answer(200);
  assert.deepEqual([(await send('/')).text, store.requests.length], ['app', 0]);
});

test("one caller's response reaches no other, even where nothing that the cache knows tells them apart", async (t) => {
  const { send, app, auth } = await startSite(t, GUARD, { more: cacheOn('app') });
  auth.handle = signIn;
  app.handle = greet('max-age=60');
  const users = ['ann', 'bob', 'cy', 'di'];
  const ask = async (user) => (await send('/', { headers: { 'X-Key': user } })).text;
  for (const user of users) assert.equal(await ask(user), user);
  assert.deepEqual(await Promise.all(users.map(ask)), users);
});

test('a public response is shared, but only among callers whom the service allows', async (t) => {
  const { send, app, auth } = await startSite(t, GUARD, { more: cacheOn('app') });
  auth.handle = signIn;
  app.handle = greet('public, max-age=60');
  assert.deepEqual([(await send('/', as('ann'))).text, (await send('/', as('bob'))).text], ['ann', 'ann']);
  assert.deepEqual([(await send('/')).status, app.requests.length], [302, 1]);
});

for (const [kind, ask] of Object.entries({ 'a followed redirect': redirect, 'a hand-off': handoff })) {
  test(`${kind} into a guarded route is checked, and the refusal reaches the client`, async (t) => {
    const more = [
      files({ filters: [GUARD], internal: true }),
      redirectPolicy('app', { ...BOTH, allowedRoutes: [{ name: 'files' }] }),
    ];
    const { send, app, auth, store } = await startSite(t, [], { more });
    auth.handle = signIn;
    app.handle = ask('/files/a');
    const refused = await send('/get?a');
    assertCause(refused, 302, 'external_auth_denied');
    assert.deepEqual([refused.headers.location, store.requests.length], ['/files/login', 0]);
    assert.deepEqual([auth.last().url, auth.last().headers['x-auth-request-redirect']], ['/files/a', '/get?a']);

    assert.equal((await send('/get', { headers: { Cookie: 'ann', 'X-User': 'root' } })).text, 'stored');
    const { 'x-user': user, cookie } = store.last().headers;
    assert.deepEqual([user, cookie], ['ann', ask === handoff ? undefined : 'ann']);
  });
}

test("another namespace's service is not shown the credentials that a redirect has dropped", async (t) => {
  const theirs = await startScripted(t, answer(401));
  const guarded = route('other/files', { backend: 'auth', hostnames: ['other.test'], filters: [GUARD] });
  const more = [
    guarded,
    service('other/auth', theirs.port),
    grant('other', { group: 'gateway.networking.k8s.io', kind: 'HTTPRoute' }),
    redirectPolicy('app', { ...BOTH, allowedRoutes: [{ name: 'files', namespace: 'other' }] }),
  ];
  const { send, app } = await startSite(t, [], { more });
  app.handle = redirect('http://other.test/');
  assert.equal((await send('/', { headers: { Cookie: 'ann', Authorization: 'Bearer a' } })).status, 401);
  assert.deepEqual([theirs.last().headers.cookie, theirs.last().headers.authorization], [undefined, undefined]);
});

test('a header that the service may set reaches no later hop from the client', async (t) => {
  const { send, app, auth, store } = await startSite(t, GUARD, { more: [files(), redirectPolicy('app', BOTH)] });
  auth.handle = signIn;
  app.handle = handoff('/files/a');
  await send('/', { headers: { Cookie: 'ann', 'X-User': 'root', X_User: 'root', 'X.User': 'root' } });
  assert.deepEqual(
    Object.keys(store.last().headers).filter((name) => name.endsWith('user')),
    [],
  );
});

for (const [name, filters] of Object.entries({ open: [], guarded: [GUARD] })) {
  test(`a handed-off file is cached on a route that is ${name}, as its backend cannot tell who asks`, async (t) => {
    const more = [files({ filters }), redirectPolicy('app', BOTH), cacheOn('files')];
    const { send, app, store } = await startSite(t, GUARD, { more });
    app.handle = handoff('/files/a');
    store.handle = answer(200, { 'Cache-Control': 'max-age=60' }, 'file');
    for (const user of ['ann', 'bob']) assert.equal((await send('/', as(user))).text, 'file');
    assert.equal(store.requests.length, 1);
  });

  for (const header of ['Cookie', 'X-Key']) {
    test(`a later hop that is ${name}, and whose backend gets the ${header}, shares nothing`, async (t) => {
      const more = [files({ filters }), redirectPolicy('app', BOTH), cacheOn('files')];
      const { send, app, store } = await startSite(t, GUARD, { more });
      app.handle = redirect('/files/me');
      store.handle = greet('max-age=60');
      for (const user of ['ann', 'bob']) assert.equal((await send('/', { headers: { [header]: user } })).text, user);
    });
  }
}
