import assert from 'node:assert/strict';
import { test } from 'node:test';
import { route } from '../../../support/manifests.ts';
import { connect, rawExchange, statuses } from '../../../support/raw.ts';
import { ALICE, BOB, bearer, CLIENTS, KEYS, onGateway, outcome, SUB_TO_HEADER, sentTo, startGuarded } from './site.ts';

for (const [protocol, client] of Object.entries(CLIENTS)) {
  test(`${protocol}: only a known key is admitted, and the backend gets its client's id in its place`, async (t) => {
    const site = await startGuarded(t, { ...KEYS, ...SUB_TO_HEADER });
    const send = client(t, site);
    const missing = await send({});
    assert.equal(outcome(missing), '401 credentials_missing');
    assert.equal(missing.headers['www-authenticate'], 'ApiKey realm="hopgate", header="x-api-key"');
    for (const key of [
      'made-up',
      'KEY-OF-ALICE',
      'key-of-alic',
      'alice',
      '__proto__',
      ['key-of-alice', 'key-of-bob'],
    ]) {
      assert.equal(outcome(await send({ 'x-api-key': key })), '401 api_key_invalid', String(key));
    }
    assert.equal(site.app.requests.length, 0);

    const forged = { 'x-user': 'root', x_user: 'root', 'x.user': 'root' };
    for (const headers of [ALICE, BOB, ALICE]) assert.equal((await send({ ...headers, ...forged })).text, 'app');
    assert.deepEqual(
      site.app.requests.map(({ headers }) => headers['x-user']),
      ['alice', 'bob', 'alice'],
    );
    assert.doesNotMatch(sentTo(site.app), /root|key-of/);
    const counted = (outcome) => site.metric('hopgate_access_decisions_total', { policy: 'default/app', outcome });
    assert.deepEqual(['allowed', 'api_key_invalid', 'credentials_missing'].map(counted), [3, 6, 1]);
  });

  test(`${protocol}: a key that was in use stops working with the config that lacks it`, async (t) => {
    const site = await startGuarded(t, KEYS);
    const send = client(t, site);
    assert.equal((await send(ALICE)).status, 200);
    await site.edit({ keys: { alice: 'new-key', bob: 'key-of-bob' } });
    assert.equal(outcome(await send(ALICE)), '401 api_key_invalid');
    for (const headers of [{ 'x-api-key': 'new-key' }, BOB]) assert.equal((await send(headers)).status, 200);
  });
}

test('a key in Authorization is a Bearer value, and is removed as well', async (t) => {
  const site = await startGuarded(t, { apiKeys: { ...KEYS.apiKeys, header: 'Authorization' } });
  assert.equal(await site.ask({ authorization: 'bearer  key-of-bob' }), '200');
  assert.equal(site.app.last().headers.authorization, undefined);
  assert.equal(await site.ask({ authorization: 'key-of-bob' }), '401 credentials_missing');
  const wrong = await site.send('/', { headers: bearer('other') });
  assert.equal(wrong.headers['www-authenticate'], 'Bearer realm="hopgate", error="invalid_token"');
});

test('an admitted request does not vouch for the next on its connection', async (t) => {
  const site = await startGuarded(t, KEYS);
  const head = 'GET / HTTP/1.1\r\nHost: a\r\n';
  const text = await rawExchange(
    t,
    site.port(),
    `${head}X-Api-Key: key-of-bob\r\n\r\n${head}Connection: close\r\n\r\n`,
  );
  assert.deepEqual(statuses(text), [200, 401]);
});

test('a claim header cannot be sent as a trailer, or removed by Connection', async (t) => {
  const site = await startGuarded(t, { ...KEYS, ...SUB_TO_HEADER });
  const client = await connect(t, site.port());
  client.write('POST / HTTP/1.1\r\nHost: a\r\nX-Api-Key: key-of-bob\r\nConnection: X-User\r\n');
  client.write('Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nX-User: root\r\nX-Sum: 1\r\n\r\n');
  await client.until(/HTTP\/1.1 200/);
  const { headers, message } = site.app.last();
  assert.deepEqual([headers['x-user'], { ...message.trailers }], ['bob', { 'x-sum': '1' }]);
});

test('a claim header that a client sends does not choose the route', async (t) => {
  const matches = [{ headers: [{ name: 'X-User', value: 'root' }] }];
  const routes = [route('app'), route('admin', { backend: 'store', matches })];
  const site = await startGuarded(t, undefined, { routes, more: onGateway({ ...KEYS, ...SUB_TO_HEADER }) });
  assert.equal((await site.send('/', { headers: { ...BOB, 'x-user': 'root' } })).text, 'app');
});

test("an anonymous route needs no key of its Gateway's, and an invalid policy closes its route only", async (t) => {
  const routes = [route('app'), route('other', { path: '/other', backend: 'store' })];
  const site = await startGuarded(t, { anonymous: true }, { routes, more: onGateway(KEYS), allowProblems: true });
  assert.deepEqual([await site.ask({}), await site.ask({}, '/other')], ['200', '401 credentials_missing']);
  await site.edit({ spec: { jwt: { issuer: 'a', jwks: 'not JSON' } } });
  assert.deepEqual([await site.ask(BOB), await site.ask(BOB, '/other')], ['500 invalid_config', '200']);
});

test('a gRPC call without a key is UNAUTHENTICATED', async (t) => {
  const site = await startGuarded(t, KEYS);
  const send = CLIENTS['HTTP/2'](t, site);
  const { headers } = await send({ 'content-type': 'application/grpc' }, { method: 'POST', body: Buffer.alloc(5) });
  assert.equal(headers['grpc-status'], '16');
});
