import assert from 'node:assert/strict';
import { once } from 'node:events';
import https from 'node:https';
import { test } from 'node:test';
import tls from 'node:tls';
import { authorityConfigMap, certificate, tlsSecret } from '../../../support/certificates.ts';
import { startGateway } from '../../../support/gateway.ts';
import { listen } from '../../../support/http.ts';
import { gateway, route, service } from '../../../support/manifests.ts';

const root = certificate('root');
const intermediate = certificate('intermediate', { issuer: root, isAuthority: true });
const CA_REFS = [{ group: '', kind: 'ConfigMap', name: 'authority' }];
const listener = (names, hostname) => ({
  name: hostname ?? 'any',
  port: 443,
  protocol: 'HTTPS',
  hostname,
  tls: { certificateRefs: names.map((name) => ({ name })) },
});
const ALL = {
  wildcard: certificate('wildcard', { issuer: root, altNames: ['DNS:*.app.test'] }),
  'wildcard-rsa': certificate('wildcard-rsa', { issuer: root, altNames: ['DNS:*.app.test'], rsa: true }),
  'own-rsa': certificate('own-rsa', { issuer: root, altNames: ['DNS:a.app.test'], rsa: true }),
  own: certificate('own', { issuer: root, altNames: ['DNS:a.app.test'] }),
  single: certificate('single', { issuer: root, altNames: ['DNS:b.app.test'], rsa: true }),
};

/** Gives a function that tells which certificate a client is shown. */
async function startEdge(t, listeners) {
  const edge = await startGateway(t, [
    gateway(listeners),
    Object.entries(ALL).map(([name, pair]) => tlsSecret(name, pair)),
  ]);
  return async (servername, sigalgs, maxVersion) => {
    const socket = tls.connect({
      host: '127.0.0.1',
      port: edge.port(443),
      servername,
      sigalgs,
      maxVersion,
      rejectUnauthorized: false,
      ALPNProtocols: ['h2'],
    });
    await once(socket, 'secureConnect');
    const [protocol, { subject }] = [socket.alpnProtocol, socket.getPeerCertificate()];
    socket.destroy();
    assert.equal(protocol, 'h2');
    return subject.CN;
  };
}

test("a name's own certificate comes before a wildcard, in a type of key that the client can verify", async (t) => {
  const shown = await startEdge(t, [listener(Object.keys(ALL))]);
  for (const version of ['TLSv1.2', 'TLSv1.3']) {
    for (const [name, expected] of [
      ['a.app.test', 'own'],
      ['c.app.test', 'wildcard'],
      [undefined, 'wildcard'],
    ]) {
      assert.equal(await shown(name, 'ECDSA+SHA256', version), expected);
      assert.equal(await shown(name, 'RSA-PSS+SHA256', version), `${expected}-rsa`);
    }
    assert.equal(await shown('b.app.test', undefined, version), 'single');
  }
});

test("a default certificate with another type of key does not stand in for a listener's own", async (t) => {
  const shown = await startEdge(t, [listener(['own']), listener(['single'], 'b.app.test')]);
  assert.deepEqual([await shown('b.app.test'), await shown('other.test')], ['single', 'own']);
});

test("an intermediate alone vouches for clients and backends, and the backend learns the client's names", async (t) => {
  const seen = [];
  const secure = https.createServer(certificate('app.test', { issuer: intermediate }), (request, response) =>
    response.end(String(seen.push(request.headers))),
  );
  const backendTls = {
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: 'BackendTLSPolicy',
    metadata: { name: 'app', namespace: 'default' },
    spec: {
      targetRefs: [{ group: '', kind: 'Service', name: 'app' }],
      validation: { hostname: 'app.test', caCertificateRefs: CA_REFS },
    },
  };
  const edge = await startGateway(t, [
    gateway([listener(['edge'], 'edge.test')], {
      tls: { frontend: { default: { validation: { caCertificateRefs: CA_REFS } } } },
    }),
    [tlsSecret('edge', certificate('edge.test', { issuer: root })), authorityConfigMap('authority', intermediate)],
    [route('app'), service('app', (await listen(t, secure)).port), backendTls],
  ]);
  const headers = { Host: 'edge.test', 'SSL-Client-Subject-DN': 'CN=root' };
  const ask = (pair) =>
    edge.send('/', { listener: 443, headers, tls: { ca: root.cert, servername: 'edge.test', ...pair } });
  assert.equal((await ask(certificate('ada', { issuer: intermediate, subject: '/O=Acme, Inc./CN=Zoë' }))).status, 200);
  const names = ['verify', 'subject-dn', 'issuer-dn'].map((name) => seen[0][`ssl-client-${name}`]);
  assert.deepEqual(names, ['SUCCESS', 'CN=Zo\\C3\\AB,O=Acme\\, Inc.', 'CN=intermediate']);
  await assert.rejects(ask(certificate('eve', { issuer: root })));
});
