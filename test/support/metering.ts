import assert from 'node:assert/strict';
import { ROOT } from '../../gateway/metering-api/group.ts';
import { startAdmin } from '../../gateway/process/admin/server.ts';
import { startGateway } from './gateway.ts';
import { send, startBackend } from './http.ts';
import { gateway, policy, route, service } from './manifests.ts';
import { PATIENT } from './rate-limit.ts';

export const PLANS = {
  entries: [{ key: 'account', claim: 'sub', onMissing: 'Deny' }],
  limit: { tokens: 5, resets: 'Month' },
  overrides: [{ claims: { plan: 'pro' }, limit: { tokens: 1000, resets: 'Month' } }],
  ledger: {},
};

/** The route `/NAMESPACE`, which takes that namespace's issued keys and tells its backend who calls. */
export function accountRoute(namespace, port, { apiKeys = { issued: true }, limit } = {}) {
  const claimsToHeaders = ['sub', 'plan'].map((claim) => ({ claim, header: `X-${claim}` }));
  return [
    service(`${namespace}/app`, port),
    route(`${namespace}/app`, { path: `/${namespace}` }),
    policy('AccessPolicy', `${namespace}/keys`, 'app', { apiKeys, claimsToHeaders }),
    limit ? policy('RateLimitDescriptor', `${namespace}/calls`, 'app', limit) : [],
  ];
}

export function whoCalls({ headers }, response) {
  response.end(`${headers['x-sub']} ${headers['x-plan']}`);
}

/** `call` gives the status and the parsed body, and `must` the body of a call that has to succeed. */
export function apiAt(port, namespace = 'shop') {
  async function call(method, path, body, options) {
    const request = { method, body: typeof body === 'string' ? body : JSON.stringify(body), ...options };
    const { status, text } = await send(port, `${ROOT}/namespaces/${namespace}/${path}`, request);
    return { status, body: JSON.parse(text) };
  }
  async function must(...args) {
    const { status, body } = await call(...args);
    assert.ok(status < 300, `${status} ${body.message}`);
    return body;
  }
  async function signUp(name, claims = { plan: 'free' }, terms = {}) {
    await must('POST', 'accounts', { name, claims });
    return must('POST', `accounts/${name}/keys`, terms);
  }
  return { call, must, signUp };
}

/** A gateway in this process for the namespaces `shop` and `other`, and its admin server. `as` gives a key's response. */
export async function startShop(t, redis, { admin, extra = [], now, ...routes } = {}) {
  const backend = await startBackend(t, whoCalls);
  const resources = [gateway(), ['shop', 'other'].map((name) => accountRoute(name, backend.port, routes)), extra];
  const pod = await startGateway(t, resources, { redis: redis?.url, rateLimiter: PATIENT, now });
  const target = { configs: () => pod.gateway.configs, usage: (query) => pod.gateway.usage(query) };
  const server = await startAdmin(admin?.host ?? '127.0.0.1', 0, target, { redis: redis?.url, ...admin });
  t.after(() => server.close());
  async function as(key, path = '/shop') {
    const { status, text } = await pod.send(path, { headers: { 'x-api-key': key } });
    return status === 200 ? text : status;
  }
  return { ...pod, as, adminPort: server.port, api: apiAt(server.port) };
}
