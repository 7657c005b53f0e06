import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import https from 'node:https';
import { describe, test } from 'node:test';
import tls from 'node:tls';
import { authorityConfigMap, certificate, tlsSecret } from '../../../support/certificates.ts';
import { startGateway } from '../../../support/gateway.ts';
import { listen, startBackend } from '../../../support/http.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { connect, record, statuses } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const authority = certificate('authority');
const stranger = certificate('stranger');
const [a, b, renewed] = ['a.test', 'b.test', 'renewed'].map((name) =>
  certificate(name, {
    issuer: authority,
    altNames: [`DNS:${name === 'renewed' ? 'a.test' : name}`, 'URI:spiffe://test/app'],
  }),
);
const outsider = certificate('outsider', { issuer: stranger });
const CA_REFS = [{ group: '', kind: 'ConfigMap', name: 'authority' }];

function listener(name, hostname, ...secrets) {
  return {
    name,
    port: 443,
    protocol: 'HTTPS',
    hostname,
    tls: { certificateRefs: secrets.map((secret) => ({ name: secret })) },
  };
}

async function app(t) {
  return [route('app'), service('app', (await startBackend(t)).port)];
}

async function handshake(t, options) {
  const socket = tls.connect({ host: '127.0.0.1', ca: authority.cert, ...options });
  t.after(() => socket.destroy());
  await once(socket, 'secureConnect');
  return Object.assign(record(socket), { shown: socket.getPeerCertificate().subject?.CN });
}

const fetchAs = (edge, host, options) =>
  edge.send('/', { listener: 443, headers: { host }, tls: { ca: authority.cert, servername: 'a.test', ...options } });

describe('TLS', { concurrency: true }, () => {
  test("SNI picks the listener and its certificate, and another listener's host gets 421", async (t) => {
    const listeners = [listener('a', 'a.test', 'a'), listener('rest', '*.test', 'a', 'b')];
    const edge = await startGateway(t, [gateway(listeners), tlsSecret('a', a), tlsSecret('b', b), await app(t)]);
    const port = edge.port(443);
    for (const servername of ['a.test', 'b.test'])
      assert.equal((await handshake(t, { port, servername })).shown, servername);
    await assert.rejects(handshake(t, { port, servername: 'other.example', rejectUnauthorized: false }));
    const replies = await Promise.all(['A.test.:443', 'b.test', 'other.example'].map((host) => fetchAs(edge, host)));
    assert.deepEqual(
      replies.map(({ status }) => status),
      [200, 421, 404],
    );
  });

  test('a resumed session is served as the first one was', async (t) => {
    const edge = await startGateway(t, [gateway([listener('a', 'a.test', 'a')]), tlsSecret('a', a), await app(t)]);
    const options = { port: edge.port(443), servername: 'a.test', maxVersion: 'TLSv1.2' };
    const resumed = await handshake(t, { ...options, session: (await handshake(t, options)).socket.getSession() });
    assert.equal(resumed.socket.isSessionReused(), true);
    resumed.write('GET / HTTP/1.0\r\nHost: a.test\r\n\r\n');
    assert.deepEqual(statuses(await resumed.ended), [200]);
  });

  test('a client that leaves after an upload of several records cancels the upstream request', async (t) => {
    const backend = await startBackend(t, (request) => request.resume());
    const resources = [
      gateway([listener('a', undefined, 'a')]),
      tlsSecret('a', a),
      route('app'),
      service('app', backend.port),
    ];
    const edge = await startGateway(t, resources);
    const client = await handshake(t, { port: edge.port(443), servername: 'a.test' });
    client.write(`POST / HTTP/1.1\r\nHost: a.test\r\nContent-Length: 100000\r\n\r\n${'a'.repeat(100_000)}`);
    await once((await once(backend, 'request'))[0], 'end');
    client.socket.destroy();
    await eventually(() => backend.sockets.size === 0);
  });

  test('ALPN survives a repeated hello', async (t) => {
    const edge = await startGateway(t, [gateway([listener('a', 'a.test', 'a')]), tlsSecret('a', a)]);
    // The first key share is for a group that the server does not have.
    const options = { servername: 'a.test', ALPNProtocols: ['h2'], ecdhCurve: 'ffdhe4096:X25519' };
    assert.equal((await handshake(t, { port: edge.port(443), ...options })).socket.alpnProtocol, 'h2');
  });

  test('a new certificate serves new connections while open ones go on', async (t) => {
    const rest = [gateway([listener('a', undefined, 'a')]), await app(t)];
    const edge = await startGateway(t, [rest, tlsSecret('a', a)]);
    const options = { port: edge.port(443), servername: 'a.test' };
    const before = await handshake(t, options);
    before.write('GET / HTTP/1.1\r\nHost: a.test\r\n\r\n');
    await before.until(/ok/);
    await edge.apply([rest, tlsSecret('a', renewed)]);
    assert.equal((await handshake(t, options)).shown, 'renewed');
    assert.equal((await handshake(t, { port: options.port, rejectUnauthorized: false })).shown, 'renewed');
    before.write('GET / HTTP/1.1\r\nHost: a.test\r\nConnection: close\r\n\r\n');
    assert.deepEqual(statuses(await before.ended), [200, 200]);
  });

  test('client certificates are required, or only asked for', async (t) => {
    const rest = [tlsSecret('a', a), authorityConfigMap('authority', authority), await app(t)];
    const checking = (mode) =>
      gateway([listener('a', undefined, 'a')], {
        tls: { frontend: { default: { validation: { caCertificateRefs: CA_REFS, mode } } } },
      });
    const edge = await startGateway(t, [checking('AllowInsecureFallback'), rest]);
    const der = Buffer.from(new X509Certificate(b.cert).raw);
    der[der.length - 1] ^= 1;
    const badlySigned = { key: b.key, cert: new X509Certificate(der).toString() };
    for (const shown of [b, outsider, badlySigned, {}]) {
      assert.equal((await fetchAs(edge, 'a.test', shown)).status, 200);
    }
    const admittedEarlier = await handshake(t, { port: edge.port(443), servername: 'a.test' });

    await edge.apply([checking('AllowValidOnly'), rest]);
    assert.equal((await fetchAs(edge, 'a.test', b)).status, 200);
    for (const shown of [outsider, badlySigned, {}]) await assert.rejects(fetchAs(edge, 'a.test', shown));
    await admittedEarlier.ended;
  });

  test('rubbish and silence in place of a handshake close that connection alone', async (t) => {
    const edge = await startGateway(t, [gateway([listener('a', undefined, 'a')]), tlsSecret('a', a), await app(t)], {
      limits: { headerTimeout: 1500 },
    });
    const [rubbish, silent] = [await connect(t, edge.port(443)), await connect(t, edge.port(443))];
    rubbish.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await Promise.all([rubbish.ended, silent.ended]);
    assert.equal((await fetchAs(edge, 'a.test')).status, 200);
  });

  test('the PROXY protocol comes before the handshake', async (t) => {
    const backend = await startBackend(t);
    const resources = [
      gateway([listener('a', undefined, 'a')]),
      tlsSecret('a', a),
      route('app'),
      service('app', backend.port),
    ];
    const edge = await startGateway(t, resources, { edge: { proxyProtocol: true } });
    const { socket } = await connect(t, edge.port(443));
    socket.removeAllListeners('data').write('PROXY TCP4 192.0.2.7 192.0.2.1 1 443\r\n');
    const client = await handshake(t, { socket, servername: 'a.test' });
    client.write('GET / HTTP/1.0\r\nHost: a.test\r\n\r\n');
    await client.ended;
    const { 'x-forwarded-for': address, 'x-forwarded-proto': scheme } = backend.requests[0].headers;
    assert.deepEqual([address, scheme], ['192.0.2.7', 'https']);
  });

  test("a backend's certificate is checked, afresh when the policy changes, and ours is shown", async (t) => {
    const options = { ...a, ca: authority.cert, requestCert: true };
    const backend = await listen(
      t,
      https.createServer(options, ({ socket }, response) =>
        response.end(`${socket.servername} ${socket.getPeerCertificate().subject.CN}`),
      ),
    );
    const resources = (validation, trusted = authority) => [
      gateway(undefined, { tls: { backend: { clientCertificateRef: { name: 'b' } } } }),
      [tlsSecret('b', b), authorityConfigMap('authority', trusted), route('app'), service('app', backend.port)],
      {
        apiVersion: 'gateway.networking.k8s.io/v1',
        kind: 'BackendTLSPolicy',
        metadata: { name: 'app', namespace: 'default' },
        spec: {
          targetRefs: [{ group: '', kind: 'Service', name: 'app' }],
          validation: { caCertificateRefs: CA_REFS, ...validation },
        },
      },
    ];
    const edge = await startGateway(t, resources({ hostname: 'a.test' }));
    assert.equal((await edge.send('/')).text, 'a.test b.test');
    for (const [validation, trusted, status] of [
      [{ hostname: 'a.test' }, stranger, 502],
      [{ hostname: 'other.test' }, authority, 502],
      [{ hostname: 'other.test', subjectAltNames: [{ type: 'URI', uri: 'spiffe://test/app' }] }, authority, 200],
      [{ hostname: 'a.test', subjectAltNames: [{ type: 'URI', uri: 'spiffe://test/other' }] }, authority, 502],
      [{ hostname: 'other.test', subjectAltNames: [{ type: 'Hostname', hostname: 'a.test' }] }, authority, 200],
    ]) {
      await edge.apply(resources(validation, trusted));
      assert.equal((await edge.send('/')).status, status, JSON.stringify(validation));
    }
  });
});
