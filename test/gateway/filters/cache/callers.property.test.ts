import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import fc from 'fast-check';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, secret, service } from '../../../support/manifests.ts';

const opaque = (caller) => `7a${createHash('sha256').update(caller).digest('hex').slice(0, 30)}`;
const inHeader =
  (name, value = (caller) => caller) =>
  (caller) => ({ headers: { [name]: value(caller) } });
const inQuery =
  (name, value = (caller) => caller) =>
  (caller) => ({ query: `?${name}=${value(caller)}` });

/** The ways in which a backend may know its caller. */
const CREDENTIALS = {
  bearer: inHeader('Authorization', (caller) => `Bearer ${caller}`),
  cookie: inHeader('Cookie', (caller) => `theme=dark; s=${caller}`),
  apiKey: inHeader('X-Api-Key'),
  underscored: inHeader('X_Auth_Token'),
  gitlab: inHeader('Private-Token'),
  azure: inHeader('Ocp-Apim-Subscription-Key'),
  proxyUser: inHeader('Remote-User'),
  unknownName: inHeader('X-Acme', opaque),
  unknownNameWithJwt: inHeader('X-Acme', (caller) => `eyJ.${caller}.x`),
  presigned: inQuery('X-Amz-Signature'),
  escapedName: inQuery('%73ig'),
  afterSemicolon: inQuery('a=1;access_token'),
  unknownParameter: inQuery('zz', opaque),
  verified: (caller) => ({ path: '/keyed', headers: { 'X-Api-Key': `key-of-${caller}` } }),
  setCookie: () => ({ setsCookie: true }),
};
const PRIVATE = ['max-age=60', 'max-age=60, must-revalidate', 'max-age=60, proxy-revalidate', 'immutable', ''];
const PRIVATE_TOO = ['max-age=0, stale-while-revalidate=60', 'max-age=60, no-cache="set-cookie"'];
const SHARED = [
  { 'Cache-Control': 'public, max-age=60' },
  { 'Cache-Control': 's-maxage=60' },
  { 'CDN-Cache-Control': 'max-age=60' },
];

/** Its backend answers each request with a new number, under the headers that `site.reply` holds. */
async function startSite(t, spec = {}) {
  const site = { reply: {} };
  site.store = await startBackend(t, (_request, response) => {
    response.writeHead(200, site.reply).end(String(site.store.requests.length));
  });
  const app = await startBackend(t, ({ url }, response) => {
    const target = `${url.slice('/app'.length)}?X-Amz-Signature=${app.requests.length}`;
    response.writeHead(200, { 'X-Accel-Redirect': target }).end();
  });
  const running = await startGateway(t, [
    gateway(),
    service('store', site.store.port),
    service('app', app.port),
    route('store'),
    route('keyed', { path: '/keyed', backend: 'store' }),
    route('app', { path: '/app' }),
    secret('keys', { alice: 'key-of-alice', bob: 'key-of-bob' }),
    policy('AccessPolicy', 'keys', 'keyed', { apiKeys: { secretRefs: [{ name: 'keys' }] } }),
    policy('InternalRedirectPolicy', 'handoff', 'app', { handoff: {} }),
    policy('CachePolicy', 'cache', ['store', 'keyed'], { defaultTTL: '1m', key: { includeQuery: ['page'] }, ...spec }),
  ]);
  let objects = 0;
  site.newObject = (reply) => {
    const name = `/object-${objects++}`;
    return async ({ path = '', query = '', headers, setsCookie } = {}) => {
      site.reply = { ...reply, ...(setsCookie && { 'Set-Cookie': 's=new' }) };
      return (await running.send(path + name + query, { headers })).text;
    };
  };
  return site;
}

const kinds = fc.constantFrom(...Object.keys(CREDENTIALS));
const SEEDED = { seed: 27, numRuns: 150 };

test("one caller's response reaches no other unless the backend says that it may", async (t) => {
  for (const spec of [{}, { ignoreBackendLifetime: true, staleWhileRevalidate: '1m' }]) {
    const site = await startSite(t, spec);
    const controls = fc.constantFrom(...PRIVATE, ...PRIVATE_TOO);
    const property = fc.asyncProperty(kinds, controls, async (kind, control) => {
      const ask = site.newObject({ 'Cache-Control': control });
      const answers = await Promise.all(['alice', 'bob'].map((caller) => ask(CREDENTIALS[kind](caller))));
      answers.push(await ask(CREDENTIALS[kind]('bob')), await ask());
      assert.equal(new Set(answers).size, answers.length);
    });
    await fc.assert(property, { ...SEEDED, numRuns: 100 });
  }
});

test('what the backend says may be shared is fetched once for all callers', async (t) => {
  const site = await startSite(t);
  const property = fc.asyncProperty(kinds, fc.constantFrom(...SHARED), async (kind, reply) => {
    const ask = site.newObject(reply);
    assert.equal(await ask(CREDENTIALS[kind]('alice')), await ask(CREDENTIALS[kind]('bob')));
  });
  await fc.assert(property, SEEDED);
});

test('a credential that Vary names gives each caller a copy', async (t) => {
  const site = await startSite(t);
  for (const [kind, name] of [
    ['cookie', 'Cookie'],
    ['apiKey', 'X-Api-Key'],
  ]) {
    const ask = site.newObject({ 'Cache-Control': 'max-age=60', Vary: name });
    const [alice, bob] = [CREDENTIALS[kind]('alice'), CREDENTIALS[kind]('bob')];
    const first = await ask(alice);
    assert.notEqual(await ask(bob), first);
    assert.equal(await ask(alice), first);
  }
});

test("request ids, trace headers and advertisers' parameters are no credentials", async (t) => {
  const site = await startSite(t);
  const ask = site.newObject({ 'Cache-Control': 'max-age=60' });
  const names = ['X-Correlation-Id', 'X-Amzn-Trace-Id', 'X-Amz-Cf-Id', 'User-Agent', 'Referer', 'Sec-Fetch-User'];
  const visit = (caller) => ({
    headers: Object.fromEntries(names.map((name) => [name, opaque(caller)])),
    query: `?gclid=${opaque(caller)}&utm_source=${caller}&_=1700000000000`,
  });
  assert.equal(await ask(visit('alice')), await ask(visit('bob')));
});

test('a presigned hand-off is cached for every caller of the app, and not for a client of the public store', async (t) => {
  const site = await startSite(t);
  for (const kind of ['bearer', 'cookie', 'apiKey', 'unknownName']) {
    const ask = site.newObject({ 'Cache-Control': 'max-age=60' });
    const download = await ask({ ...CREDENTIALS[kind]('alice'), path: '/app' });
    const [name] = Object.keys(CREDENTIALS[kind]('alice').headers);
    assert.equal(site.store.requests.at(-1).headers[name.toLowerCase()], undefined);
    assert.equal(await ask({ ...CREDENTIALS[kind]('bob'), path: '/app' }), download);
    assert.notEqual(await ask(CREDENTIALS.presigned('forged')), download);
    assert.notEqual(await ask(), download);
  }
});
