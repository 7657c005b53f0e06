import { generateKeyPairSync, sign } from 'node:crypto';
import { startGateway } from '../../../support/gateway.ts';
import { connectHttp2, sendHttp2 } from '../../../support/http2.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { answer, startScripted } from '../redirect/site.ts';

export function secret(id, stringData) {
  const [name, namespace = 'default'] = id.split('/').reverse();
  return { apiVersion: 'v1', kind: 'Secret', metadata: { name, namespace }, stringData };
}

export const KEYS = { apiKeys: { secretRefs: [{ name: 'keys' }] } };
export const ALICE = { 'x-api-key': 'key-of-alice' };
export const BOB = { 'x-api-key': 'key-of-bob' };
export const SUB_TO_HEADER = { claimsToHeaders: [{ claim: 'sub', header: 'X-User' }] };
export const CREDENTIAL = { backendCredential: { secretRef: { name: 'provider', key: 'token' }, prefix: 'Bearer ' } };
export const PREFLIGHT = { origin: 'https://page.test', 'access-control-request-method': 'POST' };

export const access = (target, spec, id = target) => policy('AccessPolicy', id, target, spec);

export function onGateway(spec, sectionName) {
  const targetRefs = [{ kind: 'Gateway', name: 'edge', ...(sectionName && { sectionName }) }];
  return policy('AccessPolicy', sectionName ?? 'edge', [], { ...spec, targetRefs });
}

/** The status, and the cause where the gateway made the response. */
export function outcome({ status, headers }) {
  return [status, /details="(\w+)"/.exec(headers['proxy-status'] ?? '')?.[1]].filter(Boolean).join(' ');
}

/** All the headers that these backends have been sent, as one text. */
export function sentTo(...backends) {
  return backends.flatMap(({ requests }) => requests.flatMap(({ rawHeaders }) => rawHeaders)).join('\n');
}

/**
 * The routes `app` (/), with a policy of that `spec`, and the internal `vault` (/vault) to `store`. `more` adds resources
 * and `routes` replaces these two; either may be a function of the backends. `edit` changes the same options.
 */
export async function startGuarded(t, spec, { more, routes, ...options } = {}) {
  const app = await startScripted(t, answer(200, {}, 'app'));
  const store = await startScripted(t, answer(200, {}, 'stored'));
  const clock = { now: Date.now() };
  const resources = (changes = {}) => {
    const present = { spec, more, routes, keys: { alice: 'key-of-alice', bob: 'key-of-bob' }, ...changes };
    return [
      gateway(),
      service('app', app.port),
      service('store', store.port),
      secret('keys', present.keys),
      secret('provider', { token: present.token ?? 'sk-provider' }),
      present.routes ?? [route('app'), route('vault', { path: '/vault', backend: 'store', internal: true })],
      present.spec ? access('app', present.spec) : [],
      (typeof present.more === 'function' ? present.more({ app, store }) : present.more) ?? [],
    ];
  };
  const running = await startGateway(t, resources(), { now: () => clock.now, ...options });
  return {
    ...running,
    app,
    store,
    clock,
    edit: (changes) => running.apply(resources(changes)),
    ask: async (headers, path = '/', rest = {}) => outcome(await running.send(path, { headers, ...rest })),
  };
}

/** For each protocol, what gives a site a function that sends it one request. */
export const CLIENTS = {
  'HTTP/1.1':
    (_t, site) =>
    (headers, { path = '/', ...rest } = {}) =>
      site.send(path, { headers, ...rest }),
  'HTTP/2': (t, site) => {
    const session = connectHttp2(t, site.port());
    return (headers, { path = '/', method = 'GET', body } = {}) =>
      sendHttp2(session, { ':path': path, ':method': method, ...headers }, { body });
  },
};

export const ISSUER = 'https://id.test';
export const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
export const bearer = (token) => ({ authorization: `Bearer ${token}` });

const KEY_TYPES = {
  ES256: ['ec', { namedCurve: 'P-256' }],
  RS256: ['rsa', { modulusLength: 2048 }],
  EdDSA: ['ed25519', {}],
};

/** A signing key. Its tokens are put together from `node:crypto`, so that they owe nothing to the verifier's library. */
export function signer(kid, alg = 'ES256') {
  const { publicKey, privateKey } = generateKeyPairSync(...KEY_TYPES[alg]);
  function token(claims = {}, header = {}) {
    const payload = { iss: ISSUER, aud: 'api', sub: 'carol', exp: Math.floor(Date.now() / 1000) + 86_400, ...claims };
    const text = `${encode({ alg, kid, ...header })}.${encode(payload)}`;
    const key = { key: privateKey, dsaEncoding: 'ieee-p1363' };
    return `${text}.${sign(alg === 'EdDSA' ? null : 'sha256', Buffer.from(text), key).toString('base64url')}`;
  }
  return { publicKey, jwk: { ...publicKey.export({ format: 'jwk' }), kid }, token };
}

export const keySet = (...signers) => JSON.stringify({ keys: signers.map(({ jwk }) => jwk) });
export const trusting = (...signers) => ({ jwt: { issuer: ISSUER, audiences: ['api'], jwks: keySet(...signers) } });
