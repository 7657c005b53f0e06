import assert from 'node:assert/strict';
import { test } from 'node:test';
import { route } from '../../../support/manifests.ts';
import { ALICE, KEYS, onGateway, PREFLIGHT, startGuarded } from './site.ts';

const BEHIND_PROXY = { edge: { trustedProxies: 1 } };
const DENIED = '403 address_denied';
const from = (address) => ({ 'x-forwarded-for': address });

test('deny beats allow, in both families and in every spelling', async (t) => {
  const allow = ['10.0.0.0/8', '2001:db8::/32', '::ffff:192.0.2.0/120', '198.51.100.77/30'];
  const site = await startGuarded(t, { addresses: { allow, deny: ['10.0.0.7', '2001:db8:bad::/48'] } }, BEHIND_PROXY);
  const inside = ['10.0.0.0', '10.255.255.255', '::ffff:10.0.0.8', '2001:DB8:0::1', '192.0.2.9', '198.51.100.76'];
  for (const address of inside) assert.equal(await site.ask(from(address)), '200', address);
  const outside = ['11.0.0.0', '9.255.255.255', '198.51.100.80', '2001:db9::1', '::a00:1', 'unknown'];
  const denied = ['10.0.0.7', '::ffff:10.0.0.7', '::ffff:a00:7', '10.0.0.7:80', '[2001:db8:bad::1]:80'];
  for (const address of [...outside, ...denied]) assert.equal(await site.ask(from(address)), DENIED, address);
  assert.equal(site.app.requests.length, inside.length);
});

test('without a trusted proxy only the peer counts, and an empty allow list admits nobody', async (t) => {
  const site = await startGuarded(t, { addresses: { allow: ['10.0.0.0/8'] } });
  assert.equal(await site.ask(from('10.0.0.1')), DENIED);
  await site.edit({ spec: { addresses: { allow: ['0.0.0.0/0'] } } });
  assert.equal(await site.ask({}), '200');
  await site.edit({ spec: { addresses: { allow: [] } } });
  assert.equal(await site.ask({}), DENIED);
});

test("neither a listener's policy nor a route's lifts the Gateway's lists, which also hide the routes", async (t) => {
  const more = [
    onGateway({ addresses: { deny: ['10.0.0.1'] } }),
    onGateway({ addresses: { deny: ['10.0.0.2'] } }, 'http'),
  ];
  const spec = { ...KEYS, addresses: { allow: ['10.0.0.0/24'] } };
  const site = await startGuarded(t, spec, { more, routes: [route('app', { path: '/app' })], ...BEHIND_PROXY });
  for (const address of ['10.0.0.1', '10.0.0.2', '10.0.1.1']) {
    assert.equal(await site.ask({ ...ALICE, ...from(address) }, '/app'), DENIED, address);
    assert.equal(await site.ask({ ...PREFLIGHT, ...from(address) }, '/app', { method: 'OPTIONS' }), DENIED, address);
  }
  assert.equal(await site.ask({ ...ALICE, ...from('10.0.0.3') }, '/app'), '200');
  assert.deepEqual([await site.ask(from('10.0.0.1')), await site.ask(from('10.0.0.3'))], [DENIED, '404 no_route']);
});

test("a Gateway's lists that cannot be read close even a route with a policy of its own", async (t) => {
  const site = await startGuarded(
    t,
    {},
    { more: onGateway({ addresses: { deny: ['10.0.0.0/99'] } }), allowProblems: true },
  );
  assert.equal(await site.ask({}), '500 invalid_config');
});
