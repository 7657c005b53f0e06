import assert from 'node:assert/strict';
import { webcrypto } from 'node:crypto';
import { test } from 'node:test';
import { startBackend } from '../../../support/http.ts';
import { filteredRoute, policy, route, service } from '../../../support/manifests.ts';
import { answer, handoff, redirect, redirectPolicy } from '../redirect/site.ts';
import {
  ALICE,
  access,
  BOB,
  bearer,
  KEYS,
  onGateway,
  outcome,
  PREFLIGHT,
  SUB_TO_HEADER,
  secret,
  sentTo,
  signer,
  startGuarded,
  trusting,
} from './site.ts';

const key = signer('key');
const HANDS_OFF = redirectPolicy('app', { handoff: {} });
const cached = (target) => policy('CachePolicy', 'cache', target, { defaultTTL: '1h' });

async function startHandingOff(t, spec, more, options) {
  const site = await startGuarded(t, spec, { more, ...options });
  site.app.handle = handoff('/vault/a');
  return site;
}

test('an identity is verified once, and lasts onto a hop that has lost the token', async (t) => {
  const site = await startHandingOff(t, undefined, [HANDS_OFF, onGateway({ ...trusting(key), ...SUB_TO_HEADER })]);
  const verify = t.mock.method(webcrypto.subtle, 'verify');
  assert.equal((await site.send('/', { headers: { ...bearer(key.token()), 'x-user': 'root' } })).text, 'stored');
  const { headers } = site.store.last();
  assert.deepEqual([headers['x-user'], headers.authorization, verify.mock.callCount()], ['carol', undefined, 1]);
});

for (const [header, value] of [
  ['X-Api-Key', 'key-of-bob'],
  ['Authorization', 'Bearer key-of-bob'],
]) {
  test(`a key in ${header} and a forged claim reach no later hop, even with forwardCredentials`, async (t) => {
    const forwards = redirectPolicy('app', { handoff: {}, forwardCredentials: true });
    const site = await startHandingOff(t, { apiKeys: { ...KEYS.apiKeys, header }, ...SUB_TO_HEADER }, forwards);
    assert.equal((await site.send('/', { headers: { [header]: value, 'x-user': 'root' } })).text, 'stored');
    assert.doesNotMatch(sentTo(site.app, site.store), /key-of|root/);
  });
}

test("a hop with another policy judges the client's own credentials, and its address", async (t) => {
  const staff = [secret('staff', { boss: 'key-of-alice' }), HANDS_OFF];
  const vault = { apiKeys: { secretRefs: [{ name: 'staff' }] }, ...SUB_TO_HEADER };
  const site = await startHandingOff(t, KEYS, [staff, access('vault', vault)]);
  const refusal = await site.send('/', { headers: BOB });
  assert.equal(outcome(refusal), '401 api_key_invalid');
  assert.doesNotMatch(refusal.rawHeaders.join() + refusal.text, /vault/);
  assert.equal(await site.ask(ALICE), '200');
  assert.equal(site.store.last().headers['x-user'], 'boss');

  await site.edit({ more: [staff, access('vault', { addresses: { deny: ['127.0.0.0/8'] } })] });
  assert.equal(await site.ask(ALICE), '403 address_denied');
  assert.equal(site.store.requests.length, 1);
});

test("an open route's backend cannot supply the credentials for the next", async (t) => {
  const vault = access('vault', { ...trusting(key), ...SUB_TO_HEADER });
  const copies = redirectPolicy('app', { handoff: {}, copyToRequest: ['Authorization', 'X-User'] });
  const site = await startGuarded(t, undefined, { more: [copies, vault] });
  site.app.handle = handoff('/vault/a', { ...bearer(key.token({ sub: 'app' })), 'X-User': 'root' });
  assert.equal(await site.ask({}), '401 credentials_missing');

  await site.edit({ more: [redirectPolicy('app', { handoff: {}, copyToRequest: ['X-User'] }), vault] });
  assert.equal(await site.ask(bearer(key.token())), '200');
  assert.equal(site.store.last().headers['x-user'], 'carol');
});

test('a preflight without credentials is not handed off, and follows only where it could have been sent', async (t) => {
  const routes = [
    route('app'),
    route('vault', { path: '/vault', backend: 'store', internal: true }),
    route('store', { path: '/files' }),
  ];
  const spec = {
    handoff: {},
    follow: { statusCodes: [303, 307], onFailure: 'Reject' },
    allowedRoutes: [{ name: 'vault' }, { name: 'store' }],
  };
  const site = await startGuarded(t, KEYS, { routes, more: redirectPolicy('app', spec) });
  for (const handle of [handoff('/vault/a'), redirect('/vault/a', 307), redirect('/files/a', 303)]) {
    site.app.handle = handle;
    assert.equal(await site.ask(PREFLIGHT, '/', { method: 'OPTIONS' }), '500 redirect_preflight');
  }
  assert.equal(site.store.requests.length, 0);
  site.app.handle = redirect('/files/a', 307);
  assert.equal(await site.ask(PREFLIGHT, '/', { method: 'OPTIONS' }), '200');
});

test("one caller's response reaches another only if it is public, and never one who is refused", async (t) => {
  const site = await startGuarded(t, { ...KEYS, ...SUB_TO_HEADER }, { more: cached('app') });
  for (const [path, control, second] of [
    ['/plain', undefined, 'bob'],
    ['/fresh', 'max-age=600', 'bob'],
    ['/public', 'public, max-age=600', 'alice'],
  ]) {
    site.app.handle = ({ headers }, response) => {
      response.writeHead(200, control && { 'Cache-Control': control }).end(headers['x-user']);
    };
    assert.equal((await site.send(path, { headers: ALICE })).text, 'alice');
    assert.equal((await site.send(path, { headers: BOB })).text, second, path);
    assert.equal(await site.ask({}, path), '401 credentials_missing');
  }
});

test('that holds without any claim header, and behind a filter', async (t) => {
  const filters = [{ name: 'copy', create: () => (request, next) => next(request.clone()) }];
  const site = await startGuarded(t, KEYS, { more: cached('app'), routes: filteredRoute('app', 'copy'), filters });
  for (const headers of [ALICE, BOB]) await site.send('/', { headers });
  assert.equal(site.app.requests.length, 2);
});

const FILTERS = [
  { name: 'idle', create: () => (request, next) => next(request) },
  {
    name: 'tell',
    create:
      (_options, { claimOf }) =>
      (request, next) => {
        request.headers.set('X-Caller', claimOf(request.exchange.identity, 'sub'));
        return next(request);
      },
  },
];
const VAULT = { path: '/vault', backend: 'store', internal: true };
const filtered = (name) => [route('app'), filteredRoute('vault', name, VAULT)];

function filteredBehindCache(name) {
  const [app, [vault, configMap]] = filtered(name);
  const [{ filters, ...rule }] = vault.spec.rules;
  vault.spec.rules = [{ ...rule, backendRefs: [{ ...rule.backendRefs[0], filters }] }];
  return [app, vault, configMap];
}

for (const [name, fetches, { more = HANDS_OFF, routes }] of [
  ['nothing of the caller', 1, {}],
  ['nothing under the same policy', 1, { more: [HANDS_OFF, access('vault', KEYS)] }],
  ['nothing from a filter', 1, { routes: filtered('idle') }],
  ['a claim', 2, { more: [HANDS_OFF, access('vault', SUB_TO_HEADER)] }],
  ['a cookie', 2, { more: redirectPolicy('app', { handoff: {}, forwardCredentials: true }) }],
  ['a header from a filter', 2, { routes: filtered('tell') }],
  ["a header from its backend's filter", 2, { routes: filteredBehindCache('tell') }],
]) {
  test(`a download whose store gets ${name} is ${fetches === 1 ? 'shared' : 'not shared'}`, async (t) => {
    const site = await startHandingOff(t, KEYS, [more, cached('vault')], { routes, filters: FILTERS });
    site.store.handle = answer(200, { 'Cache-Control': 'max-age=600' }, 'stored');
    for (const headers of [ALICE, BOB]) {
      assert.equal((await site.send('/', { headers: { ...headers, cookie: 'a=1' } })).text, 'stored');
    }
    assert.equal(site.store.requests.length, fetches);
  });
}

for (const [header, forwardCredentials, fetches] of [
  ['cookie', false, 1],
  ['cookie', true, 2],
  ['x-pass', false, 2],
]) {
  test(`after ExternalAuth, a store that ${fetches === 1 ? 'gets no' : 'gets the'} ${header} is asked ${fetches} of 2 times`, async (t) => {
    const externalAuth = {
      protocol: 'HTTP',
      backendRef: { name: 'judge', port: 80 },
      http: { allowedHeaders: ['X-Pass'] },
    };
    const routes = [route('app', { filters: [{ type: 'ExternalAuth', externalAuth }] }), route('vault', VAULT)];
    const judge = await startBackend(t);
    const more = [
      service('judge', judge.port),
      redirectPolicy('app', { handoff: {}, forwardCredentials }),
      cached('vault'),
    ];
    const site = await startHandingOff(t, undefined, more, { routes });
    site.store.handle = answer(200, { 'Cache-Control': 'max-age=600' }, 'stored');
    for (const value of ['user=a', 'user=b']) assert.equal(await site.ask({ [header]: value }), '200');
    assert.equal(site.store.requests.length, fetches);
  });
}
