// What an operator needs of a log line: which rule, how many retries, what went wrong, and whose request it was.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import { test } from 'node:test';
import { log } from '../../../../gateway/services/log.ts';
import { authorityConfigMap, certificate } from '../../../support/certificates.ts';
import { startGateway } from '../../../support/gateway.ts';
import { listen, startBackend } from '../../../support/http.ts';
import { connectHttp2 } from '../../../support/http2.ts';
import { backendPolicy, CREDENTIAL, gateway, policy, route, secret, service } from '../../../support/manifests.ts';
import { daily } from '../../../support/rate-limit.ts';
import { startRawBackend } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';
import { capture } from './story.ts';

async function start(t, resources, { format, ...options } = {}) {
  const output = capture();
  const telemetry = { output, env: { HOPGATE_ACCESS_LOG_FORMAT: format } };
  const started = await startGateway(t, [gateway(), resources], { accessLog: true, telemetry, ...options });
  let read = 0;
  async function next() {
    await eventually(() => output.lines().length > read);
    return format ? output.lines()[read++] : JSON.parse(output.lines()[read++]);
  }
  return { ...started, next, logOf: (...request) => started.send(...request).then(next) };
}

const rule = (path, rest = {}) => ({
  matches: [{ path }],
  backendRefs: [{ name: 'app', port: 80 }],
  ...rest,
});

test('a hop has its rule by name, or by its position in the manifest', async (t) => {
  const { port } = await startBackend(t);
  const rules = [
    rule({ type: 'RegularExpression', value: '(' }),
    rule({ value: '/named' }, { name: 'checkout' }),
    rule({ value: '/third' }),
  ];
  const { logOf } = await start(t, [route('app', { rules }), service('app', port)], { allowProblems: true });
  assert.equal((await logOf('/named')).hops[0].rule, 'checkout');
  assert.equal((await logOf('/third')).hops[0].rule, '2');
});

test("a hop counts its rule's retries", async (t) => {
  const statuses = [503, 503, 200, 200];
  const { port } = await startBackend(t, (_request, response) => response.writeHead(statuses.shift()).end());
  const retry = { codes: [503], attempts: 3, backoff: '1ms' };
  const { logOf } = await start(t, [route('app', { retry }), service('app', port)]);
  assert.equal((await logOf('/')).hops[0].retries, 2);
  assert.equal((await logOf('/')).hops[0].retries, undefined);
});

test('a request that is sent again after its connection closed counts as a retry', async (t) => {
  const { port } = await startRawBackend(t, (peer, _head, count) =>
    count === 1 ? peer.write('HTTP/1.1 204 No Content\r\n\r\n') : peer.socket.end(),
  );
  const { logOf } = await start(t, [route('app'), service('app', port)]);
  await logOf('/');
  const { status, hops } = await logOf('/');
  assert.deepEqual([status, hops[0].retries], [204, 1]);
});

test('a 502 has the detail that the client got, and a client error has none', async (t) => {
  const { port } = await startRawBackend(t, (peer) => peer.write('HTTP/1.1 200 OK\r\nContent-Length: x\r\n\r\n'));
  const { send, next, logOf } = await start(t, [route('app', { path: '/app' }), service('app', port)]);
  const { text } = await send('/app');
  const { status, cause, detail } = await next();
  assert.deepEqual([status, cause, detail], [502, 'upstream_protocol_error', text.trim()]);
  assert.match(detail, /Content-Length/i);
  assert.equal((await logOf('/nowhere')).detail, undefined);
});

const backendTls = (trusted) => ({
  apiVersion: 'gateway.networking.k8s.io/v1',
  kind: 'BackendTLSPolicy',
  metadata: { name: 'app', namespace: 'default' },
  spec: { targetRefs: [{ group: '', kind: 'Service', name: 'app' }], validation: { hostname: 'app.test', ...trusted } },
});

test('only the log has the reason for a failed handshake', async (t) => {
  const { port } = await startBackend(t);
  const tls = backendTls({ wellKnownCACertificates: 'System' });
  const { send, next } = await start(t, [tls, route('app'), service('app', port)]);
  assert.equal((await send('/')).text, 'The TLS handshake with the backend failed\n');
  assert.match((await next()).detail, /^The TLS handshake with the backend failed: \S/);
});

for (const appProtocol of ['http', 'kubernetes.io/h2c']) {
  test(`the log says that a backend of ${appProtocol} wanted a client certificate`, async (t) => {
    const authority = certificate('authority');
    const own = certificate('app.test', { issuer: authority, altNames: ['DNS:app.test'] });
    const { port } = await listen(t, createSecureServer({ ...own, requestCert: true, allowHTTP1: true }));
    const app = service('app', port);
    app[0].spec.ports[0].appProtocol = appProtocol;
    const tls = backendTls({ caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'ca' }] });
    const { logOf } = await start(t, [tls, authorityConfigMap('ca', authority), route('app'), app]);
    assert.match((await logOf('/')).detail, /alert certificate required$/);
  });
}

test('a body that the backend breaks off has its cause, over either protocol', async (t) => {
  const responses = [];
  const backend = await startBackend(t, (_request, response) => responses.push(response) && response.write('half'));
  const { open, port, next } = await start(t, [route('app'), service('app', backend.port)]);
  const overHttp2 = async () => {
    const stream = connectHttp2(t, port()).request({ ':path': '/' });
    await once(stream, 'response');
    return stream;
  };
  for (const begin of [() => open('/'), overHttp2]) {
    (await begin()).on('error', () => {}).resume();
    responses.pop().destroy();
    const { status, ending, cause, detail } = await next();
    assert.deepEqual([status, ending, cause], [200, 'failed', 'upstream_reset']);
    assert.match(detail, /closed the connection/);
  }
});

test('a key that finds no room for its bucket is refused with a cause of its own, and a warning', async (t) => {
  const warn = t.mock.method(log, 'warn', () => {});
  const { port } = await startBackend(t);
  const limit = { entries: [{ key: 'tenant', header: 'X-Tenant' }], limit: daily(1) };
  const resources = [route('app'), service('app', port), policy('RateLimitDescriptor', 'calls', 'app', limit)];
  const { logOf } = await start(t, resources, { rateLimiter: { maxBuckets: 1 } });
  const causes = [];
  for (const tenant of 'abca') causes.push((await logOf('/', { headers: { 'x-tenant': tenant } })).cause);
  assert.deepEqual(causes, [undefined, undefined, 'rate_limit_overflow', 'rate_limited']);
  const warnings = warn.mock.calls.filter((call) => /overflow bucket/.test(call.arguments[1]));
  assert.deepEqual(
    warnings.map((call) => call.arguments[0].descriptor),
    ['default/calls'],
  );
});

const format = '%RESPONSE_CODE% %REQ(X-Tenant)%';
const forged = { 'x-tenant': 'globex' };

/** An app that hands off to a store, and names the tenant where the path does. */
async function handOff(t, appRule, redirect) {
  const { port } = await startBackend(t, ({ url }, response) => {
    if (url === '/app/acme') response.setHeader('X-Tenant', 'acme');
    if (url.startsWith('/app')) response.setHeader('X-Accel-Redirect', '/files');
    response.end();
  });
  return [
    service('app', port),
    route('app', { path: '/app', ...appRule }),
    route('store', { path: '/files', backend: 'app', internal: true }),
    policy('InternalRedirectPolicy', 'app', 'app', { handoff: {}, ...redirect }),
  ];
}

test("%REQ% logs the tenant that a hand-off names, and never the client's", async (t) => {
  const { logOf } = await start(t, await handOff(t, {}, { copyToRequest: ['X-Tenant'] }), { format });
  assert.equal(await logOf('/app/acme', { headers: forged }), '200 acme');
  assert.equal(await logOf('/app/nobody', { headers: forged }), '200 -');
});

test("%REQ% logs what a route's filter set, although a later hop has the client's value", async (t) => {
  const filters = [
    { type: 'RequestHeaderModifier', requestHeaderModifier: { set: [{ name: 'X-Tenant', value: 'acme' }] } },
  ];
  const { logOf } = await start(t, await handOff(t, { filters }), { format });
  assert.equal(await logOf('/app', { headers: forged }), '200 acme');
});

test("%REQ% logs a verified claim, nothing for a caller who is refused, and no backend's credential", async (t) => {
  const backend = await startBackend(t);
  const key = 'k'.repeat(32);
  const resources = [
    route('app'),
    service('app', backend.port),
    secret('keys', { acme: key }),
    secret('provider', { token: 'hunter2' }, CREDENTIAL),
    backendPolicy('app', { credential: { secretRef: { name: 'provider', key: 'token' }, header: 'X-Plain' } }),
    policy('AccessPolicy', 'app', 'app', {
      apiKeys: { secretRefs: [{ name: 'keys' }] },
      claimsToHeaders: [{ claim: 'sub', header: 'X-Tenant' }],
    }),
  ];
  const { logOf } = await start(t, resources, { format: `${format} %REQ(x-plain)%` });
  assert.equal(await logOf('/', { headers: { ...forged, 'x-api-key': key } }), '200 acme -');
  assert.match(backend.requests[0].headers['x-plain'], /hunter2/);
  assert.equal(await logOf('/', { headers: forged }), '401 - -');
});
