import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { connectHttp2, sendHttp2 } from '../../support/http2.ts';
import { gateway, policy, route, service } from '../../support/manifests.ts';
import { rawExchange } from '../../support/raw.ts';
import { eventually } from '../../support/wait.ts';
import { capture } from '../services/telemetry/story.ts';

const UUID = /^[0-9a-f-]{36}$/;

/** The backend echoes the id under /echo, and has one of its own under /own. All of it may be cached. */
async function start(t, options = {}) {
  const output = capture();
  const backend = await startBackend(t, ({ url, headers }, response) => {
    if (url === '/app/echo') response.setHeader('X-Request-Id', headers['x-request-id']);
    if (url === '/app/own') response.setHeader('X-Request-Id', ['req_backend', 'req_again']);
    response.setHeader('Cache-Control', 'max-age=600').end('ok');
  });
  const resources = [
    gateway(),
    route('app', { path: '/app' }),
    service('app', backend.port),
    policy('CachePolicy', 'app', 'app'),
  ];
  const started = await startGateway(t, resources, { accessLog: true, telemetry: { output, env: {} }, ...options });
  const lines = () => output.lines().map((line) => JSON.parse(line));
  const lineOf = (id) => eventually(() => lines().find(({ request_id }) => request_id === id) ?? false);
  return { ...started, backend, lineOf };
}

for (const path of ['/app/none', '/app/echo', '/app/own']) {
  test(`${path}: a miss and a hit each return the id of their own log line`, async (t) => {
    const { send, backend, lineOf } = await start(t);
    const missed = (await send(path, { headers: { 'x-request-id': 'forged' } })).headers['x-request-id'];
    const hit = (await send(path)).headers['x-request-id'];
    assert.deepEqual(
      backend.requests.map(({ headers }) => headers['x-request-id']),
      [missed],
    );
    assert.match(hit, UUID);
    assert.notEqual(hit, missed);
    assert.equal((await lineOf(missed)).upstream_request_id, path === '/app/own' ? 'req_backend' : undefined);
    const { hops, upstream_request_id } = await lineOf(hit);
    assert.deepEqual([hops[0].cache, upstream_request_id], ['hit', undefined]);
  });
}

test("the gateway's own errors return it, also for a request that cannot be parsed", async (t) => {
  const { send, port, lineOf } = await start(t);
  assert.equal((await lineOf((await send('/nowhere')).headers['x-request-id'])).cause, 'no_route');
  const [, id] = /\r\nX-Request-Id: (\S+)\r\n/.exec(await rawExchange(t, port(), 'GET /a b c\r\n\r\n'));
  assert.equal((await lineOf(id)).cause, 'bad_request');
});

test('HTTP/2 returns it, and so does a gRPC error', async (t) => {
  const { port, lineOf } = await start(t);
  const session = connectHttp2(t, port());
  const plain = await sendHttp2(session, { ':path': '/app/own' });
  assert.equal((await lineOf(plain.headers['x-request-id'])).protocol, 'HTTP/2');
  const call = await sendHttp2(session, { ':method': 'POST', ':path': '/a.B/C', 'content-type': 'application/grpc' });
  assert.equal(call.headers['grpc-status'], '12');
  assert.equal((await lineOf(call.headers['x-request-id'])).path, '/a.B/C');
});

test("a trusted proxy's id comes back", async (t) => {
  const { send } = await start(t, { edge: { trustedProxies: 1 } });
  assert.equal((await send('/app/own', { headers: { 'x-request-id': 'lb-1' } })).headers['x-request-id'], 'lb-1');
});
