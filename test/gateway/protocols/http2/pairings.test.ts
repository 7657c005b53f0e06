import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import { describe, test } from 'node:test';
import { authorityConfigMap, certificate, tlsSecret } from '../../../support/certificates.ts';
import { startGateway } from '../../../support/gateway.ts';
import { listen, open, startBackend } from '../../../support/http.ts';
import { connectHttp2, H2C, sendHttp2, startHttp2Backend } from '../../../support/http2.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';

const authority = certificate('authority');
const identity = certificate('a.test', { issuer: authority });
const tls = { ca: authority.cert, servername: 'a.test' };
const LISTENERS = [
  { name: 'http', port: 80, protocol: 'HTTP' },
  { name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'edge' }] } },
];
const BACKEND_TLS = {
  apiVersion: 'gateway.networking.k8s.io/v1',
  kind: 'BackendTLSPolicy',
  metadata: { name: 'app', namespace: 'default' },
  spec: {
    targetRefs: [{ group: '', kind: 'Service', name: 'app' }],
    validation: { hostname: 'a.test', caCertificateRefs: [{ group: '', kind: 'ConfigMap', name: 'authority' }] },
  },
};

const BACKENDS = {
  'HTTP/1.1': async (t, handler) => service('app', (await startBackend(t, handler)).port),
  h2c: async (t, handler) => service('app', (await startHttp2Backend(t, handler)).port, H2C),
  TLS: async (t, handler) => [
    service('app', (await listen(t, https.createServer(identity, handler))).port),
    BACKEND_TLS,
    authorityConfigMap('authority', authority),
  ],
  h2: async (t, handler) => [
    service('app', (await listen(t, http2.createSecureServer(identity, handler))).port, H2C),
    BACKEND_TLS,
    authorityConfigMap('authority', authority),
  ],
};

function http1Client(listener, extra) {
  return (_t, edge) => ({
    send: (path, { headers, ...options } = {}) =>
      edge.send(path, { listener, ...extra, ...options, headers: { host: 'a.test', ...headers } }),
    open: (path) => open(edge.port(listener), path, { ...extra, headers: { host: 'a.test' } }),
  });
}

function http2Client(listener, extra) {
  return (t, edge) => {
    const session = connectHttp2(t, edge.port(listener), extra);
    const head = (path, method = 'GET') => ({ ':path': path, ':method': method, ':authority': 'a.test' });
    return {
      send: (path, { method, headers, body } = {}) =>
        sendHttp2(session, { ...head(path, method), ...headers }, { body }),
      open: async (path) => session.request(head(path)),
    };
  };
}

const CLIENTS = {
  'HTTP/1.1': http1Client(80),
  'HTTP/1.1 over TLS': http1Client(443, { tls }),
  h2c: http2Client(80),
  h2: http2Client(443, { tls }),
};

const upload = randomBytes(1_500_000);

for (const [clientName, startClient] of Object.entries(CLIENTS)) {
  describe(`from ${clientName}`, { concurrency: true }, () => {
    for (const [backendName, startApp] of Object.entries(BACKENDS)) {
      test(`to ${backendName}`, async (t) => {
        const held = [];
        const app = await startApp(t, (request, response) => {
          if (request.url === '/echo') return request.pipe(response);
          if (request.url === '/held') return held.push(response) && response.write('part');
          if (request.url === '/deny') return response.writeHead(403).end('no');
          const { host, ':authority': named = host, 'x-bytes': bytes, 'x-added': added, cookie } = request.headers;
          response.setHeader('set-cookie', ['a=1', 'b=2']);
          response.setHeader('x-bytes', bytes ?? '');
          response.end(Buffer.from(JSON.stringify({ url: request.url, named, added, cookie })));
        });
        const filters = [
          { type: 'RequestHeaderModifier', requestHeaderModifier: { add: [{ name: 'X-Added', value: 'yes' }] } },
        ];
        const limit = policy('RateLimitDescriptor', 'limit', 'app', { limit: { tokens: 6, per: '24h' } });
        const edge = await startGateway(t, [
          gateway(LISTENERS),
          tlsSecret('edge', identity),
          route('app', { filters }),
          limit,
          app,
        ]);
        const client = startClient(t, edge);

        const plain = await client.send('/a/../b?c=%2f', { headers: { 'x-bytes': 'caf\xe9', cookie: ['k=1', 'l=2'] } });
        assert.deepEqual(JSON.parse(plain.text), {
          url: '/b?c=%2f',
          named: 'a.test',
          added: 'yes',
          cookie: 'k=1; l=2',
        });
        assert.deepEqual([plain.headers['set-cookie'], plain.headers['x-bytes']], [['a=1', 'b=2'], 'caf\xe9']);
        const head = await client.send('/', { method: 'HEAD' });
        assert.deepEqual([head.status, head.text], [200, '']);
        assert.ok((await client.send('/echo', { method: 'POST', body: upload })).body.equals(upload));
        assert.equal((await client.send('/deny', { method: 'POST', body: upload.subarray(0, 100_000) })).status, 403);

        const broken = await client.open('/held');
        await once(broken, 'data');
        held[0].destroy(new Error('The backend broke'));
        await assert.rejects(broken.toArray());

        const left = await client.open('/held');
        await once(left, 'data');
        left.destroy();
        await once(held[1], 'close');

        assert.equal((await client.send('/')).status, 429);
        await eventually(() => edge.metric('hopgate_upstream_active_requests') === 0);
      });
    }
  });
}
