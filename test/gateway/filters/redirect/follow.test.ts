import assert from 'node:assert/strict';
import { test } from 'node:test';
import { route } from '../../../support/manifests.ts';
import { answer, assertRejected, redirect, redirectPolicy, startSite } from './site.ts';

const ALL = { follow: { statusCodes: [301, 302, 303, 307, 308] } };

test('absolute and relative Locations are followed, byte for byte and without the old query', async (t) => {
  const site = await startSite(t, { follow: {} });
  const signed = "/files/%7Ea%2fb%2B//c'?X-Sig=a%2fb+c&&=%zz&q=[1]|{}";
  for (const [location, host, url] of [
    ['http://store.test:81/files/a?q=1#part', 'store.test:81', '/files/a?q=1'],
    ['HTTP://user:word@store.test/files/a', 'store.test', '/files/a'],
    ['//store.test/files/a', 'store.test', '/files/a'],
    ['/files/a#part?no', 'app.test', '/files/a'],
    ['../files/./a?', 'app.test', '/files/a?'],
    ['/files/x/../a', 'app.test', '/files/x/../a'],
    ['/files/caf\xc3\xa9 menu', 'app.test', '/files/caf%C3%A9%20menu'],
    [signed, 'app.test', signed],
  ]) {
    site.app.handle = redirect(location);
    const response = await site.send('/old/page?old=1');
    assert.deepEqual([response.status, response.text], [200, 'stored'], location);
    assert.deepEqual([site.store.last().headers.host, site.store.last().url], [host, url]);
  }
  assert.equal(site.counted({ kind: 'follow', outcome: 'followed' }), 8);
});

test('only the listed statuses are followed, and others are not counted', async (t) => {
  const site = await startSite(t, { follow: {} });
  site.app.handle = redirect('/files/a', 301);
  assert.equal((await site.send('/')).headers.location, '/files/a');
  assert.equal(site.counted({}), 0);
});

test('methods and bodies change as in a browser', async (t) => {
  const site = await startSite(t, ALL);
  async function check(status, method, expected) {
    site.app.handle = redirect('/files/a', status);
    const body = method === 'HEAD' ? undefined : 'payload';
    const headers = body && { 'Content-Type': 'a/b', 'Content-Language': 'en', 'Content-Length': 7 };
    assert.equal((await site.send('/', { method, headers, body })).status, 200);
    const seen = site.store.last();
    const kept = body && expected === method ? ['payload', 'a/b', 'en', '7'] : ['', undefined, undefined, undefined];
    const described = ['content-type', 'content-language', 'content-length'].map((name) => seen.headers[name]);
    assert.deepEqual([seen.method, seen.text, ...described], [expected, ...kept], `${status} ${method}`);
  }
  for (const status of [301, 302, 303, 307, 308]) {
    await check(status, 'POST', status > 303 ? 'POST' : 'GET');
    await check(status, 'PUT', status === 303 ? 'GET' : 'PUT');
    await check(status, 'HEAD', 'HEAD');
  }
  await site.setPolicy({ follow: { ...ALL.follow, preserveMethod: true } });
  await check(301, 'POST', 'POST');
  await check(302, 'POST', 'POST');
  await check(303, 'POST', 'GET');
});

test('credentials stay on their origin unless they are forwarded', async (t) => {
  const site = await startSite(t, { follow: {}, allowCrossScheme: true });
  async function credentialsAt(location) {
    site.app.handle = redirect(location);
    await site.send('/', { headers: { Authorization: 'Bearer k', Cookie: 'a=1' } });
    const { authorization, cookie } = site.store.requests.pop().headers;
    return [authorization, cookie];
  }
  for (const same of ['/files', 'http://APP.test.:80/files']) {
    assert.deepEqual(await credentialsAt(same), ['Bearer k', 'a=1']);
  }
  for (const other of ['http://b.test/files', 'http://app.test:81/files', 'https://app.test/files']) {
    assert.deepEqual(await credentialsAt(other), [undefined, undefined]);
  }
  await site.setPolicy({ follow: {}, forwardCredentials: true });
  assert.deepEqual(await credentialsAt('http://b.test/files'), ['Bearer k', 'a=1']);
});

test('a chain that leaves the origin brings back neither credentials nor cookies', async (t) => {
  const site = await startSite(t, { follow: {}, maxRedirects: 2 });
  site.app.handle = (request, response) =>
    request.headers.host === 'app.test'
      ? redirect('http://b.test/', 302, { 'Set-Cookie': ['a=1', 'b=1'] })(request, response)
      : redirect('http://app.test/files', 302, { 'Set-Cookie': 'foreign=1' })(request, response);
  site.store.handle = answer(200, { 'Set-Cookie': 'a=2' });
  const response = await site.send('/', { headers: { Authorization: 'Bearer k' } });
  assert.deepEqual(response.headers['set-cookie'], ['a=1', 'b=1', 'a=2']);
  assert.equal(site.store.last().headers.authorization, undefined);

  site.app.handle = redirect('http://b.test/files', 302, { 'Set-Cookie': 'a=1' });
  assert.deepEqual((await site.send('/')).headers['set-cookie'], ['a=1']);
});

test('a personal redirect does not become a public answer', async (t) => {
  const site = await startSite(t, { follow: {} });
  site.store.handle = answer(200, { 'Cache-Control': 'public, max-age=600', 'CDN-Cache-Control': 'max-age=600' });
  site.app.handle = redirect('/files/a');
  assert.equal((await site.send('/')).headers['cache-control'], 'public, max-age=600');
  site.app.handle = redirect('/files/a', 302, { 'Cache-Control': 'private', Vary: 'Cookie' });
  const { headers } = await site.send('/');
  assert.deepEqual([headers['cache-control'], headers['cdn-cache-control']], ['private', undefined]);
  assert.equal(headers.vary, 'Cookie');
  for (const malformed of ['private; max-age=0', 'no-cache no-store']) {
    site.app.handle = redirect('/files/a', 302, { 'Cache-Control': malformed });
    assert.equal((await site.send('/')).headers['cache-control'], malformed);
  }
});

test('what cannot be followed is passed on or rejected, with its reason', async (t) => {
  const site = await startSite(t, { follow: {} }, { routes: [route('app', { hostnames: ['app.test'] })] });
  const cases = [
    ['ftp://app.test/files', 'bad_location'],
    ['http:files', 'bad_location'],
    ['http://app test/files', 'bad_location'],
    ['/files/%zz', 'bad_location'],
    ['/files/a\tb', 'bad_location'],
    [['/files/a', '/files/b'], 'bad_location'],
    ['', 'bad_location'],
    ['https://app.test/files', 'cross_scheme'],
    [`http://127.0.0.1:${site.store.port}/files`, 'no_route'],
    ['/files/again', 'too_many_redirects'],
  ];
  for (const [location, reason] of cases) {
    site.app.handle = redirect(location);
    const before = site.counted({ outcome: 'passed_through', reason });
    const response = await site.send('/');
    assert.deepEqual([response.status, response.text], [302, 'first body'], location);
    assert.equal(response.headers.location, [location].flat()[0]);
    assert.equal(site.counted({ outcome: 'passed_through', reason }), before + 1, location);
  }
  await site.setPolicy({ follow: { onFailure: 'Reject' } });
  for (const [location, reason] of cases) {
    site.app.handle = redirect(location);
    assertRejected(await site.send('/'), reason);
  }
  assert.equal(site.counted({ outcome: 'rejected' }), cases.length);
  assert.equal(site.store.requests.length, 0, 'a host is never dialled because a response named it');
});

test("a later hop's relative Location still leads where it did", async (t) => {
  const site = await startSite(t, { follow: {}, allowCrossScheme: true });
  for (const [first, second, expected] of [
    ['/files/deep/a', 'b?x#y', '//app.test/files/deep/b?x#y'],
    ['http://b.test/files/a', '/login', '//b.test/login'],
    ['https://b.test/files/a', '/login', 'https://b.test/login'],
    ['/files/a', '/login', '/login'],
  ]) {
    site.app.handle = redirect(first);
    site.store.handle = redirect(second);
    assert.equal((await site.send('/')).headers.location, expected);
  }
});

test("a route's own RequestRedirect is for the browser", async (t) => {
  const filters = [{ type: 'RequestRedirect', requestRedirect: { hostname: 'new.test' } }];
  const routes = [route('app', { rules: [{ filters }] })];
  const site = await startSite(t, { follow: { onFailure: 'Reject' } }, { routes });
  assert.equal((await site.send('/a')).headers.location, 'http://new.test/a');
});

test('one count serves all hops, and each redirect is judged by the route that got it', async (t) => {
  const more = [redirectPolicy('files', { follow: {}, maxRedirects: 1 })];
  const site = await startSite(t, { follow: {}, maxRedirects: 3 }, { more });
  site.app.handle = redirect('/again');
  assert.equal((await site.send('/')).status, 302);
  assert.equal(site.app.requests.length, 4);

  site.app.handle = redirect('/files/a');
  site.store.handle = redirect('/files/b');
  assert.equal((await site.send('/')).headers.location, '/files/b');
  assert.equal(site.store.requests.length, 1);
});

test("behind a trusted proxy that ends TLS, the client's https origin is the same origin", async (t) => {
  const headers = { 'X-Forwarded-Proto': 'https', Cookie: 'a=1' };
  for (const trustedProxies of [0, 1]) {
    const site = await startSite(t, { follow: {} }, { edge: { trustedProxies } });
    site.app.handle = redirect('https://app.test/files/a');
    const { status } = await site.send('/', { headers });
    assert.deepEqual([status, site.store.last()?.headers.cookie], trustedProxies ? [200, 'a=1'] : [302, undefined]);
  }
});
