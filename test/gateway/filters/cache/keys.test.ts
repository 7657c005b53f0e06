import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { cachedApp, FRESH, makeClock, startCache, startOrigin, startPod, statusOf, validating } from './support.ts';

/** The number of the origin's response that each request gets, in turn. */
async function answers(pod, requests) {
  const texts = [];
  for (const request of requests)
    texts.push(await (typeof request === 'string' ? pod.text(request) : pod.text('/', request)));
  return texts.join(' ');
}

describe('keys', () => {
  test('host, path and query count, in one spelling', async (t) => {
    const pod = await startCache(t, { headers: FRESH });
    assert.equal(await answers(pod, ['/a', '/x/../%61', '/a?p=1', '/a?p=2', '/a?p=1']), '1 1 2 3 2');
    assert.equal(
      await answers(pod, [{}, { Host: 'APP.test.:80' }, { Host: 'other.test' }, { Host: 'app.test:81' }]),
      '4 4 5 6',
    );
  });

  test('the scheme that a trusted proxy reports counts', async (t) => {
    const pod = await startCache(t, { headers: FRESH }, {}, { edge: { trustedProxies: 1 } });
    const requests = ['http', 'https', 'https'].map((scheme) => ({ 'X-Forwarded-Proto': scheme }));
    assert.equal(await answers(pod, [...requests, {}]), '1 2 2 1');
  });

  test('the listener counts, and keeps its objects when it moves to another port', async (t) => {
    const origin = await startOrigin(t, { headers: FRESH });
    const [, ...rest] = cachedApp(origin);
    const onPorts = (...ports) => [
      gateway(ports.map((port, at) => ({ name: `l${at}`, port, protocol: 'HTTP' }))),
      rest,
    ];
    const pod = await startPod(t, onPorts(80, 81), makeClock());
    const textAt = (listener) => pod.text('/', {}, { listener });
    assert.deepEqual([await textAt(80), await textAt(81)], ['1', '2']);
    await pod.apply(onPorts(82, 81));
    assert.equal(await textAt(82), '1');
  });

  test('includeQuery and excludeQuery choose the parameters, and the backend still gets all', async (t) => {
    const pod = await startCache(t, { headers: FRESH }, { key: { includeQuery: ['page', 'q'] } });
    const urls = ['/?q=a&page=1&utm=1', '/?page=1&q=a', '/?page=2&q=a', '/', '/?utm=2', '/?p%61ge=3', '/?utm=1;page=4'];
    assert.equal(await answers(pod, urls), '1 1 2 3 3 4 5');
    assert.equal(pod.origin.requests[0].url, urls[0]);
    await pod.apply(cachedApp(pod.origin, { key: { excludeQuery: ['utm'] } }));
    assert.equal(await answers(pod, ['/x?a=1&utm=1', '/x?utm=2&a=1', '/x?a=2']), '6 6 7');
    await pod.apply(cachedApp(pod.origin, { key: { includeQuery: [] } }));
    assert.equal(await answers(pod, ['/y?a=1', '/y']), '8 8');
  });

  test('key headers and cookies count, and an absent one is not an empty one', async (t) => {
    const pod = await startCache(t, { headers: FRESH }, { key: { headers: ['X-Tenant'], cookies: ['lang'] } });
    assert.equal(await answers(pod, [{}, { 'X-Tenant': '' }, { 'X-Tenant': 'a' }, { 'x-tenant': 'a' }]), '1 2 3 3');
    const cookies = ['lang=de', 'id=1; lang=de', 'lang=de; lang=fr', 'id=2'].map((Cookie) => ({ Cookie }));
    assert.equal(await answers(pod, cookies), '4 5 6 7');
    assert.equal(await answers(pod, [{ Cookie: 'lang=de' }, { Cookie: 'lang=de; lang=fr' }]), '4 6');
  });

  test('a corrected key leaves behind what the old one stored', async (t) => {
    const pod = await startCache(t, { headers: FRESH });
    assert.equal(await pod.text('/', { Cookie: 'id=1' }), '1');
    await pod.apply(cachedApp(pod.origin, { key: { cookies: ['id'] } }));
    assert.equal(await answers(pod, [{}, {}]), '2 2');
  });

  test('Vary keeps variants apart, after normalising', async (t) => {
    const pod = await startCache(t, { headers: { ...FRESH, Vary: 'Accept-Encoding, foo' } });
    const encodings = ['gzip, br', 'BR,gzip;q=1.0', 'gzip', 'gzip, br;q=0'].map((value) => ({
      'Accept-Encoding': value,
    }));
    assert.equal(await answers(pod, [...encodings, {}, encodings[0]]), '1 1 2 3 4 1');
    assert.equal(
      await answers(pod, [{ Foo: 'a,b' }, { Foo: ['a', 'b'] }, { Foo: 'b,a' }, { Foo: '"a,b"' }, { Foo: '"a, b"' }]),
      '5 5 6 7 8',
    );
    assert.match(statusOf(await pod.get('/', { Foo: 'new' })), /fwd=vary-miss/);
    for (let i = 0; i < 40; i++) await pod.get('/', { Foo: String(i) });
    assert.equal(pod.entries(), 32);
  });

  test('a stored language serves those who put it first', async (t) => {
    const pod = await startCache(t, { headers: { ...FRESH, Vary: 'Accept-Language, Foo', 'Content-Language': 'de' } });
    const asked = ['en, de', 'fr;q=0.5, de', 'fr, de', 'de;q=0'].map((value) => ({ 'Accept-Language': value }));
    assert.equal(await answers(pod, [...asked, { ...asked[1], Foo: 'x' }]), '1 1 2 3 4');
  });

  test('an overlong weighted list is compared as it is', async (t) => {
    const pod = await startCache(t, { headers: { ...FRESH, Vary: 'Accept-Language', 'Content-Language': 'de' } });
    const rest = 'en;q=0.5,'.repeat(200);
    const asked = [`de,${rest}`, `de,${rest}`, `${rest}de`].map((value) => ({ 'Accept-Language': value }));
    assert.equal(await answers(pod, asked), '1 1 2');
  });

  test('bypass rules, request bodies and overlong URLs go past the cache', async (t) => {
    const pod = await startCache(t, { headers: FRESH }, { bypass: [{ headers: [{ name: 'X-Preview', value: '1' }] }] });
    assert.equal(await answers(pod, [{ 'X-Preview': '1' }, {}, { 'X-Preview': '1' }, {}]), '1 2 3 2');
    assert.equal(statusOf(await pod.get('/', { 'X-Preview': '1' })), 'hopgate; fwd=bypass; detail=policy');
    assert.match(statusOf(await pod.get('/', { 'Content-Length': 1 }, { body: 'x' })), /detail=request_body/);
    assert.match(statusOf(await pod.get(`/${'x'.repeat(4096)}`)), /detail=too_long/);
    assert.equal(pod.entries(), 1);
  });

  test("routes and rules that serve one URL never get each other's responses", async (t) => {
    const origin = await startOrigin(t, { headers: FRESH });
    const rule = (value) => ({
      matches: [{ headers: [{ name: 'X-To', value }] }],
      backendRefs: [{ name: 'app', port: 80 }],
    });
    const resources = (rules) => [
      gateway(),
      [route('app', { rules }), service('app', origin.port), policy('CachePolicy', 'cache', 'app')],
      [route('b/app', { rules: [rule('c')] }), service('b/app', origin.port), policy('CachePolicy', 'b/cache', 'app')],
    ];
    const pod = await startPod(t, resources([rule('a'), rule('b')]), makeClock());
    const requests = ['a', 'b', 'c'].map((value) => ({ 'X-To': value }));
    assert.equal(await answers(pod, requests), '1 2 3');
    await pod.apply(resources([rule('b'), rule('a')]));
    assert.equal(await answers(pod, requests), '1 2 3');

    await pod.get('/', requests[2], { method: 'POST' });
    assert.equal(await answers(pod, requests), '1 2 5');
    assert.equal(await pod.purge({ prefix: '/' }, 'default'), 2);
    assert.equal(await answers(pod, requests), '6 7 5');
  });
});

describe('one user and another', () => {
  test('Set-Cookie reaches only the client that it was sent for', async (t) => {
    const reply = validating(
      '"a"',
      { headers: { 'Cache-Control': 'public, max-age=60', 'Set-Cookie': 'id=1' } },
      { 'Set-Cookie': 'id=2' },
    );
    const { get, clock, origin } = await startCache(t, reply);
    const cookie = async () => (await get()).headers['set-cookie']?.[0];
    assert.deepEqual([await cookie(), await cookie()], ['id=1', undefined]);
    clock.pass(60);
    assert.deepEqual([await cookie(), await cookie(), origin.requests.length], ['id=2', undefined, 2]);
  });

  const implied = [
    ['default', {}, { defaultTTL: '1m' }],
    ['heuristic', { 'Last-Modified': 'Mon, 01 Jan 2001 00:00:00 GMT' }, {}],
  ];
  for (const [name, headers, spec] of implied) {
    test(`a ${name} lifetime is not for requests with other cookies, nor for responses that set one`, async (t) => {
      const pod = await startCache(t, { headers }, { ...spec, key: { cookies: ['lang'] } });
      const [user, lang] = [{ Cookie: 'id=1' }, { Cookie: 'lang=de' }];
      assert.equal(
        await answers(pod, [user, user, {}, user, {}, lang, lang, { Cookie: 'lang=de; id=1' }]),
        '1 2 3 4 3 5 5 6',
      );
      pod.origin.reply = { headers: { ...headers, 'Set-Cookie': 'id=1' } };
      assert.equal(await answers(pod, ['/login', '/login']), '7 8');
    });
  }

  test("one user's max-age=0 page is never served stale to another", async (t) => {
    const reply = ({ headers }) => ({ headers: { 'Cache-Control': 'max-age=0', ETag: `"${headers.cookie}"` } });
    const pod = await startCache(t, reply, { staleWhileRevalidate: '1m', staleIfError: '1m' });
    assert.equal(
      await answers(pod, [{ Cookie: 'a=1' }, { Cookie: 'a=2' }, { Cookie: 'a=3', 'Cache-Control': 'max-stale' }]),
      '1 2 3',
    );
    pod.origin.reply = { status: 500 };
    assert.equal((await pod.get()).status, 500);
  });

  test("a HEAD with no validator does not make one user's page another's", async (t) => {
    const pod = await startCache(t, ({ method, headers: { cookie } }) => ({
      chunked: true,
      headers: {
        'Cache-Control': cookie ? 'max-age=0' : 'max-age=60',
        ...(method === 'GET' && { ETag: `"${cookie}"` }),
      },
      body: cookie ?? 'guest',
    }));
    assert.equal(await pod.text('/', { Cookie: 'id=ann' }), 'id=ann');
    const head = await pod.get('/', {}, { method: 'HEAD' });
    assert.deepEqual([await pod.text(), head.headers.etag], ['guest', undefined]);
  });

  test('a response that was stored before its header meant a hand-off authorises nobody', async (t) => {
    const app = await startOrigin(t, ({ headers }) =>
      headers.cookie ? { headers: { ...FRESH, 'X-Send': '/files/a' } } : { status: 403 },
    );
    const store = await startOrigin(t, { body: 'file' });
    const resources = [
      cachedApp(app),
      route('store', { path: '/files', internal: true }),
      service('store', store.port),
    ];
    const pod = await startPod(t, resources, makeClock());
    await pod.get('/', { Cookie: 'id=ann' });
    await pod.apply([resources, policy('InternalRedirectPolicy', 'handoff', 'app', { handoff: { header: 'X-Send' } })]);
    assert.deepEqual([(await pod.get()).status, await pod.text('/', { Cookie: 'id=ann' })], [403, 'file']);
  });

  test('Authorization shares only what the origin allows, or what the key keeps apart', async (t) => {
    const pod = await startCache(t, { headers: FRESH });
    const [alice, bob] = [{ Authorization: 'alice' }, { Authorization: 'bob' }];
    assert.equal(await answers(pod, [alice, alice, {}, bob, {}]), '1 2 3 4 3');
    for (const directive of ['public', 's-maxage=60']) {
      pod.origin.reply = { headers: { 'Cache-Control': `max-age=60, ${directive}` } };
      assert.equal(await pod.text(`/${directive}`, alice), await pod.text(`/${directive}`, bob));
    }
    const keyed = await startCache(t, { headers: FRESH }, { key: { headers: ['Authorization'] } });
    assert.equal(await answers(keyed, [alice, bob, alice, {}]), '1 2 1 3');
  });

  test('with a hand-off the app authorises every request, and only the object is stored', async (t) => {
    const app = await startOrigin(t, ({ headers: { cookie } }) => {
      if (cookie === undefined) return { status: 403 };
      const personal = { 'Set-Cookie': cookie, 'Content-Disposition': `attachment; filename=${cookie.slice(3)}` };
      const headers = { 'Cache-Control': 'public, max-age=60', 'X-Send': '/files/a', 'X-Bucket': cookie.slice(3, 4) };
      return { headers: { ...headers, ...(cookie !== 'id=ada' && personal) } };
    });
    const store = await startOrigin(t, (_request, count) => ({ body: `file ${count}` }));
    const resources = [
      [gateway(), route('app'), service('app', app.port)],
      [route('store', { path: '/files', internal: true }), service('store', store.port)],
      policy('InternalRedirectPolicy', 'handoff', 'app', {
        handoff: { header: 'X-Send' },
        copyToRequest: ['X-Bucket'],
      }),
      policy('CachePolicy', 'cache', ['app', 'store'], { defaultTTL: '1m' }),
    ];
    const pod = await startPod(t, resources, makeClock());
    const seen = async (Cookie, more) => {
      const { text, headers } = await pod.get('/download', { Cookie, ...more });
      return [text, headers['set-cookie']?.[0], headers['content-disposition']];
    };
    assert.deepEqual(await seen('id=ann', { Range: 'bytes=0-3' }), ['file', 'id=ann', 'attachment; filename=ann']);
    assert.deepEqual(await seen('id=abe'), ['file 1', 'id=abe', 'attachment; filename=abe']);
    assert.deepEqual(await seen('id=ada'), ['file 1', undefined, undefined]);
    assert.deepEqual(await seen('id=bob'), ['file 2', 'id=bob', 'attachment; filename=bob']);
    assert.equal((await pod.get('/download')).status, 403);
    assert.equal((await pod.get('/files/a')).status, 404);
    assert.deepEqual([app.requests.length, store.requests.length], [5, 2]);
    assert.equal(await pod.purge({ url: 'http://app.test/files/a' }), 2);
  });
});

describe('invalidation and purges', () => {
  test('a write that succeeds invalidates its URL and those that it names on its host', async (t) => {
    const pod = await startCache(t, { headers: FRESH });
    const write = async (method, reply, headers = {}) => {
      await Promise.all(['/a', '/a?x', '/b', '/c'].map((path) => pod.get(path)));
      pod.origin.reply = reply;
      await pod.get('/a', headers, { method });
      pod.origin.reply = { headers: FRESH };
      return 4 - pod.entries();
    };
    for (const method of ['POST', 'PUT', 'DELETE', 'PATCH', 'M-SEARCH']) assert.equal(await write(method, {}), 1);
    assert.equal(await write('PUT', {}, { 'If-Match': '"a"' }), 1);
    assert.equal(await write('OPTIONS', {}), 0);
    assert.equal(await write('POST', { status: 409 }), 0);
    assert.equal(
      await write('POST', { status: 303, headers: { Location: 'b', 'Content-Location': 'http://app.test/c' } }),
      3,
    );
    assert.equal(
      await write('POST', { headers: { Location: 'http://other.test/b', 'Content-Location': 'http://[' } }),
      1,
    );
  });

  test('the answer to a POST serves later GETs only if it says that it is that URL', async (t) => {
    const pod = await startCache(t, { headers: { ...FRESH, 'Content-Location': '/a' } });
    const posted = [await pod.text('/a', {}, { method: 'POST' }), await pod.text('/b', {}, { method: 'PUT' })];
    assert.deepEqual([posted, pod.entries()], [['1', '2'], 0]);
    await pod.get('/a', {}, { method: 'POST' });
    assert.equal(await answers(pod, ['/a']), '3');
  });

  test('a purge removes what it names and nothing else', async (t) => {
    const tags = {
      '/a/1': { 'Cache-Tag': 'x, y z' },
      '/b': { 'Surrogate-Key': `x  ${Buffer.from('à').toString('latin1')}` },
    };
    const reply = ({ url }) => ({ headers: { ...FRESH, ...tags[url] }, body: Buffer.from('x') });
    const pod = await startCache(t, reply, { key: { includeQuery: ['page'] } });
    const paths = ['/a/1', '/a/1?page=2', '/a/12', '/b', '/caf%C3%A9'];
    const cases = [
      [{ url: 'http://app.test/a/1' }, ['/a/1']],
      [{ url: 'https://APP.test:8443/a/./%31?utm=1&page=2#top' }, ['/a/1?page=2']],
      [{ url: 'http://app.test/café' }, ['/caf%C3%A9']],
      [{ url: 'http://other.test/b' }, []],
      [{ url: '/b' }, ['/b']],
      [{ prefix: 'http://app.test/a/' }, paths.slice(0, 3)],
      [{ prefix: 'http://app.test' }, paths],
      [{ prefix: 'http://app.te' }, []],
      [{ tag: 'x' }, ['/a/1', '/b']],
      [{ tag: 'y z' }, ['/a/1']],
      [{ tag: 'à' }, ['/b']],
      [{ tag: 'y' }, []],
    ];
    await answers(pod, paths);
    for (const [target, gone] of cases) {
      assert.equal(await pod.purge(target), gone.length, JSON.stringify(target));
      pod.origin.requests.length = 0;
      await answers(pod, paths);
      assert.deepEqual(
        pod.origin.requests.map(({ url }) => url),
        gone,
      );
    }
    await assert.rejects(pod.purge({ url: 'app.test/a' }), /neither an http or https URL nor a path/);
    await assert.rejects(pod.purge({ tag: 'a\nb' }), /control characters/);
  });

  test('a purge names the URL that the route was asked for, not the rewritten one', async (t) => {
    const origin = await startOrigin(t, { headers: FRESH });
    const urlRewrite = { hostname: 'bucket.test', path: { type: 'ReplacePrefixMatch', replacePrefixMatch: '/v2' } };
    const [edge, , ...rest] = cachedApp(origin);
    const pod = await startPod(
      t,
      [edge, route('app', { filters: [{ type: 'URLRewrite', urlRewrite }] }), rest],
      makeClock(),
    );
    await pod.get('/a');
    assert.equal(origin.requests[0].url, '/v2/a');
    assert.equal(await pod.purge({ url: 'http://app.test/a' }), 1);
    await pod.get('/a');
    await pod.get('/a', {}, { method: 'DELETE' });
    assert.equal(pod.entries(), 0);
  });
});
