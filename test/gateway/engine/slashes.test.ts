import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { normaliseKeepingSlashes, normalisePath } from '../../../gateway/engine/path.ts';
import { policy, route } from '../../support/manifests.ts';
import { handoff, startSite } from '../filters/redirect/site.ts';

const OFF = { edge: { mergeSlashes: false } };
const echoPath = (request, response) => response.writeHead(200, { 'Cache-Control': 'max-age=60' }).end(request.url);

test('the path sent is the path matched but for its slashes, and has no dots left to resolve', () => {
  const paths = fc.array(fc.constantFrom('/', '/', '/', '.', '..', '%2e', '%2f', '\\', 'a', '%62'), { maxLength: 12 });
  const agrees = (parts) => {
    const sent = normaliseKeepingSlashes(`/${parts.join('')}`);
    assert.equal(sent.replace(/\/+/g, '/'), normalisePath(`/${parts.join('')}`));
    assert.equal(new URL(`http://a${sent}`).pathname, sent);
  };
  fc.assert(fc.property(paths, agrees), { seed: 1, numRuns: 5000 });
});

test('the backend gets the doubled slashes of the route that the merged path matches', async (t) => {
  const site = await startSite(t, { handoff: {} }, OFF);
  for (const [path, backend, sent = path] of [
    ['/resize/https://a.test//b.png?c=//d', site.app],
    ['//files//a//', site.store],
    ['/files//b/../%63', site.store, '/files//c'],
    ['/files//../b', site.app, '/b'],
    ['/x//../files/.//a', site.store, '/files//a'],
  ]) {
    await site.send(path);
    assert.equal(backend.requests.pop()?.url, sent);
  }
  site.app.handle = handoff('/vault/a');
  await site.send('//a//b');
  assert.equal(site.store.last().url, '/vault/a');
  assert.equal(site.store.last().headers['x-envoy-original-url'], 'http://app.test//a//b');
});

test('internal routes stay private', async (t) => {
  const site = await startSite(t, undefined, OFF);
  const paths = '//vault/a /vault//a /x//../vault/a /x/..//vault //%2Fvault/a //x/vault/a ///x//vault //x/vault%2Fa';
  for (const path of [...paths.split(' '), '/x/..%2Fvault//..%2Fa'])
    assert.equal((await site.send(path)).status, 404, path);
  assert.deepEqual([site.app.requests, site.store.requests], [[], []]);
});

test('prefix rewrites and redirects keep the slashes after the prefix', async (t) => {
  const to = (replacePrefixMatch) => ({ path: { type: 'ReplacePrefixMatch', replacePrefixMatch } });
  const routes = [
    route('app', { path: '/v1/x', filters: [{ type: 'URLRewrite', urlRewrite: to('/api') }] }),
    route('root', { backend: 'app', filters: [{ type: 'URLRewrite', urlRewrite: to('/root') }] }),
    route('old', { path: '/old', backendRefs: [], filters: [{ type: 'RequestRedirect', requestRedirect: to('/') }] }),
  ];
  const site = await startSite(t, undefined, { routes, ...OFF });
  site.app.handle = echoPath;
  for (const [path, sent] of Object.entries({
    '/v1/x/http://a': '/api/http://a',
    '//v1//x//a//b': '/api//a//b',
    '//v1//x': '/api',
    '//a//b': '/root//a//b',
  }))
    assert.equal((await site.send(path)).text, sent);
  assert.equal((await site.send('/old//other.test//a')).headers.location, 'http://app.test//other.test//a');
});

test('the cache keys on the path sent, and a purge or a write of that path removes it', async (t) => {
  const site = await startSite(t, undefined, { more: [policy('CachePolicy', 'c', 'app')], ...OFF });
  site.app.handle = echoPath;
  for (const path of ['/a//b', '/a/b', '/a//b', '/a/b']) assert.equal((await site.send(path)).text, path);
  assert.equal(site.app.requests.length, 2);
  for (const remove of [
    () => site.gateway.purge({ url: 'http://app.test/a//b' }),
    () => site.gateway.purge({ prefix: '/a//' }),
    () => site.send('/a//b', { method: 'PUT' }),
  ]) {
    await remove();
    assert.match((await site.send('/a//b')).headers['cache-status'], /uri-miss/);
  }
});
