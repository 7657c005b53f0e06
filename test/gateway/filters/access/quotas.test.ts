import assert from 'node:assert/strict';
import { test } from 'node:test';
import { policy } from '../../../support/manifests.ts';
import { daily, left } from '../../../support/rate-limit.ts';
import { handoff, redirectPolicy } from '../redirect/site.ts';
import { ALICE, BOB, bearer, KEYS, outcome, PREFLIGHT, SUB_TO_HEADER, signer, startGuarded, trusting } from './site.ts';

const key = signer('key');
const USER = { key: 'user', claim: 'sub' };
const ADDRESS = { key: 'address', remoteAddress: {} };
const limit = (name, tokens, spec, target = 'app') =>
  policy('RateLimitDescriptor', name, target, { limit: daily(tokens), ...spec });

async function admitted(site, headersFor) {
  let count = 0;
  while (count < 10 && (await site.ask(headersFor(count))) === '200') count++;
  return count;
}

test('a bucket belongs to a claim, whatever token carries it, and its size goes by the plan', async (t) => {
  const entries = [USER, { key: 'plan', claim: 'billing.plan' }];
  const more = limit('plans', 1, { entries, overrides: [{ entries: { plan: 'größer' }, limit: daily(3) }] });
  const site = await startGuarded(t, trusting(key), { more });
  const calls = (claims) => admitted(site, (jti) => bearer(key.token({ ...claims, jti })));
  assert.equal(await calls({ sub: 'zoë', billing: { plan: 'größer' } }), 3);
  assert.equal(await calls({ sub: 'b', billing: { plan: 'free' } }), 1);
  assert.equal(await calls({ sub: 'c' }), 1);
  const { buckets } = await site.gateway.usage({ policy: 'default/plans', entries: { user: 'zoë', plan: 'größer' } });
  assert.equal(buckets[0].spent, 3);
});

test("a later hop's bucket is the caller's too", async (t) => {
  const more = [redirectPolicy('app', { handoff: {} }), limit('downloads', 2, { entries: [USER] }, 'vault')];
  const site = await startGuarded(t, KEYS, { more });
  site.app.handle = handoff('/vault/a');
  assert.deepEqual([await admitted(site, () => ALICE), await admitted(site, () => BOB)], [2, 2]);
});

test('a request without the claim meets onMissing', async (t) => {
  const site = await startGuarded(t, undefined, {
    more: limit('users', 1, { entries: [{ ...USER, onMissing: 'Deny' }] }),
  });
  const { status, text } = await site.send('/', { headers: { sub: 'alice' } });
  assert.equal(status, 400);
  assert.match(text, /the claim sub/);
});

test('refused callers and preflights drain only fixed costs that are keyed on their address', async (t) => {
  const more = [
    limit('address', 100, { entries: [ADDRESS] }),
    limit('everyone', 100),
    limit('user', 100, { entries: [USER] }),
    limit('tenant', 100, { entries: [{ key: 'tenant', header: 'X-Tenant' }] }),
    limit('stated', 100, { entries: [ADDRESS], hitsAddend: { format: '%REQ(x-cost)%' } }),
  ];
  const site = await startGuarded(t, KEYS, { more });
  const claimed = { 'x-tenant': 'acme', 'x-cost': '1' };
  assert.equal(await site.ask(claimed), '401 credentials_missing');
  assert.equal(await site.ask({ ...claimed, 'x-api-key': 'guess' }), '401 api_key_invalid');
  assert.equal(await site.ask({ ...claimed, ...PREFLIGHT }, '/', { method: 'OPTIONS' }), '200');
  const balances = left(await site.send('/', { headers: { ...claimed, ...ALICE } }));
  assert.deepEqual(balances, { address: 96, everyone: 99, user: 99, tenant: 99, stated: 99 });
});

test('once an address has spent its guesses, a right one looks like a wrong one', async (t) => {
  const more = [limit('guesses', 3, { entries: [ADDRESS] }), limit('user', 100, { entries: [USER] })];
  const site = await startGuarded(t, KEYS, { more, edge: { trustedProxies: 1 } });
  for (const guess of 'abc') assert.equal(await site.ask({ 'x-api-key': guess }), '401 api_key_invalid');
  const [wrong, right] = [
    await site.send('/', { headers: { 'x-api-key': 'd' } }),
    await site.send('/', { headers: ALICE }),
  ];
  assert.match(outcome(wrong), /^429/);
  assert.deepEqual(
    [{ ...right.headers, date: 0, 'x-request-id': 0 }, right.text],
    [{ ...wrong.headers, date: 0, 'x-request-id': 0 }, wrong.text],
  );
  assert.equal(await site.ask({ ...ALICE, 'x-forwarded-for': '10.0.0.1' }), '200');
});

test('a descriptor on the address may match a claim header, and charges each request once', async (t) => {
  const matching = (name, value) => ({ entries: [ADDRESS], matches: [{ headers: [{ name, value }] }] });
  const more = [limit('bob', 2, matching('X-User', 'bob')), limit('app', 3, matching('X-App', 'a'))];
  const site = await startGuarded(t, { ...KEYS, ...SUB_TO_HEADER }, { more });
  assert.equal(await admitted(site, () => BOB), 2);
  assert.equal(await admitted(site, () => ({ ...ALICE, 'x-app': 'a' })), 3);
});
