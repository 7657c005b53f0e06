import assert from 'node:assert/strict';
import { createHmac, webcrypto } from 'node:crypto';
import { test } from 'node:test';
import { route } from '../../../support/manifests.ts';
import {
  ALICE,
  access,
  bearer,
  CLIENTS,
  encode,
  ISSUER,
  KEYS,
  keySet,
  outcome,
  SUB_TO_HEADER,
  signer,
  startGuarded,
  trusting,
} from './site.ts';

const [ec, rsa, ed] = [signer('ec'), signer('rsa', 'RS256'), signer('ed', 'EdDSA')];
const seconds = () => Math.floor(Date.now() / 1000);

for (const [protocol, client] of Object.entries(CLIENTS)) {
  test(`${protocol}: a token of each kind of key is admitted, and reaches the backend`, async (t) => {
    const site = await startGuarded(t, { ...trusting(ec, rsa, ed), ...SUB_TO_HEADER });
    const send = client(t, site);
    for (const token of [ec.token(), rsa.token({ aud: ['x', 'api'] }), ed.token({}, { kid: undefined })]) {
      assert.equal(outcome(await send(bearer(token))), '200');
      assert.partialDeepStrictEqual(site.app.last().headers, { ...bearer(token), 'x-user': 'carol' });
    }
    const missing = await send({});
    assert.equal(outcome(missing), '401 credentials_missing');
    assert.equal(missing.headers['www-authenticate'], 'Bearer realm="hopgate"');
  });
}

test('forged, unsigned, wrong-algorithm and misdirected tokens are refused', async (t) => {
  const site = await startGuarded(t, trusting(ec, rsa));
  const good = rsa.token();
  const [header, payload, signature] = good.split('.');
  assert.equal(await site.ask(bearer(good)), '200');
  const stranger = signer('ec');
  const keyedWith = (key) => {
    const text = `${encode({ alg: 'HS256', kid: 'rsa' })}.${payload}`;
    return `${text}.${createHmac('sha256', key).update(text).digest('base64url')}`;
  };
  const tokens = {
    'signed by another key of the same id': stranger.token(),
    'signed by the key that it brings along': stranger.token({}, { kid: undefined, jwk: stranger.jwk }),
    'another payload under a remembered signature': `${header}.${rsa.token({ sub: 'root' }).split('.')[1]}.${signature}`,
    unsigned: `${encode({ alg: 'none' })}.${payload}.`,
    'unsigned, in another case': `${encode({ alg: 'nOnE', kid: 'rsa' })}.${payload}.`,
    'without its signature': `${header}.${payload}.`,
    'HMAC with the public key as PEM': keyedWith(rsa.publicKey.export({ type: 'spki', format: 'pem' })),
    'HMAC with the public key as a JWK': keyedWith(JSON.stringify(rsa.jwk)),
    'naming an algorithm that did not sign it': rsa.token({}, { alg: 'PS256' }),
    'naming a key of another type': ec.token({}, { kid: 'rsa' }),
    'with an unknown critical extension': ec.token({}, { crit: ['x'], x: 1 }),
    'of another issuer': ec.token({ iss: 'https://other.test' }),
    'for another audience': ec.token({ aud: 'other' }),
    'for no audience': ec.token({ aud: undefined }),
    'not yet valid': ec.token({ nbf: seconds() + 600 }),
    'with an expiry that is no number': ec.token({ exp: 'never' }),
    'too long': ec.token({ padding: 'x'.repeat(16_384) }),
    'no token at all': 'a.b.c',
    'with a header that is no object': `${encode(null)}.${payload}.${signature}`,
  };
  for (const [name, token] of Object.entries(tokens)) {
    const response = await site.send('/', { headers: bearer(token) });
    assert.equal(outcome(response), '401 token_invalid', name);
    assert.equal(response.headers['www-authenticate'], 'Bearer realm="hopgate", error="invalid_token"');
  }
  assert.equal(await site.ask({ authorization: [`Bearer ${good}`, 'Bearer other'] }), '401 token_invalid');
  for (const age of [2, 600])
    assert.equal(await site.ask(bearer(ec.token({ exp: seconds() - age }))), '401 token_expired');
  assert.equal(site.app.requests.length, 1);
});

test('a repeated token has its signature checked once, and still expires on time', async (t) => {
  const site = await startGuarded(t, trusting(ec));
  const verify = t.mock.method(webcrypto.subtle, 'verify');
  const exp = seconds() + 60;
  const headers = bearer(ec.token({ exp }));
  assert.equal(await site.ask(headers), '200');
  site.clock.now = exp * 1000 - 1;
  assert.equal(await site.ask(headers), '200');
  site.clock.now++;
  assert.equal(await site.ask(headers), '401 token_expired');
  assert.equal(verify.mock.callCount(), 1);
});

test('the oldest tokens are forgotten once the remembered ones fill their memory', async (t) => {
  const site = await startGuarded(t, trusting(ed));
  const send = CLIENTS['HTTP/2'](t, site);
  const tokens = Array.from({ length: 300 }, (_, jti) => ed.token({ jti, padding: 'x'.repeat(11_000) }));
  for (const token of tokens) assert.equal((await send(bearer(token))).status, 200);
  const verify = t.mock.method(webcrypto.subtle, 'verify');
  for (const token of [tokens.at(-1), tokens[0]]) assert.equal((await send(bearer(token))).status, 200);
  assert.equal(verify.mock.callCount(), 1);
});

test('a remembered token is void under another policy, and once its key has gone', async (t) => {
  const routes = [route('app'), route('other', { path: '/other', backend: 'store' })];
  const more = access('other', { jwt: { ...trusting(ec).jwt, audiences: ['other'] } });
  const site = await startGuarded(t, trusting(ec), { routes, more });
  const headers = bearer(ec.token());
  assert.deepEqual([await site.ask(headers), await site.ask(headers, '/other')], ['200', '401 token_invalid']);
  await site.edit({ spec: trusting(ed) });
  assert.equal(await site.ask(headers), '401 token_invalid');
});

test('with keys and tokens either admits, and a token that was not checked goes no further', async (t) => {
  const site = await startGuarded(t, { ...KEYS, ...trusting(ec), ...SUB_TO_HEADER });
  const seen = () => ['x-user', 'x-api-key', 'authorization'].map((name) => site.app.last().headers[name]);
  assert.equal(await site.ask({ ...ALICE, ...bearer('forged') }), '200');
  assert.deepEqual(seen(), ['alice', undefined, undefined]);
  const token = ec.token();
  assert.equal(await site.ask({ 'x-api-key': 'wrong', ...bearer(token) }), '200');
  assert.deepEqual(seen(), ['carol', undefined, `Bearer ${token}`]);
  assert.match((await site.send('/')).headers['www-authenticate'], /^Bearer .*, ApiKey /);
});

test('claims become headers as text, and one that no header can hold is left out', async (t) => {
  const claims = { name: 'Zoë', org: { id: 7 }, 'https://a.test/roles': ['a'], split: 'a\r\nX-Admin: 1', pad: 'root ' };
  const names = ['name', 'org.id', 'https://a.test/roles', 'split', 'pad', 'absent', 'constructor'];
  const claimsToHeaders = names.map((claim, i) => ({ claim, header: `X-${i}` }));
  const site = await startGuarded(t, { ...trusting(ec), claimsToHeaders });
  assert.equal(await site.ask({ ...bearer(ec.token(claims)), 'x-5': 'forged' }), '200');
  const { headers } = site.app.last();
  const values = names.map((_, i) => headers[`x-${i}`] && Buffer.from(headers[`x-${i}`], 'latin1').toString());
  assert.deepEqual(values, ['Zoë', '7', '["a"]', undefined, undefined, undefined, undefined]);
  assert.equal(headers['x-admin'], undefined);
});

test('a token must expire and be meant for this route, unless the policy says otherwise', async (t) => {
  const issuer = signer('one');
  const rules = (more) => ({ jwt: { issuer: ISSUER, jwks: keySet(issuer), ...more } });
  const site = await startGuarded(t, rules());
  const tokens = [{ aud: undefined }, { aud: 'api' }, { aud: ['other', 'api'] }, { aud: 'other' }, { aud: [] }];
  const statuses = (list) =>
    Promise.all(list.map(async (claims) => (await site.ask(bearer(issuer.token(claims)))).slice(0, 3)));
  const forever = { aud: undefined, exp: undefined };
  assert.deepEqual(await statuses([...tokens, forever]), ['200', '401', '401', '401', '401', '401']);
  assert.match((await site.send('/', { headers: bearer(issuer.token(forever)) })).text, /no expiry/);
  await site.edit({ spec: rules({ audiences: ['api'] }) });
  assert.deepEqual(await statuses(tokens), ['401', '200', '200', '401', '401']);
  await site.edit({ spec: rules({ audiences: ['*'], allowNoExpiry: true }) });
  assert.deepEqual(await statuses([...tokens, forever]), Array(6).fill('200'));
  assert.equal(await site.ask(bearer(issuer.token({ exp: 1 }))), '401 token_expired');
});

test("a ServiceAccount token's nested claims are found, under a key that lists the uses of its whole pair", async (t) => {
  const issuer = signer('one', 'RS256');
  issuer.jwk.key_ops = ['sign', 'verify'];
  const claims = ['kubernetes.io.namespace', 'kubernetes.io.serviceaccount.name', 'https://id.test/a.b.c'];
  const claimsToHeaders = claims.map((claim, index) => ({ claim, header: `X-${index}` }));
  const site = await startGuarded(t, { ...trusting(issuer), claimsToHeaders });
  const payload = {
    kubernetes: { io: {} },
    'kubernetes.io': { namespace: 'shop', serviceaccount: { name: 'cart' } },
    'https://id.test/a': { 'b.c': 1 },
  };
  assert.equal(await site.ask(bearer(issuer.token(payload))), '200');
  assert.deepEqual(
    claims.map((_, index) => site.app.last().headers[`x-${index}`]),
    ['shop', 'cart', '1'],
  );
});
