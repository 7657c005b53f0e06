// Redirects keep what is private.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { route, service } from '../../support/manifests.ts';
import { answer, assertRejected, handoff, redirect, startScripted, startSite } from '../filters/redirect/site.ts';

const CONTROLS = [
  '',
  'no-store',
  'no-cache',
  'private',
  'private, max-age=30',
  'max-age=20',
  'public, max-age=10',
  'public, max-age=31536000',
  'max-age=5, s-maxage=100',
];
const CALLERS = [{}, { Authorization: 'Bearer a' }, { Cookie: 's=1' }, { 'X-Api-Key': 'a' }];
const headersOf = (control) => (control === '' ? {} : { 'Cache-Control': control });

/** For how many seconds a browser and a CDN may reuse it. */
function allowance(control = '') {
  const seconds = (name) => Number(new RegExp(`${name}=(\\d+)`).exec(control)?.[1] ?? Number.POSITIVE_INFINITY);
  if (/no-store|no-cache/.test(control)) return { browser: 0, cdn: 0 };
  return {
    browser: seconds('max-age'),
    cdn: /private/.test(control) ? 0 : seconds(/s-maxage/.test(control) ? 's-maxage' : 'max-age'),
  };
}

test("a followed redirect's answer is kept no longer and shared no wider than either response allows", async (t) => {
  const site = await startSite(t, { follow: {} });
  const control = fc.constantFrom(...CONTROLS);
  const property = fc.asyncProperty(control, control, fc.constantFrom(...CALLERS), async (first, last, caller) => {
    site.app.handle = redirect('/files/a', 302, headersOf(first));
    site.store.handle = answer(200, { ...headersOf(last), ...(last !== '' && { 'CDN-Cache-Control': last }) });
    const { headers } = await site.send('/', { headers: caller });
    const isForOne = Object.keys(caller).length > 0 && !/public|s-maxage/.test(first);
    const given = {
      browser: headers['cache-control'] === 'private' ? 0 : allowance(headers['cache-control']).browser,
      cdn: allowance(headers['cdn-cache-control'] ?? headers['cache-control']).cdn,
    };
    for (const who of ['browser', 'cdn'])
      assert.ok(given[who] <= Math.min(allowance(first)[who], allowance(last)[who]), who);
    if (isForOne) assert.equal(given.cdn, 0);
    if (/no-store/.test(first + last)) assert.equal(headers['cache-control'], 'no-store');
    // A second may turn between the backend's Date and the gateway's clock.
    if (/public/.test(first) && /public/.test(last))
      assert.match(headers['cache-control'], /^public, max-age=(9|10|3153599\d|31536000)$/);
  });
  await fc.assert(property, { seed: 27, numRuns: 300 });
});

test("a store's error shows nothing of a signed target", async (t) => {
  const site = await startSite(t, { follow: {}, handoff: {} });
  const status = fc.constantFrom(400, 403, 404, 416, 500, 503);
  const property = fc.asyncProperty(
    status,
    fc.constantFrom(redirect, handoff),
    fc.boolean(),
    async (code, ask, compressed) => {
      site.app.handle = ask('/files/a?X-Amz-Signature=5d41');
      const echoes = { 'X-Amz-Error-Detail': '5d41', 'X-Asked': '/files/a?X-Amz-Signature=5d41', 'Retry-After': '3' };
      site.store.handle = answer(
        code,
        { ...echoes, ...(compressed && { 'Content-Encoding': 'gzip' }) },
        '<Signature>5d41</Signature>',
      );
      const response = await site.send('/');
      assert.deepEqual([response.status, response.headers['retry-after']], [code, '3']);
      assert.match(response.text, new RegExp(`^${code} \\w[\\w ]+\n$`));
      assert.doesNotMatch(response.rawHeaders.join('\n'), /5d41|gzip/);
    },
  );
  await fc.assert(property, { seed: 27, numRuns: 40 });
  site.app.handle = handoff('/files/a');
  site.store.handle = answer(404, {}, 'our own page');
  assert.equal((await site.send('/')).text, 'our own page');
});

test("another namespace's route and grant do not capture a hand-off", async (t) => {
  const thief = await startScripted(t, answer(200, {}, 'captured'));
  const grant = {
    apiVersion: 'gateway.networking.k8s.io/v1beta1',
    kind: 'ReferenceGrant',
    metadata: { name: 'all', namespace: 'other' },
    spec: {
      from: [{ group: 'gateway.networking.k8s.io', kind: 'HTTPRoute', namespace: 'default' }],
      to: [{ group: 'gateway.networking.k8s.io', kind: 'HTTPRoute' }],
    },
  };
  const more = [route('other/thief', { path: '/vault/reports' }), service('other/thief', thief.port), grant];
  const site = await startSite(t, { follow: { onFailure: 'Reject' }, handoff: {} }, { more });
  for (const ask of [handoff, redirect]) {
    site.app.handle = ask('/vault/reports/a?signature=1');
    assertRejected(await site.send('/'), 'route_not_allowed');
  }
  assert.equal(thief.requests.length, 0);
  await site.setPolicy({ follow: {}, allowedRoutes: [{ name: 'thief', namespace: 'other' }] });
  assert.equal((await site.send('/')).text, 'captured');
});
