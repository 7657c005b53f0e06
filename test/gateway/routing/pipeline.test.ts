import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compileRouter } from '../../../gateway/routing/router.ts';
import { gatewayConfig, listener, prefix, recordingFeatures, request, routeConfig, rule } from './fixtures.ts';

const invalid = { id: 'broken', invalid: 'spec.limit: too low' };
const extension = (filter) => ({ type: 'Extension', filter, options: {} });
const rewrite = { type: 'URLRewrite', hostname: 'inner', path: { type: 'ReplacePrefixMatch', value: '/new' } };
const share = (backend, weight, filters = []) => ({ backend, weight, filters });

/** A rule for `/old`, beside a plain one for everything else. */
function serve(more, listenerPolicies = {}) {
  const features = recordingFeatures();
  const routes = [routeConfig('app', [rule(prefix('/old'), more), rule()])];
  const router = compileRouter(gatewayConfig(routes, { http: listener({ policies: listenerPolicies }) }), features);
  async function send(target = '/old/x') {
    const sent = request(target, { host: 'outer' });
    sent.hop = router.match(80, sent);
    return sent.hop.route.handler(sent);
  }
  return { send, trail: features.trail, route: router.match(80, request('/old')).route };
}

test('policies see the URL that was asked for, and backends and mirrors the rewritten one', async () => {
  const { send, trail } = serve({
    filters: [extension('first'), rewrite, { type: 'RequestMirror', backend: 'mirror', fraction: 1 }],
    policies: { rateLimits: [{ id: 'a' }], cache: { id: 'c' } },
    backends: [share('app', 1, [extension('last')])],
  });
  await send();
  assert.deepEqual(trail, [
    'first outer/old/x',
    'limits:a outer/old/x',
    'cache:c outer/old/x',
    'last inner/new/x',
    'app inner/new/x',
    'mirror inner/new/x',
  ]);
});

test("a user's filter after a rewrite finds it done", async () => {
  const { send, trail, route } = serve({ filters: [rewrite, extension('signer')] });
  await send();
  assert.deepEqual(trail, ['signer inner/new/x', 'app inner/new/x']);
  assert.equal(route.hasExtension, true);
  assert.equal(serve({ backends: [share('app', 1, [extension('last')])] }).route.hasExtension, true);
  assert.equal(serve({ filters: [rewrite] }).route.hasExtension, false);
});

test("a rule's redirect and cache replace the listener's, and rate limits add up, each once", async () => {
  const inherited = { rateLimits: [{ id: 'a' }, { id: 'b' }], cache: { id: 'wide' }, redirect: { id: 'wide' } };
  const own = { rateLimits: [{ id: 'b' }, { id: 'c' }], cache: { id: 'own' }, redirect: { id: 'own' } };
  const { send, trail, route } = serve({ policies: own }, inherited);
  await send();
  await send('/other');
  assert.deepEqual(
    trail.map((line) => line.split(' ')[0]),
    ['limits:a,b,c', 'cache:own', 'app', 'limits:a,b', 'cache:wide', 'app'],
  );
  assert.equal(route.redirect, own.redirect);
  assert.equal(serve({}, inherited).route.redirect, inherited.redirect);
});

test("an invalid cache policy caches nothing, and does not let the listener's in", async () => {
  const { send, trail } = serve({ policies: { cache: invalid } }, { cache: { id: 'wide' } });
  assert.equal((await send()).status, 200);
  assert.deepEqual(trail, ['app outer/old/x']);
});

test("a listener's invalid redirect policy spares a rule that has its own", async () => {
  const { send } = serve({ policies: { redirect: { id: 'own' } } }, { redirect: invalid });
  assert.equal((await send()).status, 200);
  assert.equal((await send('/other')).status, 500);
});

const headerSet = (name, value) => ({ type: 'RequestHeaderModifier', set: [{ name, value }], add: [], remove: [] });
const unservable = {
  'an invalid rule': { invalid: 'spec.rules[0]: broken' },
  'an invalid redirect policy': { policies: { redirect: invalid } },
  'an invalid rate limit': { policies: { rateLimits: [{ id: 'a' }, invalid] } },
  "an unknown user's filter": { filters: [extension('unknown')] },
  'a line break in a header value': { filters: [headerSet('X-A', 'a\r\nX-B: b')] },
  'a Host that is no host': { filters: [headerSet('Host', 'a/b')] },
  'an ambiguous rewrite': { filters: [{ type: 'URLRewrite', path: { type: 'ReplaceFullPath', value: '/a/..;/b' } }] },
  'no backend': { backends: [] },
  'no weight': { backends: [share('app', 0)] },
  'an invalid backend': { backends: [share(undefined, 1)] },
};
for (const [name, more] of Object.entries(unservable)) {
  test(`${name} answers 500 for that rule alone`, async () => {
    const { send, trail, route } = serve(more);
    const response = await send();
    assert.equal(response.status, 500);
    assert.equal(response.cause.name, 'invalid_config');
    assert.doesNotMatch(response.body.toString(), /broken|spec/);
    assert.equal(route.redirect, undefined);
    assert.deepEqual(trail, []);
    assert.equal((await send('/other')).status, 200);
  });
}

test('weights hold exactly over each round, and an invalid backend takes its share as 500s', async () => {
  const { send, trail } = serve({
    backends: [share('a', 60), share('b', 30), share('never', 0), share(undefined, 10)],
  });
  for (let round = 0; round < 3; round++) {
    const responses = await Promise.all(Array.from({ length: 10 }, () => send()));
    assert.equal(responses.filter(({ status }) => status === 500).length, 1);
    const reached = trail.splice(0).map((line) => line[0]);
    assert.equal(reached.sort().join(''), 'aaaaaabbb');
  }
});
