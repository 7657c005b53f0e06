import assert from 'node:assert/strict';
import { test } from 'node:test';
import { authorityConfigMap, certificate, tlsSecret } from '../../../support/certificates.ts';
import { startGateway } from '../../../support/gateway.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { answer, assertRejected, handoff, redirect, redirectPolicy, startScripted, startSite } from './site.ts';

test('an internal route is a 404 under every spelling, though a public route would take the request', async (t) => {
  const routes = [
    route('app', { backend: 'store' }),
    route('vault', { path: '/vault', backend: 'store', internal: true }),
    route('signs', { path: '/@a', backend: 'store', internal: true }),
    route('escapes', { path: '/caf%C3%A9%2B', backend: 'store', internal: true }),
    route('inner', { hostnames: ['store.internal'], backend: 'store', internal: true }),
  ];
  const site = await startSite(t, { handoff: {} }, { routes });
  const paths = `/vault /vault/ /vault/a?x //vault/a /./vault/a /x/../vault/a /x/%2e%2E/vault/a /%76ault/a /../vault/a
    /vault%2Fa /vault%2fa /%2Fvault/a /x/..%2Fvault/a /x%2F%2e%2e%2Fvault%2Fa /vault%5Ca /vault\\a /x\\..\\vault/a
    /vault;x=1/a /;/vault/a /vault%3Bx/a /vault%252Fa /%2576ault/a /x%5Cy%2F..%2Fvault/a /x%2F..;%2Fvault/a
    http://app.test/vault/a /@a /%40a/b /%40a%2Fb /caf%c3%a9%2b /caf%C3%A9+/a /caf\xc3\xa9+/a`;
  for (const path of paths.split(/\s+/)) assert.equal((await site.send(path)).status, 404, path);
  for (const Host of ['store.internal', 'STORE.Internal', 'store.internal.', 'store.internal:80', 'store.internal.:']) {
    assert.equal((await site.send('/a', { headers: { Host } })).status, 404, Host);
  }
  assert.equal((await site.send('http://store.internal/a')).status, 404);
  assert.equal((await site.send(`/${'a%2F%5C;%2541%3B'.repeat(2000)}`)).status, 404, 'too many readings to check');
  assert.equal(site.store.requests.length, 0);

  for (const path of ['/vaulted', '/a%2Fvault', '/a/..%2Fb', '/a;vault', `/${'a%2F'.repeat(8000)}`]) {
    await site.send(path);
    assert.equal(site.store.last().url, path);
  }
});

test("an internal route's 404 is the same as that for no route", async (t) => {
  const routes = [route('app', { path: '/vault', internal: true })];
  const site = await startSite(t, { handoff: {} }, { routes });
  const seen = async (path) => {
    const { status, headers, text } = await site.send(path);
    return { status, text, headers: { ...headers, date: '', 'x-request-id': '' } };
  };
  assert.deepEqual(await seen('/vault/a'), await seen('/nothing'));
});

test("a hidden .. cannot climb out of a route's rewritten prefix", async (t) => {
  const path = { type: 'ReplacePrefixMatch', replacePrefixMatch: '/public' };
  const filters = [{ type: 'URLRewrite', urlRewrite: { path } }];
  const routes = [route('app'), route('files', { path: '/files/v1', backend: 'store', filters })];
  const site = await startSite(t, { follow: { onFailure: 'Reject' } }, { routes });
  assert.equal((await site.send('/files/v1/..%2Fvault/a')).status, 404);
  site.app.handle = redirect('/files/v1/../v1/a');
  assertRejected(await site.send('/'), 'ambiguous_path');
  site.app.handle = redirect('/files/v1/%7Ea%2fb');
  await site.send('/');
  assert.deepEqual(
    site.store.requests.map(({ url }) => url),
    ['/public/%7Ea%2fb'],
  );
});

test('an open redirect reaches an internal route only if allowedRoutes names it', async (t) => {
  const follow = { onFailure: 'Reject' };
  const site = await startSite(t, { follow });
  site.app.handle = (request, response) => redirect(request.headers['x-next'])(request, response);
  const via = (location) => site.send('/', { headers: { 'X-Next': location } });
  assertRejected(await via('/vault/a'), 'route_not_allowed');
  assertRejected(await via('files/../vault/a'), 'route_not_allowed');
  for (const location of [
    '/files/../vault/a',
    '/vault/../files/a',
    '/%76ault/a',
    '/vault%2Fa',
    '/files/..%2Fvault/a',
    '/files/..%2Fvault%2Fx/../a',
    '/files/../vault//../files/a',
  ]) {
    assertRejected(await via(location), 'ambiguous_path');
  }
  assert.equal(site.store.requests.length, 0);

  await site.setPolicy({ follow, allowedRoutes: [{ name: 'vault' }] });
  assert.equal((await via('/vault/a')).text, 'stored');
  assertRejected(await via('/files/a'), 'route_not_allowed');
  site.store.handle = redirect('/vault/b');
  assertRejected(await via('/vault/a'), 'not_followed');
  await site.setPolicy({ follow, allowedRoutes: [] });
  assertRejected(await via('/files/a'), 'route_not_allowed');
});

test("another namespace's route needs a ReferenceGrant", async (t) => {
  const other = await startScripted(t, answer(200, {}, 'theirs'));
  const more = [service('team/theirs', other.port), route('team/theirs', { path: '/theirs' })];
  const spec = { handoff: {}, follow: { onFailure: 'Reject' }, allowedRoutes: [{ name: 'theirs', namespace: 'team' }] };
  const site = await startSite(t, spec, { more, allowProblems: true });
  const kind = { group: 'gateway.networking.k8s.io', kind: 'HTTPRoute' };
  const grant = (namespace) => ({
    apiVersion: 'gateway.networking.k8s.io/v1beta1',
    kind: 'ReferenceGrant',
    metadata: { name: 'redirects', namespace: 'team' },
    spec: { from: [{ ...kind, namespace }], to: [kind] },
  });
  for (const ask of [handoff, redirect]) {
    site.app.handle = ask('/theirs/a');
    await site.setPolicy(spec, grant('someone-else'));
    assertRejected(await site.send('/'), 'no_reference_grant');
    await site.setPolicy(spec, grant('default'));
    assert.equal((await site.send('/')).text, 'theirs');
  }
});

test('allowRepeatedRoutes: false holds for the whole request', async (t) => {
  const spec = { follow: { onFailure: 'Reject' }, maxRedirects: 5 };
  const site = await startSite(t, { ...spec, allowRepeatedRoutes: false }, { more: [redirectPolicy('files', spec)] });
  site.app.handle = redirect('/files/a');
  site.store.handle = redirect('/back');
  assertRejected(await site.send('/'), 'repeated_route');
  assert.deepEqual([site.app.requests.length, site.store.requests.length], [1, 1]);
});

test('no hop enters a listener whose certificate check the client has not passed', async (t) => {
  const [staff, guests] = [certificate('staff'), certificate('guests')];
  const app = await startScripted(t);
  const store = await startScripted(t, answer(200, {}, 'stored'));
  const tls = { certificateRefs: [{ name: 'server' }] };
  const https = (port) => ({ name: `p${port}`, port, protocol: 'HTTPS', tls });
  const trusting = (port, name) => ({
    port,
    tls: { validation: { caCertificateRefs: [{ group: '', kind: 'ConfigMap', name }] } },
  });
  const perPort = [trusting(8443, 'staff'), trusting(8444, 'staff'), trusting(8445, 'guests')];
  const listeners = [{ name: 'http', port: 80, protocol: 'HTTP' }, ...[443, 8443, 8444, 8445].map(https)];
  const site = await startGateway(t, [
    gateway(listeners, { tls: { frontend: { default: {}, perPort } } }),
    tlsSecret('server', certificate('app.test', { issuer: staff })),
    [authorityConfigMap('staff', staff), authorityConfigMap('guests', guests)],
    [service('app', app.port), route('app'), service('store', store.port), route('store', { path: '/files' })],
    redirectPolicy('app', { handoff: {}, allowCrossScheme: true }),
  ]);
  const client = (issuer) => ({ ca: staff.cert, servername: 'app.test', ...(issuer && certificate('c', { issuer })) });
  const from = (listener, options) => site.send('/', { listener, tls: options, headers: { Host: 'app.test' } });

  app.handle = handoff('https://app.test:8443/files/a');
  assertRejected(await from(80), 'client_certificate');
  assertRejected(await from(443, client()), 'client_certificate');
  assertRejected(await from(8445, client(guests)), 'client_certificate');
  assert.equal(store.requests.length, 0);
  const member = client(staff);
  for (const listener of [8443, 8444]) assert.equal((await from(listener, member)).text, 'stored');
  app.handle = handoff('https://app.test/files/a');
  assert.equal((await from(80)).text, 'stored');
});
