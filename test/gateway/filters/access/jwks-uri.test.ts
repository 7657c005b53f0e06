import assert from 'node:assert/strict';
import https from 'node:https';
import { test } from 'node:test';
import { MAX_KEY_SET_BYTES } from '../../../../gateway/filters/access/jwt/fetch.ts';
import { PAUSE_MS, REFRESH_MS } from '../../../../gateway/filters/access/jwt/remote-keys.ts';
import { certificate } from '../../../support/certificates.ts';
import { listen } from '../../../support/http.ts';
import { eventually } from '../../../support/wait.ts';
import { answer, startScripted } from '../redirect/site.ts';
import { bearer, ISSUER, keySet, outcome, signer, startGuarded } from './site.ts';

const [first, second] = [signer('first'), signer('second')];
const publishing = (...signers) => answer(200, {}, keySet(...signers));
const fetching = (jwksUri) => ({ jwt: { issuer: ISSUER, audiences: ['api'], jwksUri } });

async function startWithIssuer(t, handle = publishing(first)) {
  const issuer = await startScripted(t, handle);
  const site = await startGuarded(t, fetching(`http://127.0.0.1:${issuer.port}/keys`));
  const fetches = (outcome) => site.metric('hopgate_jwks_fetches_total', { outcome });
  return { ...site, issuer, fetches, show: (token) => site.ask(bearer(token)) };
}

test('requests share one fetch, which outlives a change of config', async (t) => {
  const { show, issuer, edit } = await startWithIssuer(t);
  const tokens = Array.from({ length: 20 }, (_, jti) => first.token({ jti }));
  assert.deepEqual(new Set(await Promise.all(tokens.map(show))), new Set(['200']));
  await edit();
  assert.equal(await show(first.token()), '200');
  assert.equal(issuer.requests.length, 1);
});

test('a new key is fetched for its first token, and the tokens of a withdrawn one stop working', async (t) => {
  const { show, issuer } = await startWithIssuer(t);
  const old = first.token();
  assert.equal(await show(old), '200');
  issuer.handle = publishing(second);
  assert.deepEqual([await show(second.token()), await show(old)], ['200', '401 token_invalid']);
});

for (const [name, headers, lifetime] of [
  ['five minutes', { 'Cache-Control': 'max-age=86400' }, REFRESH_MS],
  ["the issuer's shorter max-age", { 'Cache-Control': 'public, max-age=30' }, 30_000],
]) {
  test(`keys are fetched again after ${name}, and no request waits for that`, async (t) => {
    const { show, issuer, clock, fetches } = await startWithIssuer(t, answer(200, headers, keySet(first)));
    const token = first.token();
    await show(token);
    const held = Promise.withResolvers();
    issuer.handle = (_request, response) => held.resolve(response);
    clock.now += lifetime;
    assert.equal(await show(token), '200');
    (await held.promise).end(keySet(second));
    issuer.handle = publishing(second);
    await eventually(() => fetches('fetched') === 2);
    assert.equal(await show(token), '401 token_invalid');
  });
}

test('after a lull, a withdrawn key does not get one last request through', async (t) => {
  const { show, issuer, clock } = await startWithIssuer(t);
  const token = first.token();
  await show(token);
  issuer.handle = publishing(second);
  clock.now += 10 * REFRESH_MS;
  assert.equal(await show(token), '401 token_invalid');
});

test('made-up key ids cause one fetch for each pause', async (t) => {
  const { show, issuer, clock } = await startWithIssuer(t);
  await show(first.token());
  for (const expected of [2, 3]) {
    for (let i = 0; i < 20; i++) assert.equal(await show(second.token({}, { kid: `k${i}` })), '401 token_invalid');
    assert.equal(issuer.requests.length, expected);
    clock.now += PAUSE_MS;
  }
});

const FAULTS = {
  'an error': answer(500),
  'a reset': (request) => request.socket.destroy(),
  'a body that is cut short': (request, response) => response.write('{', () => request.socket.destroy()),
  'a web page': answer(200, {}, '<html>'),
  'JSON that is no key set': answer(200, {}, '{"keys": [null]}'),
  'too long a set': answer(200, {}, keySet(second).padEnd(MAX_KEY_SET_BYTES + 1)),
};

for (const [name, fault] of Object.entries(FAULTS)) {
  test(`while the issuer gives ${name}, the last good keys serve, or there is a 503`, async (t) => {
    const { show, send, issuer, clock, fetches } = await startWithIssuer(t, fault);
    const refusal = await send('/', { headers: bearer(first.token()) });
    assert.deepEqual([outcome(refusal), refusal.headers['retry-after']], ['503 jwks_unavailable', '1']);
    assert.equal(await show(first.token()), '503 jwks_unavailable');
    assert.equal(issuer.requests.length, 1);

    issuer.handle = publishing(first);
    clock.now += 1000;
    assert.equal(await show(first.token()), '200');
    issuer.handle = fault;
    clock.now += 10 * REFRESH_MS;
    for (const jti of [1, 2, 3]) assert.equal(await show(first.token({ jti })), '200');
    assert.deepEqual([fetches('fetched'), fetches('failed')], [1, 2]);
  });
}

test('a key set that has moved on its own host is fetched, unless it never stops moving', async (t) => {
  const moving = (request, response) =>
    (request.url === '/keys/' ? publishing(first) : answer(301, { Location: 'keys/' }))(request, response);
  assert.equal(await (await startWithIssuer(t, moving)).show(first.token()), '200');
  const { show, issuer } = await startWithIssuer(t, answer(308, { Location: '/again' }));
  assert.deepEqual([await show(first.token()), issuer.requests.length], ['503 jwks_unavailable', 4]);
});

test("the issuer's redirect to another server is not followed", async (t) => {
  const elsewhere = await startScripted(t, publishing(first));
  const { show } = await startWithIssuer(t, answer(302, { Location: `http://127.0.0.1:${elsewhere.port}/` }));
  assert.equal(await show(first.token()), '503 jwks_unavailable');
  assert.equal(elsewhere.requests.length, 0);
});

test('an issuer whose certificate nobody vouches for gives no keys', async (t) => {
  const issuer = await listen(t, https.createServer(certificate('localhost'), publishing(first)));
  const site = await startGuarded(t, fetching(`https://127.0.0.1:${issuer.port}/`));
  assert.equal(await site.ask(bearer(first.token())), '503 jwks_unavailable');
});

test("under a cluster's rules no local address is asked, whether it is written or resolved", async (t) => {
  const { show, issuer, gateway } = await startWithIssuer(t);
  assert.equal(await show(first.token()), '200');
  const [allowed] = gateway.configs;
  for (const host of ['127.0.0.1', 'localhost', '[::ffff:127.0.0.1]', '0x7f.1']) {
    const keys = { uri: `http://${host}:${issuer.port}/keys`, refuseLocalAddresses: true };
    await gateway.apply([JSON.parse(JSON.stringify(allowed), (key, value) => (key === 'keys' ? keys : value))]);
    assert.equal(await show(first.token()), '503 jwks_unavailable', host);
  }
  assert.equal(issuer.requests.length, 1);
});
