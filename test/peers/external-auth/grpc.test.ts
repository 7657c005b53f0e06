import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertCause, overGrpc, startSite } from '../../gateway/filters/external-auth/site.ts';
import { answer, redirectPolicy } from '../../gateway/filters/redirect/site.ts';
import { setVariables, startCollector } from '../../gateway/services/telemetry/collector.ts';
import { policy } from '../../support/manifests.ts';
import { startProgram } from './programs.ts';

const ALLOW = { status: {} };
const DENY = { status: { code: 7 } };
const header = (key, value, more) => ({ header: { key, value }, ...more });

/** `ask` has the service give that CheckResponse, and `nextCheck` reads what the service was asked. */
async function startAuthorizer(t, filter = overGrpc(), options = {}) {
  const nextCheck = startProgram(t, 'grpc-authorizer');
  const site = await startSite(t, filter, { authPort: await nextCheck(), ...options });
  const ask = (verdict, { path = '/', headers, ...rest } = {}) =>
    site.send(path, {
      ...rest,
      headers: { 'X-Answer': Buffer.from(JSON.stringify(verdict)).toString('latin1'), ...headers },
    });
  return { ...site, ask, nextCheck };
}

test("the service reads the request by Envoy's own types, with every header", async (t) => {
  const { ask, nextCheck, app } = await startAuthorizer(t);
  const headers = {
    Cookie: 'a=b',
    'X-Twice': ['1', '2'],
    'X-Latin': '\xe9',
    'X-Text': Buffer.from('é').toString('latin1'),
  };
  assert.equal(
    (await ask(ALLOW, { method: 'PUT', path: '/a/../b?c', headers, body: Buffer.from('text') })).text,
    'app',
  );
  const { request, hasDeadline } = await nextCheck();
  const { source, destination, request: described } = request.attributes;
  const { headers: sent, ...http } = described.http;
  const id = app.last().headers['x-request-id'];
  assert.deepEqual(http, {
    id,
    method: 'PUT',
    path: '/b?c',
    host: 'app.test',
    scheme: 'http',
    size: '4',
    protocol: 'HTTP/1.1',
  });
  assert.deepEqual(
    [':authority', ':path', 'cookie', 'x-twice', 'x-latin', 'x-text'].map((name) => sent[name]),
    ['app.test', '/b?c', 'a=b', '1, 2', '\ufffd', 'é'],
  );
  assert.deepEqual(
    [source.address.socketAddress.address, destination.address.socketAddress.portValue],
    ['127.0.0.1', 80],
  );
  assert.ok(hasDeadline && Date.parse(described.time) > 0);
});

test('with allowedHeaders it gets only those', async (t) => {
  const { ask, nextCheck } = await startAuthorizer(t, overGrpc({ allowedHeaders: ['X-Answer', 'X-Absent'] }));
  await ask(ALLOW, { headers: { Authorization: 'Bearer a' } });
  assert.deepEqual(Object.keys((await nextCheck()).request.attributes.request.http.headers), ['x-answer']);
});

test('a body is forwarded as text and as bytes, and a longer one is refused', async (t) => {
  const { ask, nextCheck, app } = await startAuthorizer(t, overGrpc({}, { forwardBody: { maxSize: 65_535 } }));
  for (const body of [Buffer.from('é'), Buffer.alloc(65_535, 0xff)]) {
    assert.equal((await ask(ALLOW, { method: 'POST', body })).status, 200);
    const { http } = (await nextCheck()).request.attributes.request;
    assert.ok(http.body === body.toString() && http.rawBody === body.toString('base64'));
    assert.ok(Buffer.concat(app.last().chunks).equals(body));
  }
  assertCause(await ask(ALLOW, { method: 'POST', body: Buffer.alloc(65_536) }), 413, 'request_too_large');
});

test("an approval changes the request, and nothing of the client's is left under a name that it sets", async (t) => {
  const { ask, app } = await startAuthorizer(t);
  const okResponse = {
    headers: [
      header('x-user', 'ann'),
      header('x-group', 'a', { append: true }),
      header('x-group', 'b', { append: true }),
      { header: { key: 'x-raw', rawValue: btoa('raw') } },
      header('host', 'other'),
      header('content-length', '99'),
    ],
    headersToRemove: ['Authorization', 'host'],
    responseHeadersToAdd: [header('x-left', '9')],
    queryParametersToSet: [{ key: 'user', value: 'a&b' }],
    queryParametersToRemove: ['token'],
  };
  const forged = { Authorization: 'Bearer a', 'X-User': 'root', X_User: 'root', 'X-Group': 'admin' };
  const response = await ask({ ...ALLOW, okResponse }, { path: '/?us%65r=root&token=t&a=%7e', headers: forged });
  assert.equal(response.headers['x-left'], '9');
  const { url, headers } = app.last();
  assert.equal(url, '/?a=%7e&user=a%26b');
  assert.deepEqual(
    ['x-user', 'x_user', 'x-group', 'x-raw', 'authorization', 'host', 'content-length'].map((name) => headers[name]),
    ['ann', undefined, 'a, b', 'raw', undefined, 'app.test', undefined],
  );
});

test('a denial reaches the client as written, and is neither followed nor stored', async (t) => {
  const more = [redirectPolicy('app', { follow: {} }), policy('CachePolicy', 'cache', 'app')];
  const { ask, app } = await startAuthorizer(t, overGrpc(), { more });
  const headers = [header('location', '/login'), header('set-cookie', 'a=1'), header('set-cookie', 'b=2')];
  const refused = await ask({ ...DENY, deniedResponse: { status: { code: 'Found' }, headers, body: 'Sign in é' } });
  assertCause(refused, 302, 'external_auth_denied');
  assert.deepEqual(
    [refused.headers.location, refused.headers['set-cookie'], refused.text],
    ['/login', ['a=1', 'b=2'], 'Sign in é'],
  );
  assert.equal(app.requests.length, 0);
  assert.equal((await ask(ALLOW)).text, 'app');
});

test('whatever is not a clear approval refuses', async (t) => {
  const { ask, app } = await startAuthorizer(t);
  const cases = [
    [DENY, 403, 'denied'],
    [{ ...DENY, okResponse: {} }, 403, 'denied'],
    [{ ...ALLOW, deniedResponse: {} }, 403, 'denied'],
    [{ ...DENY, deniedResponse: { status: { code: 'NoContent' }, body: 'a' } }, 204, 'denied'],
    [{ ...DENY, deniedResponse: { status: { code: 'Continue' } } }, 502, 'bad_answer'],
    [{}, 502, 'bad_answer'],
    [{ ...ALLOW, okResponse: { headers: [header('x-user', 'a\r\nx-admin: 1')] } }, 502, 'bad_answer'],
    [{ ...ALLOW, okResponse: { headers: [header('x user', 'a')] } }, 502, 'bad_answer'],
    [{ ...ALLOW, errorResponse: {} }, 503, 'unavailable'],
    ['not a CheckResponse', 503, 'unavailable'],
  ];
  for (const [verdict, status, cause] of cases) assertCause(await ask(verdict), status, `external_auth_${cause}`);
  assert.equal(app.requests.length, 0);
});

test('many callers at once each get their own verdict and their own response', async (t) => {
  const { ask, app } = await startAuthorizer(t, overGrpc(), { more: policy('CachePolicy', 'cache', 'app') });
  app.handle = (request, response) =>
    answer(200, { 'Cache-Control': 'max-age=60' }, request.headers['x-user'])(request, response);
  const users = Array.from({ length: 50 }, (_, at) => `user ${at}`);
  const asking = users.map((user) => ask({ ...ALLOW, okResponse: { headers: [header('x-user', user)] } }));
  assert.deepEqual(
    (await Promise.all(asking)).map(({ text }) => text),
    users,
  );
});

test("the call is a span, whose context is in the call's metadata", async (t) => {
  setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1' });
  const collector = await startCollector(t);
  const { ask, nextCheck } = await startAuthorizer(t, overGrpc(), { otlp: collector.url });
  const trace = '4bf92f3577b34da6a3ce929d0e0e4736';
  await ask(ALLOW, { headers: { traceparent: `00-${trace}-00f067aa0ba902b7-01` } });
  const [check] = (await collector.tree(trace)).children[0].children;
  assert.equal(check.name, 'external_auth');
  assert.deepEqual((await nextCheck()).metadata.traceparent, [`00-${trace}-${check.children[0].id}-01`]);
});
