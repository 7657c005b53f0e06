import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { startGateway } from '../support/gateway.ts';
import { startBackend } from '../support/http.ts';
import { gateway, route, service } from '../support/manifests.ts';
import { requireTool } from '../support/tools.ts';

/** The cases that failed, by their descriptions, and how many passed. */
async function h2spec(port, ...flags) {
  const args = ['--host', '127.0.0.1', '--port', String(port), '--timeout', '3', ...flags];
  const output = await new Promise((resolve) =>
    execFile(requireTool('h2spec'), args, (_error, stdout) => resolve(stdout)),
  );
  const [, total, passed] = output.match(/(\d+) tests, (\d+) passed/) ?? assert.fail(output);
  const failures = output.split('Failures:')[1] ?? '';
  return {
    total: Number(total),
    passed: Number(passed),
    failed: [...failures.matchAll(/× \d+: (.*)/g)].map((match) => match[1]),
  };
}

function answer(request, response) {
  request
    .on('error', () => {})
    .resume()
    .on('end', () => response.end('hello, h2spec'));
}

test('h2spec: every case passes, over TLS', async (t) => {
  const identity = certificate('localhost');
  const listeners = [
    { name: 'http', port: 80, protocol: 'HTTP' },
    { name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'edge' }] } },
  ];
  const backend = await startBackend(t, answer);
  const edge = await startGateway(t, [
    gateway(listeners),
    tlsSecret('edge', identity),
    route('app'),
    service('app', backend.port),
  ]);
  assert.deepEqual(await h2spec(edge.port(443), '--tls', '--insecure'), { total: 145, passed: 145, failed: [] });
});
