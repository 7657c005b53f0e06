// A kube-apiserver and an etcd of the test file's own, on loopback. No controller runs, so no other operator does.
import assert from 'node:assert/strict';
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after } from 'node:test';
import { promisify } from 'node:util';
import { pathOf, pathTo } from '../../../operator/kube/kinds.ts';
import { certificate } from '../../support/certificates.ts';
import { send } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { eventually } from '../../support/wait.ts';
import { CACHE, ROOT } from '../setup.ts';

async function startPrograms() {
  const folder = mkdtempSync(join(tmpdir(), 'hopgate-api-'));
  const children = [];
  after(async () => {
    await Promise.all(children.map((child) => child.kill('SIGKILL') && once(child, 'exit')));
    rmSync(folder, { recursive: true });
  });
  function start(program, flags) {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    children.push(spawn(join(CACHE, 'bin', program), args, { cwd: folder, stdio: 'ignore' }));
  }
  const issuer = certificate('authority');
  const files = {
    ...certificate('api', { issuer, altNames: ['IP:127.0.0.1'] }),
    ca: issuer.cert,
    tokens: 'admin,admin,1,system:masters',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const [etcd, port] = [`http://127.0.0.1:${await freePort()}`, await freePort()];
  start('etcd', {
    'listen-client-urls': etcd,
    'advertise-client-urls': etcd,
    'listen-peer-urls': `http://127.0.0.1:${await freePort()}`,
    'unsafe-no-fsync': true,
  });
  start('kube-apiserver', {
    'etcd-servers': etcd,
    'bind-address': '127.0.0.1',
    'advertise-address': '127.0.0.1',
    'endpoint-reconciler-type': 'none',
    'secure-port': port,
    'tls-cert-file': 'cert',
    'tls-private-key-file': 'key',
    'token-auth-file': 'tokens',
    'authorization-mode': 'RBAC',
    'service-cluster-ip-range': '10.96.0.0/16',
    'service-account-issuer': 'https://api.test',
    'service-account-key-file': 'cert',
    'service-account-signing-key-file': 'key',
  });
  return {
    port,
    folder,
    caFile: join(folder, 'ca'),
    tls: { ca: issuer.cert },
    headers: { authorization: 'Bearer admin' },
  };
}

/** Call it at the top of a test file. The server ends with the file's last test. */
export async function startApiServer() {
  // The built-in node has the programs already, and could not fetch them.
  if (process.env.HOPGATE_TEST_CLUSTER !== 'built-in') {
    execFileSync(join(ROOT, 'test/cluster/cluster.sh'), ['build'], { stdio: 'inherit' });
  }
  const address = await startPrograms();
  async function call(method, path, body) {
    const type = method === 'PATCH' ? 'application/apply-patch+yaml' : 'application/json';
    const headers = { ...address.headers, 'content-type': type };
    const { status, text } = await send(address.port, path, {
      tls: address.tls,
      method,
      headers,
      body: JSON.stringify(body),
    });
    assert.ok(status < 300, `${method} ${path}: ${text}`);
    return text.startsWith('{') ? JSON.parse(text) : text;
  }
  const api = {
    address,
    call,
    get: (kind, id) => call('GET', pathOf(kind, ...id.split('/'))),
    delete: (resource) => call('DELETE', pathTo(resource)),
    async put(...resources) {
      for (const resource of resources.flat(Infinity))
        await call('PATCH', `${pathTo(resource)}?fieldManager=test&force=true`, resource);
    },
    /** For CRDs, which need waiting for. */
    kubectl(...args) {
      const server = [
        `--server=https://127.0.0.1:${address.port}`,
        '--token=admin',
        `--certificate-authority=${address.caFile}`,
      ];
      return promisify(execFile)(join(CACHE, 'bin/kubectl'), ['--kubeconfig=/dev/null', ...server, ...args], {
        cwd: ROOT,
      });
    },
  };
  await eventually(() => call('GET', '/readyz'), { timeout: 180_000, interval: 250 });
  await eventually(() => call('GET', pathOf('Namespace', undefined, 'default')));
  return { ...api, operatorToken: await installRole(api, address.folder) };
}

/** The chart's own RBAC, for a release in the namespace `default`. Gives a token of the operator's service account. */
async function installRole(api, folder) {
  const file = join(folder, 'rbac.yaml');
  const flags = ['--namespace=default', '--kube-version=1.34.0', '--show-only=templates/rbac.yaml'];
  writeFileSync(
    file,
    execFileSync(join(CACHE, 'bin/helm'), ['template', 'hopgate', 'charts/hopgate', ...flags], { cwd: ROOT }),
  );
  await api.kubectl('apply', '-f', file);
  return (await api.kubectl('create', 'token', 'hopgate-operator')).stdout.trim();
}
