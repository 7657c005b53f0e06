import { checkRedis } from '../../../../gateway/services/redis/check.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { daily } from '../../../support/rate-limit.ts';

export function setEnv(t, name, value) {
  process.env[name] = value;
  t.after(() => delete process.env[name]);
}

export async function faultOf(url, purpose) {
  return (await checkRedis(url, purpose))?.message;
}

export const PER_TENANT = { entries: [{ key: 'tenant', header: 'X-Tenant' }], onStoreFailure: 'Deny' };

export function as(tenant) {
  return { headers: { Host: 'app.test', 'X-Tenant': tenant } };
}

/** A route with a shared cache, and a limit that answers 503 whenever Redis has not decided. */
export async function limitedAndCached(t, tokens = 2) {
  const backend = await startBackend(t, (_request, response) => {
    response.writeHead(200, { 'Cache-Control': 'max-age=600', 'Cache-Tag': 'all', 'Content-Length': 4 }).end('body');
  });
  return [
    gateway(),
    service('app', backend.port),
    route('app'),
    policy('RateLimitDescriptor', 'calls', 'app', { ...PER_TENANT, limit: daily(tokens) }),
    policy('CachePolicy', 'cache', 'app', { store: 'Shared' }),
  ];
}
