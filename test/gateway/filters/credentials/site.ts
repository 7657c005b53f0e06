import { createHash, createHmac } from 'node:crypto';
import { startGateway } from '../../../support/gateway.ts';
import { gateway, policy, route, secret } from '../../../support/manifests.ts';
import { answer, startScripted } from '../redirect/site.ts';

export const KEYS = { AWS_ACCESS_KEY_ID: 'AKIAFIRST', AWS_SECRET_ACCESS_KEY: 'secret-of-AKIAFIRST' };
export const S3 = { service: 's3', region: 'eu-west-1', secretRef: { name: 'keys' } };

export function backendPolicy(id, spec, services = [id.split('/').at(-1)]) {
  const targetRefs = services.map((name) => ({ group: '', kind: 'Service', name }));
  return policy('BackendPolicy', id, [], { ...spec, targetRefs });
}

/** An ExternalName Service on port 80, for a backend on that loopback port. */
export function outsideService(name, targetPort) {
  const spec = { type: 'ExternalName', externalName: 'localhost', ports: [{ port: 80, targetPort }] };
  return { apiVersion: 'v1', kind: 'Service', metadata: { name, namespace: 'default' }, spec };
}

const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const strictly = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
const AUTHORIZATION = /^AWS4-HMAC-SHA256 Credential=(\w+)\/(\S+), SignedHeaders=(\S+), Signature=(\w+)$/;

/** The id of the key that signed a request, checked as AWS describes it and without its SDK. A key's secret is `secret-of-ID`. */
export function signerOf({ method, url, headers }) {
  const [, id, scope, names, signature] = AUTHORIZATION.exec(headers.authorization) ?? [];
  if (id === undefined) return undefined;
  const signed = names.split(';');
  if (Object.keys(headers).some((name) => /^(x-amz-|host$)/.test(name) && !signed.includes(name))) return undefined;
  const [path, query = ''] = url.split('?');
  const segments = path.split('/').map((part) => strictly(scope.includes('/s3/') ? decodeURIComponent(part) : part));
  const pairs = query.split('&').filter(Boolean);
  const canonical = [
    method,
    segments.join('/'),
    pairs
      .map((pair) => pair.split('=').map(decodeURIComponent).map(strictly).join('='))
      .sort()
      .join('&'),
    signed.map((name) => `${name}:${headers[name]}\n`).join(''),
    names,
    headers['x-amz-content-sha256'],
  ];
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, sha256(Buffer.from(canonical.join('\n'), 'latin1'))];
  const hmac = (key, data) => createHmac('sha256', key).update(data).digest();
  const expected = [...scope.split('/'), text.join('\n')].reduce(hmac, `AWS4secret-of-${id}`);
  return expected.toString('hex') === signature ? id : undefined;
}

/** The public route `store` (/), with the fields of `rule`, to a store that is signed for. `edit` changes the options. */
export async function startSigning(t, options = {}) {
  const store = await startScripted(t, answer(200, {}, 'stored'));
  const resources = (changes) => {
    const { signing, keys = KEYS, rule, more = [] } = { ...options, ...changes };
    return [
      gateway(),
      outsideService('store', store.port),
      secret('keys', keys),
      backendPolicy('store', { awsSigV4: { ...S3, ...signing } }),
      route('store', rule),
      more,
    ];
  };
  const running = await startGateway(t, resources());
  return { ...running, store, edit: (changes) => running.apply(resources(changes)) };
}
