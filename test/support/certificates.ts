import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { requireTool } from './tools.ts';

/** A PEM `cert` and `key` for those subject alternative names (`DNS:a.test`), or with no `issuer` a new authority. */
export function certificate(
  name,
  { issuer, altNames = [`DNS:${name}`], rsa, isAuthority, subject = `/CN=${name}` } = {},
) {
  const folder = mkdtempSync(join(tmpdir(), 'hopgate-cert-'));
  const newKey = rsa ? 'rsa:2048' : 'ec -pkeyopt ec_paramgen_curve:P-256';
  const args = `req -x509 -utf8 -newkey ${newKey} -nodes -days 2 -keyout key -out cert`.split(' ');
  args.push('-subj', subject);
  if (issuer) {
    writeFileSync(join(folder, 'ca'), issuer.cert + issuer.key);
    args.push(
      '-CA',
      'ca',
      '-addext',
      `basicConstraints=CA:${isAuthority ? 'TRUE' : 'FALSE'}`,
      '-addext',
      `subjectAltName=${altNames}`,
    );
  }
  execFileSync(requireTool('openssl'), args, { cwd: folder, stdio: 'pipe' });
  const [cert, key] = ['cert', 'key'].map((file) => readFileSync(join(folder, file), 'utf8'));
  rmSync(folder, { recursive: true });
  return { cert, key };
}

export function tlsSecret(name, { cert, key }) {
  const data = { 'tls.crt': btoa(cert), 'tls.key': btoa(key) };
  return {
    apiVersion: 'v1',
    kind: 'Secret',
    type: 'kubernetes.io/tls',
    metadata: { name, namespace: 'default' },
    data,
  };
}

export function authorityConfigMap(name, { cert }) {
  return { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name, namespace: 'default' }, data: { 'ca.crt': cert } };
}
