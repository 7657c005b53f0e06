import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { Agent } from 'node:https';
import { test } from 'node:test';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { open } from '../support/http.ts';
import {
  applyDownloads,
  asTenant,
  expectCondition,
  gatewayWith,
  ONE_POD,
  onEveryPod,
  readyPods,
  routeTo,
} from './support/gateways.ts';
import { createNamespace, until } from './support/kubectl.ts';
import { startTraffic } from './support/traffic.ts';

const HOST = 'shop.test';
const CHALLENGE = '/.well-known/acme-challenge/token';

// The test does what cert-manager does for an annotated Gateway with an HTTP-01 issuer, in the same order.
test('a certificate that is issued after its Gateway exists, and then renewed', async (t) => {
  const namespace = await createNamespace(t, 'certificates');
  const listeners = [
    { name: 'http', port: 80, protocol: 'HTTP' },
    { name: 'https', port: 443, protocol: 'HTTPS', hostname: HOST, tls: { certificateRefs: [{ name: 'shop-tls' }] } },
  ];
  await namespace.apply(gatewayWith('hopgate', { ...ONE_POD, replicas: 2 }, { listeners }));
  const plain = await applyDownloads(namespace);
  const pods = async () =>
    (await readyPods(namespace, 'hopgate')).map(({ metadata, status }) => [
      metadata.uid,
      status.containerStatuses[0].restartCount,
    ]);
  const firstPods = await pods();
  const plainTraffic = startTraffic(t, plain, { clients: 2 });

  const issuer = certificate('issuer');
  const secure = { port: 443, tls: { ca: issuer.cert, servername: HOST } };
  const headers = { ...asTenant('acme').headers, host: HOST };
  async function issue() {
    const issued = certificate(HOST, { issuer });
    const secret = tlsSecret('shop-tls', issued);
    secret.metadata.annotations = { 'cert-manager.io/certificate-name': 'shop-tls' };
    secret.data['ca.crt'] = btoa(issuer.cert);
    await namespace.apply(secret);
    return new X509Certificate(issued.cert).fingerprint256;
  }
  async function fingerprint(agent = false) {
    const options = { ...secure, host: plain.host, headers, agent, signal: AbortSignal.timeout(5000) };
    const response = await open(443, '/downloads/hello.txt', options);
    const { fingerprint256 } = response.socket.getPeerCertificate();
    assert.equal(`${await response.toArray()}`, 'Hello from private storage\n');
    return fingerprint256;
  }
  const expectListener = (type, expected) =>
    until(async () => {
      const { conditions } = (await namespace.get('gateway/hopgate')).status.listeners[1];
      const { status, reason } = conditions.find((condition) => condition.type === type);
      assert.equal(`${status}/${reason}`, expected);
    });

  await t.test("without the Secret the listener says so, and the issuer's challenge gets through", async () => {
    await expectListener('ResolvedRefs', 'False/InvalidCertificateRef');
    const rewrite = { path: { type: 'ReplaceFullPath', replaceFullPath: '/private/hello.txt' } };
    const solver = routeTo('hopgate', 'solver', {
      matches: [{ path: { type: 'Exact', value: CHALLENGE } }],
      filters: [{ type: 'URLRewrite', urlRewrite: rewrite }],
      backendRefs: [{ name: 'store', port: 80 }],
    });
    solver.spec.hostnames = [HOST];
    await namespace.apply(solver);
    await expectCondition(namespace, 'httproute/solver', 'Accepted', 'True/Accepted');
    await onEveryPod(async () => assert.equal((await plain.request(CHALLENGE, { headers })).status, 200));
    await namespace.delete('httproute/solver');
  });

  const first = await issue();
  await t.test('when the Secret comes, every pod serves it', async () => {
    await expectListener('Programmed', 'True/Programmed');
    await onEveryPod(async () => assert.equal(await fingerprint(), first));
  });

  await t.test('a renewal reaches new connections, keeps the open ones, and fails no request', async (t) => {
    const agent = new Agent({ keepAlive: true });
    t.after(() => agent.destroy());
    assert.equal(await fingerprint(agent), first);
    const request = (path, options) =>
      plain.request(path, { ...options, ...secure, headers: { ...options.headers, host: HOST } });
    const traffic = startTraffic(t, { request }, { Agent });
    await traffic.assertClean();
    const second = await issue();
    await onEveryPod(async () => assert.equal(await fingerprint(), second));
    assert.equal(await fingerprint(agent), first);
    await traffic.assertClean();
  });

  await plainTraffic.assertClean();
  assert.deepEqual(await pods(), firstPods);
});
