import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { send, startBackend } from '../support/http.ts';
import { service } from '../support/manifests.ts';
import { eventually } from '../support/wait.ts';
import { blocksOf, openShell } from './guide.ts';

for (const name of ['private-downloads.md', 'llm-budget.md', 'api-cache.md', 'billing.md']) {
  test(`${name}: each command shows what the guide says`, async (t) => {
    const shell = await openShell(t, [8080, 9001, 9002, 6390]);
    // The peers suite follows that section, which needs SeaweedFS.
    const blocks = blocksOf(name).filter(({ section }) => !section.endsWith('private bucket'));
    assert.ok(blocks.some(({ language }) => language === 'console'));
    for (const block of blocks) await shell.follow(block);
    const running = shell.jobs.filter(({ child }) => child.exitCode === null && child.signalCode === null);
    assert.deepEqual(running, [], 'The guide leaves a program running');
  });
}

// `hopgate run` stands in for the cluster, and the test does with the guide's Issuer what cert-manager would.
test('https.md: the challenge gets past the redirect, and the certificate is served and renewed', async (t) => {
  const shell = await openShell(t, [80, 443], { CURL_HOME: '.' });
  const blocks = blocksOf('https.md');
  const files = blocks.filter(({ file }) => file !== undefined);
  const resources = files.flatMap(({ text }) => parseAllDocuments(text).map((document) => document.toJS()));
  const gateway = resources.find(({ kind }) => kind === 'Gateway');
  const issuerName = gateway.metadata.annotations['cert-manager.io/issuer'];
  const issuer = resources.find(({ kind, metadata }) => kind === 'Issuer' && metadata.name === issuerName);
  const { hostname, tls } = gateway.spec.listeners.find(({ protocol }) => protocol === 'HTTPS');
  const add = (name, items) => shell.save(`https/${name}.json`, JSON.stringify(items.flat()));

  const shop = await startBackend(t);
  const solver = await startBackend(t, (_request, response) => response.end('proof'));
  const path = '/.well-known/acme-challenge/token';
  const challenge = {
    apiVersion: gateway.apiVersion,
    kind: 'HTTPRoute',
    metadata: { name: 'zz-solver' },
    spec: {
      parentRefs: issuer.spec.acme.solvers[0].http01.gatewayHTTPRoute.parentRefs,
      hostnames: [hostname],
      rules: [{ matches: [{ path: { type: 'Exact', value: path } }], backendRefs: [{ name: 'solver', port: 80 }] }],
    },
  };
  const [shopService, shopEndpoints] = service('shop', shop.port);
  shopService.spec.ports[0].port = 8080;
  add('cluster', [shopService, shopEndpoints, service('solver', solver.port), challenge]);
  for (const file of files) await shell.follow(file);
  await shell.run('hopgate run -f https &');
  assert.match(await shell.run('hopgate check -f https || true'), /ResolvedRefs=False \(InvalidCertificateRef\)/);
  assert.equal((await send(shell.ports[80], path, { headers: { host: hostname } })).text, 'proof');

  const toLoopback = [80, 443].map((port) => `connect-to = ":${port}:127.0.0.1:${port}"\n`);
  shell.save('.curlrc', `${toLoopback.join('')}cacert = "${join(shell.folder, 'ca.pem')}"\n`);
  for (const round of ['first', 'renewed']) {
    // curl trusts only this round's authority, so the certificate of the round before would fail.
    const authority = certificate(round);
    shell.save('ca.pem', authority.cert);
    add('secret', [tlsSecret(tls.certificateRefs[0].name, certificate(hostname, { issuer: authority }))]);
    await eventually(() => shell.follow(blocks.find(({ language }) => language === 'console')));
  }
  assert.equal(shop.requests.at(-1).headers['x-forwarded-proto'], 'https');
});
