import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { test } from 'node:test';
import { authorityConfigMap, certificate } from '../../../support/certificates.ts';
import { listen } from '../../../support/http.ts';
import { connectHttp2, sendHttp2 } from '../../../support/http2.ts';
import { policy } from '../../../support/manifests.ts';
import { setVariables, startCollector } from '../../services/telemetry/collector.ts';
import { answer } from '../redirect/site.ts';
import { assertCause, overHttp, startSite } from './site.ts';

const valuesLike = ({ headers }, pattern) => Object.entries(headers).filter(([name]) => pattern.test(name));

test('the service gets the method, host, prefixed path and Authorization, and of the rest what is listed', async (t) => {
  const { send, app, auth, checks } = await startSite(t, overHttp({ path: '/check/', allowedHeaders: ['X-Tenant'] }));
  const headers = { Authorization: 'Bearer a', 'X-Tenant': 'b', Cookie: 'c=d', 'X-Original-URL': 'http://elsewhere/' };
  assert.equal((await send('/a/./b?c=%2F', { method: 'PUT', headers, body: 'text' })).text, 'app');
  const { method, url, text, headers: sent } = auth.last();
  assert.deepEqual([method, url, text], ['PUT', '/check/a/b?c=%2F', '']);
  assert.deepEqual(sent, {
    host: 'app.test',
    authorization: 'Bearer a',
    'content-length': '0',
    'x-tenant': 'b',
    'x-forwarded-for': '127.0.0.1',
    'x-forwarded-proto': 'http',
    'x-forwarded-host': 'app.test',
    'x-forwarded-method': 'PUT',
    'x-forwarded-uri': '/a/b?c=%2F',
    'x-original-method': 'PUT',
    'x-original-url': 'http://app.test/a/b?c=%2F',
    'x-original-uri': '/a/b?c=%2F',
    'x-real-ip': '127.0.0.1',
    'x-auth-request-redirect': '/a/b?c=%2F',
    'x-request-id': app.last().headers['x-request-id'],
  });
  assert.deepEqual([app.last().url, app.last().text, app.last().headers.cookie], ['/a/b?c=%2F', 'text', 'c=d']);
  await send('/');
  assert.equal(auth.last().headers['content-length'], '0');
  assert.deepEqual([checks('allowed'), auth.sockets.size], [2, 1]);
});

test('a path that the service and the backend could read differently is refused', async (t) => {
  const { send, auth } = await startSite(t, overHttp({ path: '/check' }));
  for (const path of ['/..%2Fping', '/open/%2e%2e%2fadmin', '/open/..%5Cadmin'])
    assertCause(await send(path), 400, 'bad_request');
  assert.equal(auth.requests.length, 0);
});

test('a listed header comes from the service or not at all, in any spelling', async (t) => {
  const { send, app, auth } = await startSite(t, overHttp({ allowedResponseHeaders: ['X-User', 'X-Groups'] }));
  auth.handle = answer(200, { 'X-User': 'ann', 'X-Unlisted': 'a' });
  await send('/', { headers: { 'X-User': ['root', 'root'], X_User: 'root', 'X.User': 'root', 'X-Groups': 'admin' } });
  assert.deepEqual(valuesLike(app.last(), /user|groups|unlisted/), [['x-user', 'ann']]);
});

for (const maxSize of [0, 100]) {
  test(`nor can it come in a trailer, with a maxSize of ${maxSize}`, async (t) => {
    const filter = overHttp({ allowedResponseHeaders: ['X-User'] }, { forwardBody: { maxSize } });
    const { port, app } = await startSite(t, filter);
    const trailers = { 'x-user': 'root', x_user: 'root', 'x-sum': '1' };
    await sendHttp2(connectHttp2(t, port()), { ':method': 'POST' }, { body: 'text', trailers });
    assert.deepEqual([app.last().text, { ...app.last().message.trailers }], ['text', { 'x-sum': '1' }]);
  });
}

test("with no list every header is copied but those about the service's own response", async (t) => {
  const remove = { type: 'RequestHeaderModifier', requestHeaderModifier: { remove: ['X-Groups'] } };
  const { send, app, auth } = await startSite(t, [remove, overHttp()]);
  const given = {
    'X-User': 'ann',
    Host: 'other',
    'Content-Type': 'text/html',
    'X-Envoy-Auth-Headers-To-Remove': 'X-Key',
  };
  auth.handle = answer(200, given, 'welcome');
  const headers = { 'Content-Type': 'a/b', x_user: 'root', X_Groups: 'admin', 'X-Key': 'secret' };
  await send('/', { method: 'POST', headers, body: 'text' });
  assert.deepEqual(Object.fromEntries(valuesLike(app.last(), /user|groups|key|envoy|^host|^content/)), {
    host: 'app.test',
    'content-type': 'a/b',
    'content-length': '4',
    'x-user': 'ann',
  });
});

test("a refusal reaches the client with the service's status, headers and body", async (t) => {
  const { send, app, auth, checks } = await startSite(t, overHttp());
  const page = 'x'.repeat(1 << 20);
  for (const status of [302, 401, 403, 429]) {
    const headers = { Location: '/login', 'WWW-Authenticate': 'Basic', 'Set-Cookie': ['a=1', 'b=2'] };
    auth.handle = answer(status, headers, page);
    const response = await send('/');
    assertCause(response, status, 'external_auth_denied');
    const {
      location,
      'www-authenticate': challenge,
      'set-cookie': cookies,
      'cache-control': control,
    } = response.headers;
    assert.deepEqual([location, challenge, cookies, control], ['/login', 'Basic', ['a=1', 'b=2'], 'no-store']);
    assert.ok(response.text === page);
  }
  assert.deepEqual([app.requests.length, checks('denied')], [0, 4]);
});

test('only 200 allows, and another success is not passed off as one', async (t) => {
  const { send, app, auth } = await startSite(t, overHttp());
  for (const status of [201, 202, 204]) {
    auth.handle = answer(status);
    const response = await send('/');
    assertCause(response, 403, 'external_auth_denied');
    assert.match(response.text, new RegExp(`answered ${status}, and only 200 allows`));
  }
  assert.equal(app.requests.length, 0);
});

test('a refusal comes before 100 Continue, and the service sends the client no 1xx', async (t) => {
  const { port, auth } = await startSite(t, overHttp());
  auth.handle = (_request, response) => {
    response.writeEarlyHints({ link: '</a>; rel=preload' });
    response.writeHead(401).end();
  };
  const headers = { Expect: '100-continue', 'Content-Length': 4 };
  const request = http.request({ host: '127.0.0.1', port: port(), method: 'POST', headers, agent: false });
  t.after(() => request.destroy());
  const interim = [];
  request.on('information', ({ statusCode }) => interim.push(statusCode)).on('error', () => {});
  const [response] = await once(request, 'response');
  assert.deepEqual([response.statusCode, interim], [401, []]);
});

test('a gRPC client is given a refusal as its own status', async (t) => {
  const { port, auth } = await startSite(t, overHttp());
  const session = connectHttp2(t, port());
  for (const [status, code] of [
    [302, '16'],
    [401, '16'],
    [403, '7'],
    [500, '14'],
  ]) {
    auth.handle = answer(status, {}, 'no');
    const { headers, text } = await sendHttp2(session, { ':method': 'POST', 'content-type': 'application/grpc' });
    assert.deepEqual([headers[':status'], headers['grpc-status'], text], [200, code, '']);
  }
});

test('a renewed session cookie reaches its own client, and is not stored with a public response', async (t) => {
  const { send, app, auth } = await startSite(t, overHttp(), { more: policy('CachePolicy', 'cache', 'app') });
  app.handle = answer(200, { 'Cache-Control': 'public, max-age=60' });
  auth.handle = answer(200, { 'Set-Cookie': 'session=ann' });
  const { headers } = await send('/');
  assert.deepEqual([headers['set-cookie'], headers['cache-control']], [['session=ann'], 'public, max-age=60, private']);
  auth.handle = answer(200);
  const next = (await send('/')).headers;
  assert.deepEqual(
    [next['set-cookie'], next['cache-control'], app.requests.length],
    [undefined, 'public, max-age=60', 1],
  );
});

test('a CORS filter that is listed first answers preflights and marks refusals', async (t) => {
  const cors = { type: 'CORS', cors: { allowOrigins: ['https://a.test'] } };
  const { send, auth } = await startSite(t, [cors, overHttp()]);
  auth.handle = answer(401);
  const headers = { Origin: 'https://a.test', 'Access-Control-Request-Method': 'GET' };
  assert.equal((await send('/', { method: 'OPTIONS', headers })).status, 204);
  const refused = await send('/', { headers });
  assert.deepEqual([refused.status, refused.headers['access-control-allow-origin']], [401, 'https://a.test']);
});

test('a rate limit can count by a header that the service sets', async (t) => {
  const spec = { entries: [{ key: 'user', header: 'X-User' }], limit: { tokens: 1, per: '1h' } };
  const more = policy('RateLimitDescriptor', 'quota', 'app', spec);
  const { send, auth } = await startSite(t, overHttp({ allowedResponseHeaders: ['X-User'] }), { more });
  const statuses = [];
  for (const [user, claimed] of [
    ['ann', 'a'],
    ['ann', 'b'],
    ['bob', 'a'],
  ]) {
    auth.handle = answer(200, { 'X-User': user });
    statuses.push((await send('/', { headers: { 'X-User': claimed } })).status);
  }
  assert.deepEqual(statuses, [200, 429, 200]);
});

test('the call is a span in the trace, which the service can continue', async (t) => {
  setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1' });
  const collector = await startCollector(t);
  const { send, auth } = await startSite(t, overHttp(), { otlp: collector.url });
  const outline = ({ kind, name, children }) => [kind, name, ...children.map(outline)];
  async function hopOf(status) {
    const trace = String(status).padStart(32, '0');
    auth.handle = answer(status);
    await send('/', { headers: { traceparent: `00-${trace}-00f067aa0ba902b7-01` } });
    return (await collector.tree(trace)).children[0];
  }

  const hop = await hopOf(200);
  const call = ['internal', 'external_auth', ['client', 'GET']];
  assert.deepEqual(outline(hop), ['internal', 'hop default/app', call, ['client', 'GET']]);
  const [check] = hop.children;
  assert.equal(auth.last().headers.traceparent, `00-${check.traceId}-${check.children[0].id}-01`);
  assert.deepEqual(check.attributes, {
    'hopgate.external_auth.service': 'default/auth:80',
    'hopgate.external_auth.outcome': 'allowed',
  });
  const [denied] = (await hopOf(401)).children;
  assert.deepEqual([denied.attributes['hopgate.external_auth.outcome'], denied.failed], ['denied', false]);
  const [failed] = (await hopOf(500)).children;
  assert.deepEqual([failed.attributes['hopgate.external_auth.reason'], failed.failed], ['status 500', true]);
});

test('a BackendTLSPolicy secures the call, and a service under another name approves nothing', async (t) => {
  const authority = certificate('authority');
  const { cert, key } = certificate('auth.test', { issuer: authority });
  const server = await listen(t, https.createServer({ cert, key }, answer(200)));
  for (const [hostname, status] of Object.entries({ 'auth.test': 200, 'other.test': 503 })) {
    const validation = { hostname, caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'ca' }] };
    const tls = {
      apiVersion: 'gateway.networking.k8s.io/v1',
      kind: 'BackendTLSPolicy',
      metadata: { name: 'auth', namespace: 'default' },
      spec: { targetRefs: [{ group: '', kind: 'Service', name: 'auth' }], validation },
    };
    const more = [tls, authorityConfigMap('ca', authority)];
    const { send } = await startSite(t, overHttp(), { authPort: server.port, more });
    assert.equal((await send('/')).status, status);
  }
});
