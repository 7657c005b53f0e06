import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import https from 'node:https';
import { join } from 'node:path';
import { test } from 'node:test';
import { certificate } from '../../support/certificates.ts';
import { runHopgate, scratchFolder } from '../../support/command.ts';
import { listen, startBackend } from '../../support/http.ts';
import { route } from '../../support/manifests.ts';

test("an ExternalName's port 443 is sent nothing until it has shown a certificate for that name", async (t) => {
  const authority = certificate('ca');
  const roots = join(scratchFolder(t), 'ca.pem');
  writeFileSync(roots, authority.cert);
  const servingAs = (name) =>
    listen(
      t,
      https.createServer(certificate(name, { issuer: authority }), ({ socket }, response) =>
        response.end(socket.servername),
      ),
    );
  const servers = {
    right: await servingAs('localhost'),
    wrong: await servingAs('b.test'),
    plain: await startBackend(t),
  };
  const resources = Object.entries(servers).map(([name, { port }]) => {
    const spec = { type: 'ExternalName', externalName: 'localhost', ports: [{ port: 443, targetPort: port }] };
    return [
      route(name, { path: `/${name}`, backendRefs: [{ name, port: 443 }] }),
      { apiVersion: 'v1', kind: 'Service', metadata: { name }, spec },
    ];
  });
  const { send } = await runHopgate(t, resources, [], { env: { NODE_EXTRA_CA_CERTS: roots } });
  assert.equal((await send('/right')).text, 'localhost');
  for (const path of ['/wrong', '/plain'])
    assert.match((await send(path)).headers['proxy-status'], /upstream_tls_error/);
  assert.deepEqual(servers.plain.requests, []);
});
