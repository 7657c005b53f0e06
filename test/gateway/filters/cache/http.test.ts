import assert from 'node:assert/strict';
import { get as httpGet } from 'node:http';
import { describe, test } from 'node:test';
import { eventually } from '../../../support/wait.ts';
import { cachedApp, FRESH, MiB, noise, startCache, statusOf, validating } from './support.ts';

const control = (value, more = {}) => ({ headers: { 'Cache-Control': value, ...more } });

describe('freshness', () => {
  test('a response is reused until its age reaches its lifetime', async (t) => {
    const { get, clock, metric } = await startCache(
      t,
      control('max-age=60', { Age: '50', 'Cache-Status': 'cdn; hit' }),
    );
    assert.equal(statusOf(await get()), 'cdn; hit, hopgate; fwd=uri-miss; fwd-status=200; stored');
    const date = clock.date();
    clock.pass(9);
    const hit = await get();
    assert.deepEqual([hit.text, hit.headers.age, hit.headers.date], ['1', '59', date]);
    assert.equal(statusOf(hit), 'cdn; hit, hopgate; hit; ttl=1');
    clock.pass(1);
    const again = await get();
    assert.equal(again.text, '2');
    assert.match(statusOf(again), /hopgate; fwd=stale; fwd-status=200; stored$/);
    assert.equal(metric('hopgate_cache_requests_total', { policy: 'default/cache', outcome: 'hit' }), 1);
    assert.equal(metric('hopgate_cache_requests_total', { outcome: 'miss' }), 2);
  });

  test('each source of a lifetime gives the one that it should', async (t) => {
    const { get, origin } = await startCache(t);
    const date = { Date: 'Tue, 01 Jan 2030 00:00:00 GMT' };
    const lifetimes = [
      [30, { 'Cache-Control': 'max-age=10, S-MaxAge=30' }],
      [10, { 'Cache-Control': 'max-age="10"', Expires: 'Tue, 01 Jan 2030 01:00:00 GMT' }],
      [3600, { ...date, Expires: 'Tue, 01 Jan 2030 01:00:00 GMT' }],
      [3600, { Expires: 'Tuesday, 01-Jan-30 01:00:00 GMT' }],
      [3600, { Expires: 'Tue Jan  1 01:00:00 2030' }],
      [360, { ...date, 'Last-Modified': 'Mon, 31 Dec 2029 23:00:00 GMT' }],
      [86_400, { 'Last-Modified': 'Mon, 01 Jan 2001 00:00:00 GMT' }],
      [50, { Date: 'Mon, 31 Dec 2029 23:59:50 GMT', ...FRESH }],
      [20, { 'Cache-Control': 'no-store', 'CDN-Cache-Control': 'max-age=20' }],
      [60, { ...FRESH, 'CDN-Cache-Control': 'max-age="20"' }],
      [8760 * 3600, { 'Cache-Control': 'max-age=99999999999' }],
      [60, { 'Cache-Control': 'max-age=60, no-store, must-understand' }],
    ];
    for (const [i, [ttl, headers]] of lifetimes.entries()) {
      origin.reply = { headers };
      await get(`/${i}`);
      assert.equal(statusOf(await get(`/${i}`)), `hopgate; hit; ttl=${ttl}`, JSON.stringify(headers));
    }
  });

  test('what must not be stored is not, and Cache-Status says why', async (t) => {
    const { get, origin, entries } = await startCache(t);
    const refused = [
      ['no_store', control('max-age=60, No-Store')],
      ['private', control('max-age=60, private')],
      ['private', control('max-age=60, private=""')],
      ['private', control('max-age=60', { 'CDN-Cache-Control': 'private' })],
      ['private', control('max-age=60, Private; x=1')],
      ['private', control('max-age=60, must-revalidate private')],
      ['no_store', control('max-age=60, no-cache;no-store;')],
      ['no_lifetime', control('max-age=60, no-cache; x')],
      ['no_lifetime', control('x="a; private b"')],
      ['vary', control('max-age=60', { Vary: 'Accept, *' })],
      ['event_stream', control('max-age=60', { 'Content-Type': 'text/event-stream' })],
      ['no_lifetime', {}],
      ['no_lifetime', control('max-age=-5')],
      ['no_lifetime', control('x="max-age=60"')],
      ['no_lifetime', { headers: { Expires: '0' } }],
      ['status', { status: 403, headers: { 'Last-Modified': 'Mon, 01 Jan 2001 00:00:00 GMT' } }],
      ['status', { status: 429, headers: FRESH }],
      ['status', { status: 599, ...control('max-age=60, no-store, must-understand') }],
      ['too_many_tags', control('max-age=60', { 'Cache-Tag': String([...Array(257).keys()]) })],
    ];
    for (const [i, [reason, reply]] of refused.entries()) {
      origin.reply = reply;
      assert.equal(
        statusOf(await get(`/${i}`)),
        `hopgate; fwd=uri-miss; fwd-status=${reply.status ?? 200}; detail=${reason}`,
      );
    }
    assert.equal(entries(), 0);
  });

  test('any status with a stated lifetime is reused', async (t) => {
    const { get, origin } = await startCache(t, ({ url }) => ({ status: Number(url.slice(1)), headers: FRESH }));
    for (const status of [204, 299, 302, 404, 503, 599]) {
      await get(`/${status}`);
      assert.equal((await get(`/${status}`)).status, status);
    }
    assert.equal(origin.requests.length, 6);
  });

  test('fields that private and no-cache list reach only the first client', async (t) => {
    const { get } = await startCache(t, control('max-age=60, private="A, b", no-cache=c', { A: 1, B: 2, C: 3, D: 4 }));
    const fields = ({ headers: { a, b, c, d }, text }) => [text, a, b, c, d];
    assert.deepEqual(fields(await get()), ['1', '1', '2', '3', '4']);
    assert.deepEqual(fields(await get()), ['1', undefined, undefined, undefined, '4']);
  });

  test("the policy's lifetimes apply, also to what was stored before an edit", async (t) => {
    const reply = ({ url }) => (url === '/stated' ? { headers: FRESH } : {});
    const { get, text, apply, origin } = await startCache(t, reply, { defaultTTL: '5m' });
    await get('/silent');
    await get('/stated');
    assert.equal(statusOf(await get('/silent')), 'hopgate; hit; ttl=300');
    assert.equal(statusOf(await get('/stated')), 'hopgate; hit; ttl=60');
    await apply(cachedApp(origin, { defaultTTL: '0s', maxTTL: '10s' }));
    assert.equal(statusOf(await get('/stated')), 'hopgate; hit; ttl=10');
    assert.equal(await text('/silent'), '3');
  });

  test("a request's directives are obeyed", async (t) => {
    const { get, clock, origin } = await startCache(t, { headers: FRESH });
    const cases = [
      [30, { 'Cache-Control': 'max-age=40' }, /hit/],
      [30, { 'Cache-Control': 'max-age=20' }, /fwd=request/],
      [30, { 'Cache-Control': 'min-fresh=20' }, /hit/],
      [30, { 'Cache-Control': 'min-fresh=40' }, /fwd=request/],
      [0, { 'Cache-Control': 'no-cache' }, /fwd=request/],
      [0, { Pragma: 'no-cache' }, /fwd=request/],
      [0, { Pragma: 'no-cache', 'Cache-Control': 'x' }, /hit/],
      [0, { 'Cache-Control': 'no-store' }, /fwd=request; detail=no_store/],
      [0, { 'Cache-Control': 'only-if-cached' }, /hit/],
      [70, { 'Cache-Control': 'max-stale' }, /hit; ttl=-10/],
      [70, { 'Cache-Control': 'max-stale=15' }, /hit/],
      [70, { 'Cache-Control': 'max-stale=5' }, /fwd=stale/],
    ];
    for (const [i, [age, headers, expected]] of cases.entries()) {
      await get(`/${i}`);
      clock.pass(age);
      assert.match(statusOf(await get(`/${i}`, headers)), expected, JSON.stringify(headers));
    }
    const before = origin.requests.length;
    const refusal = await get('/absent', { 'Cache-Control': 'only-if-cached' });
    assert.deepEqual([refusal.status, origin.requests.length], [504, before]);
    assert.match(refusal.headers['proxy-status'], /not_cached/);
  });

  test('an interim response reaches the first client and is not stored', async (t) => {
    const { get, origin, port } = await startCache(t);
    const hints = [];
    const ask = () =>
      new Promise((resolve) => {
        httpGet({ host: '127.0.0.1', port: port(), agent: false, headers: { Host: 'app.test' } }, (response) => {
          response.resume().on('end', resolve);
        }).on('information', ({ statusCode }) => hints.push(statusCode));
      });
    const first = ask();
    const response = await origin.heldResponse();
    response.writeEarlyHints({ link: '</a.css>; rel=preload' });
    response.writeHead(200, FRESH).end('x');
    await first;
    await ask();
    assert.deepEqual(hints, [103]);
    assert.equal((await get()).headers.link, undefined);
  });
});

describe('validation', () => {
  test('a 304 renews the stored response and updates its headers', async (t) => {
    const modified = 'Mon, 01 Jan 2001 00:00:00 GMT';
    const whole = {
      body: 'body',
      headers: { ...FRESH, 'Last-Modified': modified, A: ['1', '2'], B: 'old', Age: '30' },
    };
    const update = { B: 'new', 'Cache-Control': 'max-age=100', 'Content-Length': '9', 'Content-Encoding': 'br' };
    const { get, clock, origin } = await startCache(t, validating('"a"', whole, update));
    await get();
    clock.pass(60);
    const renewed = await get('/', { 'If-None-Match': '"other"' });
    assert.equal(origin.requests[1].headers['if-modified-since'], modified);
    assert.equal(statusOf(renewed), 'hopgate; fwd=stale; fwd-status=304');
    const hit = await get();
    assert.equal(statusOf(hit), 'hopgate; hit; ttl=100');
    for (const { status, text, headers } of [renewed, hit]) {
      assert.deepEqual([status, text, headers.a, headers.b, headers.date], [200, 'body', '1, 2', 'new', clock.date()]);
      assert.equal(headers['content-encoding'], undefined);
    }
  });

  test('no-cache is validated at every use', async (t) => {
    const { text, origin } = await startCache(t, validating('"a"', control('no-cache, max-age=60')));
    assert.deepEqual([await text(), await text(), await text('/', { 'Cache-Control': 'max-stale' })], ['1', '1', '1']);
    assert.equal(origin.requests.length, 3);
  });

  test('a 304 that makes the response private is served once and ends the entry', async (t) => {
    const reply = validating('"a"', control('max-age=0'), { 'Cache-Control': 'private' });
    const { text, entries } = await startCache(t, reply);
    assert.deepEqual([await text(), await text(), entries()], ['1', '1', 0]);
  });

  test('a 304 does not make a weak validator strong', async (t) => {
    const { get, clock, origin } = await startCache(t, { body: 'body', headers: { ...FRESH, ETag: 'W/"a"' } });
    await get();
    clock.pass(60);
    origin.reply = { status: 304, headers: { ETag: '"a"' } };
    const { status, text, headers } = await get('/', { Range: 'bytes=2-', 'If-Range': '"a"' });
    assert.deepEqual([status, text, headers.etag], [200, 'body', 'W/"a"']);
  });

  test('a 304 about another version is not served with the stored body', async (t) => {
    const reply = ({ headers }) =>
      headers['if-none-match'] ? { status: 304, headers: { ETag: '"b"' } } : control('max-age=0', { ETag: '"a"' });
    const { text } = await startCache(t, reply);
    assert.deepEqual([await text(), await text()], ['1', '3']);
  });

  test("a client's conditionals are answered from the cache, even while it fills", async (t) => {
    const modified = 'Mon, 01 Jan 2001 00:00:00 GMT';
    const headers = { ...FRESH, ETag: 'W/"a,b"', 'Last-Modified': modified, 'Content-Type': 'text/plain' };
    const { get, origin } = await startCache(t, { headers });
    const cold = await get('/', { 'If-None-Match': '"x", "a,b"' });
    assert.deepEqual([cold.status, cold.headers.etag, cold.headers['content-type']], [304, 'W/"a,b"', undefined]);
    const cases = [
      [304, { 'If-None-Match': '*' }],
      [200, { 'If-None-Match': '"a"', 'If-Modified-Since': modified }],
      [304, { 'If-Modified-Since': 'Monday, 01-Jan-01 00:00:00 GMT' }],
      [200, { 'If-Modified-Since': 'Sun, 31 Dec 2000 23:59:59 GMT' }],
      [200, { 'If-Modified-Since': 'tomorrow' }],
    ];
    for (const [status, asked] of cases) assert.equal((await get('/', asked)).status, status, JSON.stringify(asked));
    assert.equal(origin.requests.length, 1);
    assert.match(statusOf(await get('/', { 'If-Match': '"a"' })), /detail=precondition/);
  });

  test("an uncacheable URL's origin gets the client's conditionals from the second request on", async (t) => {
    const { get, origin } = await startCache(t, validating('"a"', control('private')));
    for (let i = 0; i < 3; i++) assert.equal((await get('/', { 'If-None-Match': '"a"' })).status, 304);
    assert.deepEqual(
      origin.requests.map(({ headers }) => headers['if-none-match']),
      [undefined, '"a"', '"a"'],
    );
  });

  test('HEAD is served from a stored GET, and renews or ends a stale one', async (t) => {
    const { get, text, clock, origin, entries } = await startCache(t, { body: 'body', headers: FRESH });
    const head = () => get('/', {}, { method: 'HEAD' });
    await head();
    assert.equal(await text(), 'body');
    const hit = await head();
    assert.deepEqual([statusOf(hit), hit.headers['content-length']], ['hopgate; hit; ttl=60', '4']);
    clock.pass(60);
    await head();
    assert.match(statusOf(await get()), /hit/);
    clock.pass(60);
    origin.reply = { body: 'longer', headers: FRESH };
    assert.equal((await head()).headers['content-length'], '6');
    assert.equal(entries(), 0);
    assert.deepEqual(
      origin.requests.map(({ method }) => method),
      ['HEAD', 'GET', 'HEAD', 'HEAD'],
    );
  });
});

describe('ranges', () => {
  const body = noise(200_000);
  const range = (text, more) => ({ Range: `bytes=${text}`, ...more });

  for (const chunked of [false, true]) {
    test(`a range of a cold object fills the cache (length ${chunked ? 'unannounced' : 'announced'})`, async (t) => {
      const { get, origin } = await startCache(t, { body, chunked, headers: { ...FRESH, ETag: '"a"' } });
      const parts = [
        ['65530-65545', 65_530, 65_546],
        ['0-0', 0, 1],
        ['100000-', 100_000, 200_000],
        ['-10', 199_990, 200_000],
        ['-999999', 0, 200_000],
        ['199999-99999999999999999999', 199_999, 200_000],
      ];
      for (const [text, start, end] of parts) {
        const part = await get('/', range(text));
        assert.deepEqual([part.status, part.headers['content-range']], [206, `bytes ${start}-${end - 1}/200000`]);
        assert.ok(part.body.equals(body.subarray(start, end)), text);
      }
      const beyond = await get('/', range('200000-'));
      assert.deepEqual([beyond.status, beyond.headers['content-range']], [416, 'bytes */200000']);
      assert.equal((await get('/', range('0-1', { 'If-Range': '"a"' }))).status, 206);
      const ignored = [range('5-1'), { Range: 'rows=1-2' }, range('0-1', { 'If-Range': 'W/"a"' })];
      for (const headers of ignored) assert.ok((await get('/', headers)).body.equals(body), JSON.stringify(headers));
      assert.deepEqual(
        origin.requests.map(({ headers }) => headers.range),
        ['bytes=0-1048575'],
      );
    });
  }

  test('a range of an object that is not stored is right, and later ones go to the origin as they are', async (t) => {
    const large = noise(2 * MiB);
    const reply = ({ headers }) => {
      const [, start, end] = /(\d+)-(\d+)/.exec(headers.range ?? '')?.map(Number) ?? [];
      if (start === undefined) return { body: large, headers: FRESH };
      const part = { ...FRESH, 'Content-Range': `bytes ${start}-${end}/${large.length}` };
      return { status: 206, body: large.subarray(start, end + 1), headers: part };
    };
    const { get, origin, entries } = await startCache(t, reply, { maxObjectSize: '1Mi' });
    const asked = [
      ['/near', 70_000, ['bytes=0-1048575']],
      ['/near', 5, ['bytes=5-104']],
      ['/far', 2_000_000, ['bytes=1048576-2097151']],
    ];
    for (const [path, start, forwarded] of asked) {
      const part = await get(path, range(`${start}-${start + 99}`));
      assert.equal(part.status, 206);
      assert.ok(part.body.equals(large.subarray(start, start + 100)));
      assert.deepEqual(
        origin.requests.splice(0).map(({ headers }) => headers.range),
        forwarded,
      );
    }
    assert.equal(entries(), 0);
  });
});

describe('stale responses', () => {
  test('stale-while-revalidate answers at once and refreshes once, within its window', async (t) => {
    const { get, text, clock, origin } = await startCache(t, control('max-age=10, stale-while-revalidate=20'));
    await get();
    clock.pass(15);
    origin.reply = undefined;
    for (const headers of [{ Range: 'bytes=0-0' }, {}, {}]) {
      assert.equal(statusOf(await get('/', headers)), 'hopgate; hit; ttl=-5');
    }
    (await origin.heldResponse()).writeHead(200, control('max-age=10, stale-while-revalidate=20').headers).end('new');
    await eventually(async () => (await text()) === 'new');
    assert.deepEqual([origin.requests.length, origin.requests[1].headers.range], [2, undefined]);
    clock.pass(30);
    origin.reply = {};
    assert.equal(await text(), '3');
  });

  test('stale-if-error covers errors and an unreachable origin, within its window', async (t) => {
    const { get, clock, origin } = await startCache(t, control('max-age=10, stale-if-error=20'));
    await get();
    clock.pass(29);
    origin.reply = { status: 503 };
    const covered = await get();
    assert.deepEqual([covered.text, statusOf(covered)], ['1', 'hopgate; fwd=stale; fwd-status=503; ttl=-19']);
    origin.close().closeAllConnections();
    assert.equal((await get()).text, '1');
    clock.pass(1);
    assert.ok((await get()).status >= 502);
  });

  test("the policy's windows are for responses that state none and forbid nothing", async (t) => {
    const reply = ({ url }) => control(`max-age=10, ${url.slice(1)}`);
    const { get, clock, origin } = await startCache(t, reply, { staleIfError: '1m' });
    const outcomes = {
      public: 200,
      'stale-if-error=1': 500,
      'must-revalidate': 500,
      'proxy-revalidate': 500,
      's-maxage=10': 500,
    };
    for (const directive of Object.keys(outcomes)) await get(`/${directive}`);
    clock.pass(20);
    origin.reply = { status: 500 };
    for (const [directive, status] of Object.entries(outcomes))
      assert.equal((await get(`/${directive}`)).status, status, directive);

    const refreshing = await startCache(t, { headers: FRESH }, { staleWhileRevalidate: '1m' });
    await refreshing.get();
    refreshing.clock.pass(100);
    assert.equal(await refreshing.text(), '1');
    await eventually(async () => (await refreshing.text()) === '2');
  });

  test('with no window, only a dropped connection is covered, and briefly', async (t) => {
    const { get, clock, origin } = await startCache(t, ({ url }) => control(`max-age=10, ${url.slice(1)}`));
    await get('/public');
    await get('/must-revalidate');
    clock.pass(11);
    origin.reply = { status: 503 };
    assert.equal((await get('/public')).status, 503);
    assert.equal((await get('/public', { 'Cache-Control': 'stale-if-error=5' })).status, 200);
    origin.reply = ({ socket }) => void socket.destroy();
    assert.equal(statusOf(await get('/public')), 'hopgate; fwd=stale; detail=upstream_reset; ttl=-1');
    assert.equal((await get('/must-revalidate')).status, 502);
    clock.pass(29);
    assert.equal((await get('/public')).status, 502);
  });
});
