import assert from 'node:assert/strict';
import { test } from 'node:test';
import { publicConfig } from '../../../gateway/process/admin/public-config.ts';
import { translate } from '../../../operator/translate/index.ts';
import { startGateway } from '../../support/gateway.ts';
import { filteredRoute, gateway, policy, route, service } from '../../support/manifests.ts';
import { answer, startScripted } from './redirect/site.ts';

const SIGN_IN = { url: 'https://$host/oauth2/auth' };

/** The route `app` on /app with that filter, and a Service `helper` in two namespaces. */
async function startSite(t, filter, settings, more) {
  const app = await startScripted(t, answer(200, {}, 'app'));
  const helper = await startScripted(t, answer(200, {}, 'helper'));
  const { send } = await startGateway(t, [
    [gateway(), service('app', app.port), service('helper', helper.port), service('other/helper', helper.port), more],
    filteredRoute('app', filter, { path: '/app', ...settings }),
  ]);
  return { app, helper, send: (path, Host = 'b.test') => send(path, { headers: { Host } }) };
}

const pattern = [{ path: { type: 'RegularExpression', value: '/[^a]?.{5,}|/' } }];
const theirs = route('other/helper', { path: '/oauth2', hostnames: ['b.test'] });
const JUDGES = [
  ['a route of its namespace', undefined, route('helper', { path: '/oauth2' }), 200],
  ["another namespace's route, on a host that it names", ['b.test'], theirs, 200],
  ["another namespace's route, on any host", undefined, theirs, 503],
  ["another namespace's route, under a wildcard", ['*.test'], theirs, 503],
  ['the route for all other paths', undefined, route('helper'), 503],
  ['a pattern for all other paths', undefined, route('helper', { matches: pattern }), 503],
];
for (const [name, hostnames, judge, status] of JUDGES) {
  test(`forward-auth gives ${status} where its URL leads to ${name}`, async (t) => {
    const site = await startSite(t, 'forward-auth', { options: SIGN_IN, hostnames }, judge);
    assert.equal((await site.send('/app')).status, status);
    assert.equal(site.app.requests.length, status === 200 ? 1 : 0);
  });
}

test('the sign-in service is told of the request, though its call looks like one to a store', async (t) => {
  const options = { url: `${SIGN_IN.url}$is_args$args` };
  const site = await startSite(t, 'forward-auth', { options }, route('helper', { path: '/oauth2' }));
  await site.send('/app?X-Amz-Signature=1', 'b.test:81');
  assert.equal(site.helper.last().headers['x-original-url'], 'http://b.test:81/app?X-Amz-Signature=1');
});

test("a cache on the sign-in route does not repeat one request's verdict for another", async (t) => {
  const more = [route('helper', { path: '/oauth2' }), policy('CachePolicy', 'cache', 'helper')];
  const site = await startSite(t, 'forward-auth', { options: SIGN_IN }, more);
  site.helper.handle = answer(200, { 'Cache-Control': 'public, max-age=60' }, 'yes');
  assert.equal((await site.send('/app/free')).status, 200);
  site.helper.handle = answer(403, {}, 'no');
  assert.equal((await site.send('/app/private')).status, 403);
});

test("a cache on the error pages' route does not show one request's page to another", async (t) => {
  const more = [route('helper', { path: '/errors' }), policy('CachePolicy', 'cache', 'helper')];
  const site = await startSite(t, 'error-pages', { options: { statuses: '404', path: '/errors' } }, more);
  site.app.handle = answer(404, {}, 'raw');
  for (const path of ['/app?token=secret', '/app/other']) {
    site.helper.handle = answer(200, { 'Cache-Control': 'public, max-age=60' }, `No ${path}`);
    assert.equal((await site.send(path)).text, `No ${path}`);
  }
});

test('/config hides the headers with which error pages are fetched', () => {
  const options = { statuses: '404', service: 'app:80', headers: 'Authorization: Bearer hush' };
  const resources = [gateway(), service('app', 1), filteredRoute('app', 'error-pages', { options })].flat();
  const { gateways } = translate(resources, { standalone: true });
  assert.match(publicConfig([gateways.get('default/edge').config]), /"Authorization": "REDACTED"/);
});

test("a rewrite cannot put the client's address where a cache's key does not see it", () => {
  const rewriting = filteredRoute('app', 'rewrite', { options: { pattern: '^/', replacement: '/of/$remote_addr' } });
  const { problems } = translate([gateway(), service('app', 1), rewriting].flat(), { standalone: true });
  assert.match(problems[0].message, /cannot use \$remote_addr/);
});
