import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';
import { cachedApp, FRESH, makeClock, startCache, startOrigin, startPod, statusOf, validating } from './support.ts';

const control = (value) => ({ headers: { 'Cache-Control': value } });

describe('lifetimes', () => {
  test('statusTTL takes the place of defaultTTL, and makes other statuses storable', async (t) => {
    const reply = ({ url }) => ({ status: Number(url.slice(1, 4)), headers: url.endsWith('stated') ? FRESH : {} });
    const { get } = await startCache(t, reply, { defaultTTL: '1h', statusTTL: { 404: '10s', 302: '5s', 410: '0s' } });
    const expected = {
      200: 'ttl=3600',
      404: 'ttl=10',
      '404stated': 'ttl=60',
      302: 'ttl=5',
      410: 'no_lifetime',
      403: 'status',
    };
    for (const [path, ending] of Object.entries(expected)) {
      await get(`/${path}`);
      assert.ok(statusOf(await get(`/${path}`)).endsWith(ending), path);
    }
  });

  test('a status that loses its statusTTL does not get defaultTTL', async (t) => {
    const { text, apply, origin } = await startCache(t, { status: 403 }, { statusTTL: { 403: '10s' } });
    assert.deepEqual([await text(), await text()], ['1', '1']);
    await apply(cachedApp(origin, { defaultTTL: '1h' }));
    assert.equal(await text(), '2');
  });

  test('ignoreBackendLifetime overrules a lifetime, and not private or no-store', async (t) => {
    const reply = ({ url }) => ({ headers: { 'Cache-Control': url.slice(1), Age: '5000' } });
    const { get } = await startCache(t, reply, { defaultTTL: '10m', ignoreBackendLifetime: true });
    const expected = {
      'max-age=0': 'ttl=600',
      'no-cache': 'ttl=600',
      's-maxage=99999': 'ttl=600',
      private: 'private',
      'no-store': 'no_store',
    };
    for (const [value, ending] of Object.entries(expected)) {
      await get(`/${value}`);
      assert.ok(statusOf(await get(`/${value}`)).endsWith(ending), value);
    }
  });

  test("ignoreBackendLifetime does not share one user's page, nor give a user the anonymous one", async (t) => {
    const { text } = await startCache(t, control('max-age=0'), { defaultTTL: '10m', ignoreBackendLifetime: true });
    const user = { Cookie: 'session=a' };
    assert.deepEqual([await text('/', user), await text(), await text(), await text('/', user)], ['1', '2', '2', '3']);
  });

  test('with ignoreClientDirectives no client can force a fetch', async (t) => {
    const { text } = await startCache(t, { headers: FRESH }, { ignoreClientDirectives: true });
    const forcing = [
      {},
      { Pragma: 'no-cache' },
      ...['no-cache', 'no-store', 'max-age=0'].map((value) => control(value).headers),
    ];
    for (const headers of forcing) assert.equal(await text('/', headers), '1');
  });
});

describe('keys', () => {
  test('a final * is a prefix of parameters', async (t) => {
    const without = await startCache(t, { headers: FRESH }, { key: { excludeQuery: ['utm_*'] } });
    const only = await startCache(t, { headers: FRESH }, { key: { includeQuery: ['f_*'] } });
    const texts = async (pod, ...queries) => {
      const all = [];
      for (const query of queries) all.push(await pod.text(`/?${query}`));
      return all.join('');
    };
    assert.equal(await texts(without, 'a=1&utm_source=x', 'utm_medium=y&a=1', 'a=1&utm=1', 'utm_x=1;a=2'), '1123');
    assert.equal(await texts(only, 'f_a=1&b=1', 'b=2&f_a=1', 'f_b=1'), '112');
    assert.equal(await without.purge({ url: '/?a=1&utm_term=z' }), 1);
  });

  test('ignored cookies neither prevent caching nor reach the backend, but for requests that pass the cache', async (t) => {
    const spec = { defaultTTL: '1m', key: { ignoreCookies: ['_ga*', 'lang'], cookies: ['lang'] } };
    const { text, origin } = await startCache(t, {}, spec);
    assert.equal(await text('/', { Cookie: '_ga=1; _ga_X=2' }), '1');
    assert.equal(await text('/', { Cookie: '_gat=3' }), '1');
    assert.equal(await text('/', { Cookie: '_ga=1; session=a; lang=de' }), '2');
    await text('/other', { Cookie: '_ga=1' }, { method: 'POST' });
    assert.deepEqual(
      origin.requests.map(({ headers }) => headers.cookie),
      [undefined, 'session=a; lang=de', '_ga=1'],
    );
  });

  for (const [includeCopiedHeaders, fetches] of [
    [true, 2],
    [false, 1],
  ]) {
    test(`with includeCopiedHeaders ${includeCopiedHeaders}, two tenants of a hand-off cost ${fetches}`, async (t) => {
      const app = await startOrigin(t, ({ url }) => ({ headers: { 'X-Accel-Redirect': '/files/a', 'X-Tenant': url } }));
      const store = await startOrigin(t, { headers: FRESH });
      const resources = [
        [gateway(), route('app'), service('app', app.port), route('files', { path: '/files', internal: true })],
        service('files', store.port),
        policy('InternalRedirectPolicy', 'handoff', 'app', { handoff: {}, copyToRequest: ['X-Tenant'] }),
        policy('CachePolicy', 'cache', 'files', { key: { includeCopiedHeaders } }),
      ];
      const pod = await startPod(t, resources, makeClock());
      for (const path of ['/one', '/two', '/one']) assert.equal((await pod.get(path)).status, 200);
      assert.equal(store.requests.length, fetches);
    });
  }
});

describe('variants', () => {
  const likeS3 =
    (vary) =>
    ({ headers: { origin } }) => ({
      headers: {
        ...FRESH,
        ...(origin ? { Vary: `${vary}Origin`, 'Access-Control-Allow-Origin': origin } : vary && { Vary: vary }),
      },
    });
  for (const vary of ['', 'Accept-Language, ']) {
    test(`a response without Origin in its Vary (${vary || 'none'}) does not hide the variants that have it`, async (t) => {
      const { get, origin } = await startCache(t, likeS3(vary));
      const allowed = async (Origin) =>
        (await get('/', Origin ? { Origin } : {})).headers['access-control-allow-origin'];
      for (const asked of ['https://a', undefined, 'https://a', 'https://b', undefined, 'https://b']) {
        assert.equal(await allowed(asked), asked);
      }
      assert.equal(origin.requests.length, 3);
    });
  }

  test('one stored gzip body serves all who accept gzip, and nobody else', async (t) => {
    const reply = ({ headers }) => ({
      headers: {
        ...FRESH,
        Vary: 'Accept-Encoding',
        ...(/gzip(?!;q=0$)/.test(headers['accept-encoding']) && { 'Content-Encoding': 'gzip' }),
      },
    });
    const { text } = await startCache(t, reply);
    for (const value of ['gzip, deflate', 'gzip', 'br, zstd, GZIP;q=0.1', '*'])
      assert.equal(await text('/', { 'Accept-Encoding': value }), '1');
    assert.deepEqual(
      [
        await text('/', { 'Accept-Encoding': '*, gzip;q=0' }),
        await text('/', { 'Accept-Encoding': 'br' }),
        await text(),
      ],
      ['2', '3', '4'],
    );
  });
});

describe('a slow backend', () => {
  test('is asked once for every request that could use its answer, however long it takes', async (t) => {
    const pod = await startCache(t, undefined, {}, { cache: { stallTimeout: 1 } });
    const first = pod.get('/', control('no-cache').headers);
    const response = await pod.origin.heldResponse();
    const others = [
      {},
      { Range: 'bytes=1-2' },
      { 'If-None-Match': '"b"' },
      control('max-age=30').headers,
      control('min-fresh=5').headers,
    ];
    const waiting = [...others.map((headers) => pod.get('/', headers)), pod.get('/', {}, { method: 'HEAD' })];
    await pod.waiting(6);
    pod.clock.pass(12);
    response.writeHead(200, { ...FRESH, 'Content-Length': 4 }).end('slow');
    const texts = (await Promise.all([first, ...waiting])).map(({ text }) => text);
    assert.deepEqual([texts, pod.origin.requests.length], [['slow', 'slow', 'lo', 'slow', 'slow', 'slow', ''], 1]);
  });
});

describe('a soft purge', () => {
  test('has the object revalidated, and keeps its body', async (t) => {
    const { get, purge } = await startCache(t, validating('"a"', { headers: FRESH }));
    await get();
    assert.equal(await purge({ url: '/', soft: true }), 1);
    const renewed = await get();
    assert.deepEqual([renewed.text, statusOf(renewed)], ['1', 'hopgate; fwd=stale; fwd-status=304']);
    assert.match(statusOf(await get()), /hit; ttl=60/);
  });

  test('leaves it to the stale windows, which begin with the purge', async (t) => {
    const pod = await startCache(t, control('max-age=600'), { staleIfError: '1m', staleWhileRevalidate: '10s' });
    await pod.get();
    await pod.purge({ prefix: '/', soft: true });
    pod.origin.reply = { status: 503 };
    assert.equal(await pod.text(), '1');
    await eventually(() => pod.origin.requests.length === 2);
    pod.clock.pass(30);
    assert.match(statusOf(await pod.get()), /fwd=stale; fwd-status=503/);
    pod.clock.pass(31);
    assert.equal((await pod.get()).status, 503);
  });
});
