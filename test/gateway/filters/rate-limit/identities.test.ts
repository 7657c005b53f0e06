import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { addCredit } from '../../../../gateway/filters/rate-limit/records/index.ts';
import { findPolicy } from '../../../../gateway/filters/rate-limit/usage.ts';
import { translate } from '../../../../operator/translate/index.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { left, PATIENT } from '../../../support/rate-limit.ts';
import { startRedis } from '../../../support/redis.ts';
import { bearer, signer, trusting } from '../access/site.ts';
import { monthly } from './billing.ts';

const KEY = signer('k');
const [FREE, PRO] = [100, 1000];

function quota(name, more) {
  return policy('RateLimitDescriptor', name, [], {
    targetRefs: [{ kind: 'Gateway', name: 'edge' }],
    entries: [{ key: 'user', claim: 'sub' }],
    limit: monthly(FREE),
    overrides: [{ claims: { plan: 'pro' }, limit: monthly(PRO) }],
    ...more,
  });
}

/** A namespace whose route `/NAMESPACE` verifies callers, since that day. */
function tenant(namespace, port, day) {
  const resources = [
    service(`${namespace}/app`, port),
    route(`${namespace}/app`, { path: `/${namespace}` }),
    policy('AccessPolicy', `${namespace}/app`, 'app', trusting(KEY)),
  ];
  for (const { metadata } of resources.flat()) metadata.creationTimestamp = new Date(day * 86_400_000).toISOString();
  return resources;
}

async function start(t, resources) {
  const [{ port }, redis] = await Promise.all([startBackend(t), startRedis(t)]);
  const started = await startGateway(t, [gateway(), resources(port)], { redis: redis.url, rateLimiter: PATIENT });
  const call = async (namespace, claims) =>
    left(await started.send(`/${namespace}`, { headers: bearer(KEY.token(claims)) }));
  return { ...started, backend: port, redis, call };
}

test('a change of plan keeps what was spent', async (t) => {
  const { call, gateway } = await start(t, (port) => [quota('q'), tenant('default', port, 1)]);
  const seen = [];
  for (const plan of ['free', 'pro', undefined, 'pro']) seen.push((await call('default', { plan })).q);
  assert.deepEqual(seen, [FREE - 1, PRO - 2, FREE - 3, PRO - 4]);
  assert.partialDeepStrictEqual((await gateway.usage({ policy: 'default/q' })).buckets, [
    { key: 'carol', limit: PRO, spent: 4 },
  ]);
});

test('one namespace keeps the balances that it had, and a later one gets neither them nor the credit nor a plan', async (t) => {
  const first = (port) => [quota('q'), tenant('team', port, 1)];
  const { call, apply, backend, redis, gateway: served } = await start(t, first);
  await redis.client.set('hopgate:rl:v1:default/q:{carol}', Buffer.from(Float64Array.of(40, Date.now(), 0).buffer));
  await addCredit(redis.client, findPolicy('default/q', served.configs), { entries: { user: 'carol' } }, 7, 'x');
  assert.deepEqual(await call('team', {}), { q: FREE - 41 + 7 });
  await apply([gateway(), first(backend), tenant('a-stranger', backend, 2)]);
  assert.deepEqual(
    [await call('a-stranger', { plan: 'pro' }), await call('team', {})],
    [{ q: FREE - 1 }, { q: FREE - 42 + 7 }],
  );
  const { buckets } = await served.usage({ policy: 'default/q' });
  assert.deepEqual(
    buckets.map(({ entries }) => entries),
    [{ user: 'carol' }, { '@namespace': 'a-stranger', user: 'carol' }],
  );
});

test('whatever callers claim, no two namespaces share a bucket, and one at most chooses plans', async (t) => {
  const { call, apply, backend } = await start(t, () => []);
  const names = ['default', 'one', 'two'];
  const tenants = fc.uniqueArray(fc.record({ name: fc.constantFrom(...names), day: fc.nat(2) }), {
    minLength: 1,
    selector: ({ name }) => name,
  });
  const subjects = fc.constantFrom('a', 'one+a', 'two+a', 'one,a', 'one%2Ba', '', 'a'.repeat(200));
  const calls = fc.array(fc.record({ from: fc.nat(), sub: subjects, plan: fc.constantFrom('pro', 'free') }), {
    minLength: 8,
    maxLength: 16,
  });
  let run = 0;
  async function holds(present, identityNamespace, sent) {
    const name = `q${run++}`;
    await apply([
      gateway(),
      quota(name, { identityNamespace }),
      present.map(({ name, day }) => tenant(name, backend, day)),
    ]);
    const oldest = present.filter(({ day }) => present.every((other) => other.day >= day));
    const believed =
      identityNamespace ??
      (present.find(({ name }) => name === 'default') ?? (oldest.length === 1 ? oldest[0] : {})).name;
    const spent = new Map();
    for (const { from, sub, plan } of sent) {
      const namespace = present[from % present.length].name;
      const caller = `${namespace} ${sub}`;
      spent.set(caller, (spent.get(caller) ?? 0) + 1);
      const limit = plan === 'pro' && namespace === believed ? PRO : FREE;
      assert.equal((await call(namespace, { sub, plan }))[name], limit - spent.get(caller));
    }
  }
  const stated = fc.option(fc.constantFrom(...names), { nil: undefined, freq: 2 });
  await fc.assert(fc.asyncProperty(tenants, stated, calls, holds), { seed: 31, numRuns: 30 });
});

test("deleting the first namespace's AccessPolicy passes its buckets to nobody", async (t) => {
  const { call, apply, backend } = await start(t, () => []);
  const descriptor = quota('q');
  const resources = (...tenants) => [gateway(), descriptor, tenants].flat(Infinity);
  const [team, stranger] = [tenant('team', backend, 1), tenant('stranger', backend, 2)];
  for (const present of [[team, stranger], [], [stranger]]) {
    const { statuses } = translate(resources(...present), { standalone: true });
    descriptor.status = statuses.find(({ resource }) => resource.kind === 'RateLimitDescriptor').status;
  }
  await apply(resources(stranger));
  assert.deepEqual(await call('stranger', { plan: 'pro' }), { q: FREE - 1 });
  await apply(resources(stranger, tenant('team', backend, 3)));
  assert.deepEqual(await call('team', { plan: 'pro' }), { q: PRO - 1 });
});

test("a redirect from another namespace reaches no bucket or plan of a route's own callers, unless it is named", async (t) => {
  const front = await startBackend(t, (_request, response) =>
    response.writeHead(307, { Location: '/shop/open' }).end(),
  );
  const kind = { group: 'gateway.networking.k8s.io', kind: 'HTTPRoute' };
  const resources = (port, identityNamespace) => [
    tenant('shop', port, 1),
    route('shop/open', { path: '/shop/open', backend: 'app' }),
    quota('shop/q', { targetRefs: ['app', 'open'].map((name) => ({ ...kind, name })), identityNamespace }),
    tenant('partner', front.port, 1),
    policy('InternalRedirectPolicy', 'partner/app', 'app', {
      follow: { statusCodes: [307] },
      allowedRoutes: [{ name: 'open', namespace: 'shop' }],
    }),
    {
      apiVersion: 'gateway.networking.k8s.io/v1beta1',
      kind: 'ReferenceGrant',
      metadata: { name: 'redirects', namespace: 'shop' },
      spec: { from: [{ ...kind, namespace: 'partner' }], to: [kind] },
    },
  ];
  const { call, apply, backend } = await start(t, resources);
  const pro = async (namespace) => (await call(namespace, { plan: 'pro' })).q;
  assert.deepEqual([await pro('shop'), await pro('partner'), await pro('shop')], [PRO - 1, FREE - 1, PRO - 2]);
  await apply([gateway(), resources(backend, 'partner')]);
  assert.deepEqual([await pro('partner'), await pro('shop')], [PRO - 3, PRO - 4]);
});
