import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { startGateway } from '../../../support/gateway.ts';
import { connectHttp2, H2C, startHttp2Backend } from '../../../support/http2.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { connect, statuses } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';
import { answer, redirect, redirectPolicy } from '../redirect/site.ts';
import {
  ALICE,
  access,
  CLIENTS,
  CREDENTIAL,
  KEYS,
  outcome,
  PREFLIGHT,
  sentTo,
  signer,
  startGuarded,
  trusting,
} from './site.ts';

const TOO_LARGE = '413 request_too_large';
const CHUNKED = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n';
const chunk = (size) => `${size.toString(16)}\r\n${'x'.repeat(size)}\r\n`;

for (const [protocol, client] of Object.entries(CLIENTS)) {
  test(`${protocol}: a body may be as long as the limit, with or without a stated length`, async (t) => {
    const site = await startGuarded(t, { maxRequestBody: '1Ki' });
    const send = client(t, site);
    const unstated = protocol === 'HTTP/2' ? {} : { 'transfer-encoding': 'chunked' };
    for (const headersFor of [(size) => ({ 'content-length': size }), () => unstated]) {
      const post = async (size) => outcome(await send(headersFor(size), { method: 'POST', body: 'x'.repeat(size) }));
      assert.equal(await post(1024), '200');
      assert.equal(site.app.last().text.length, 1024);
      assert.equal(await post(1025), TOO_LARGE);
    }
  });

  test(`${protocol}: a preflight passes without credentials, and with no body or credential`, async (t) => {
    const site = await startGuarded(t, { ...KEYS, ...CREDENTIAL });
    const send = client(t, site);
    site.app.handle = answer(200, { 'Access-Control-Allow-Origin': '*' }, 'for members');
    const response = await send({ ...PREFLIGHT, ...ALICE, 'x-http-method-override': 'DELETE' }, { method: 'OPTIONS' });
    assert.deepEqual([response.status, response.headers['access-control-allow-origin'], response.text], [200, '*', '']);
    assert.doesNotMatch(sentTo(site.app), /sk-provider|key-of|DELETE/);

    for (const [headers, rest] of [
      [
        { ...PREFLIGHT, 'content-length': 2 },
        { method: 'OPTIONS', body: '{}' },
      ],
      [PREFLIGHT, { method: 'GET' }],
      [{ origin: PREFLIGHT.origin }, { method: 'OPTIONS' }],
    ]) {
      assert.equal(outcome(await send(headers, rest)), '401 credentials_missing');
    }
    assert.equal(site.app.requests.length, 1);
  });
}

test('a body streams to the backend until it passes the limit, and the backend is not blamed', async (t) => {
  const site = await startGuarded(t, { maxRequestBody: 100 });
  for (let i = 0; i < 12; i++) {
    const client = await connect(t, site.port());
    client.write(CHUNKED + chunk(60));
    await eventually(() => site.app.requests[i]?.text.length === 60);
    client.write(chunk(60));
    assert.match(await client.until(/\r\n\r\n/), /^HTTP\/1.1 413 .*details="request_too_large"/s);
    const seen = site.app.last();
    await eventually(() => seen.message.destroyed);
    assert.deepEqual([seen.message.complete, seen.text.length], [false, 60]);
  }
  assert.equal(site.metric('hopgate_upstream_ejections_total'), 0);
});

test('so does one from HTTP/2 to HTTP/2, whose connection lives on', async (t) => {
  let received = 0;
  const backend = await startHttp2Backend(t, (request, response) => {
    request.on('data', ({ length }) => (received += length)).on('error', () => {});
    request.on('end', () => response.end());
  });
  const resources = [
    gateway(),
    route('app'),
    service('app', backend.port, H2C),
    access('app', { maxRequestBody: 100 }),
  ];
  const site = await startGateway(t, resources);
  const session = connectHttp2(t, site.port());
  for (let i = 1; i <= 12; i++) {
    const stream = session.request({ ':method': 'POST', ':path': '/' }).on('error', () => {});
    stream.write('x'.repeat(60));
    await eventually(() => received === 60 * i);
    stream.write('x'.repeat(60));
    const [headers] = await once(stream, 'response');
    assert.equal(outcome({ status: headers[':status'], headers }), TOO_LARGE);
    stream.close();
  }
  assert.deepEqual([received, site.metric('hopgate_upstream_ejections_total')], [720, 0]);
});

test('the limit holds where a rate limit reads the body, a retry keeps it, or a redirect replays it', async (t) => {
  const entries = [{ key: 'model', format: '%REQ_JSON(model)%' }];
  const site = await startGuarded(t, { maxRequestBody: 100 });
  site.app.handle = redirect('/files', 307);
  const files = route('files', { path: '/files', backend: 'store' });
  const follow = redirectPolicy('app', { follow: { statusCodes: [307] } });
  for (const changes of [
    { more: policy('RateLimitDescriptor', 'models', 'app', { entries, limit: { tokens: 9, per: '1h' } }) },
    { routes: [route('app', { retry: { attempts: 2, codes: [503] } })] },
    { spec: undefined, routes: [route('app'), files], more: [follow, access('files', { maxRequestBody: 100 })] },
  ]) {
    await site.edit(changes);
    const body = JSON.stringify({ model: 'x'.repeat(100) });
    assert.equal(await site.ask({ 'transfer-encoding': 'chunked' }, '/', { method: 'POST', body }), TOO_LARGE);
  }
});

test('every refusal comes in the place of 100 Continue', async (t) => {
  const key = signer('key');
  const spec = { ...KEYS, ...trusting(key), maxRequestBody: 10, addresses: { deny: ['10.0.0.1'] } };
  const more = redirectPolicy('app', { follow: { statusCodes: [307] } });
  const site = await startGuarded(t, spec, { more, edge: { trustedProxies: 1 } });
  const session = connectHttp2(t, site.port());
  for (const [expected, headers] of [
    [401, {}],
    [401, { authorization: `Bearer ${signer('key').token()}` }],
    [403, { ...ALICE, 'x-forwarded-for': '10.0.0.1' }],
    [413, { ...ALICE, 'content-length': 11 }],
    [100, { authorization: `Bearer ${key.token()}` }],
  ]) {
    const all = { expect: '100-continue', 'content-length': 10, ...headers };
    const client = await connect(t, site.port());
    const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
    client.write(`POST / HTTP/1.1\r\nHost: a\r\n${lines.join('')}\r\n`);
    assert.deepEqual(statuses(await client.until(/\r\n\r\n/)), [expected]);

    const stream = session.request({ ':method': 'POST', ':path': '/', ...all }).on('error', () => {});
    const first = new Promise((resolve) => {
      stream.on('continue', () => resolve(100)).on('response', (head) => resolve(head[':status']));
    });
    assert.equal(await first, expected);
  }
});

test("a route's CORS filter answers preflights, and lets a page read a refusal", async (t) => {
  const filters = [{ type: 'CORS', cors: { allowOrigins: [PREFLIGHT.origin] } }];
  const site = await startGuarded(t, KEYS, { routes: [route('app', { filters })] });
  for (const [expected, request] of [
    [204, { method: 'OPTIONS', headers: PREFLIGHT }],
    [401, { headers: { origin: PREFLIGHT.origin } }],
    [200, { headers: { origin: PREFLIGHT.origin, ...ALICE } }],
  ]) {
    const { status, headers } = await site.send('/', request);
    assert.deepEqual([status, headers['access-control-allow-origin']], [expected, PREFLIGHT.origin]);
  }
});
