import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { eventually } from '../../../support/wait.ts';
import { bodyOf, FRESH, KiB, MiB, noise, startCache, statusOf } from './support.ts';

/** More than the sockets between a gateway and a client that does not read can hold. */
const LARGE = noise(24 * MiB);

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

/** Requests that have all reached the cache while the first one's response is held. */
async function crowd(pod, count, ask = () => pod.get()) {
  const index = pod.origin.held.length;
  const first = ask(0);
  const response = await pod.origin.heldResponse(index);
  const others = times(count - 1, (i) => ask(i + 1));
  await pod.waiting(count - 1);
  return { response, all: Promise.all([first, ...others]) };
}

describe('sharing a fetch', () => {
  test('500 concurrent cold requests make one origin request', async (t) => {
    const pod = await startCache(t);
    const body = noise(70 * KiB);
    const { response, all } = await crowd(pod, 500);
    response.writeHead(200, { 'Cache-Control': 'public, max-age=60', 'Set-Cookie': 'id=first' }).end(body);
    const [first, ...others] = await all;
    assert.deepEqual([first.headers['set-cookie'], pod.origin.requests.length], [['id=first'], 1]);
    for (const other of others) {
      assert.ok(other.body.equals(body));
      assert.deepEqual(
        [statusOf(other), other.headers['set-cookie']],
        ['hopgate; fwd=miss; collapsed; ttl=60', undefined],
      );
    }
  });

  for (const control of ['max-age=60', 'public, max-age=0, must-revalidate']) {
    test(`concurrent revalidations share one, however slow the origin (${control})`, async (t) => {
      const pod = await startCache(t, { headers: { 'Cache-Control': control, ETag: '"a"' } });
      await pod.get();
      pod.clock.pass(60);
      pod.origin.reply = undefined;
      const { response, all } = await crowd(pod, 10);
      pod.clock.pass(100);
      response.writeHead(304).end();
      assert.deepEqual([(await all).map(({ text }) => text).join(''), pod.origin.requests.length], ['1111111111', 2]);
    });
  }

  for (const control of ['private, max-age=60', 'no-store', 'no-cache, public', 'max-age=0']) {
    test(`waiters do not get a "${control}" response, and its URL stops queueing`, async (t) => {
      const pod = await startCache(t);
      const { response, all } = await crowd(pod, 5, (i) => pod.get('/', { 'X-User': i }));
      const headers = (user) => ({ 'Cache-Control': control, ETag: `"${user}"` });
      response.writeHead(200, headers(0)).end('0');
      await pod.origin.heldResponse(4);
      const late = pod.get('/', { 'X-User': 5 });
      await pod.origin.heldResponse(5);
      for (const held of pod.origin.held.slice(1)) {
        const user = held.req.headers['x-user'];
        held.writeHead(200, headers(user)).end(user);
      }
      assert.equal([...(await all), await late].map(({ text }) => text).join(''), '012345');
    });
  }

  test('waiters never get the wrong variant, and share one fetch for each', async (t) => {
    const pod = await startCache(t);
    const languages = ['en', 'de', 'fr', 'en', 'de', 'fr', 'en', 'de', 'fr'];
    const { response, all } = await crowd(pod, 9, (i) => pod.get('/', { 'Accept-Language': languages[i] }));
    const headers = { ...FRESH, Vary: 'Accept-Language' };
    pod.origin.reply = (request) => ({ headers, body: request.headers['accept-language'] });
    response.writeHead(200, headers).end('en');
    assert.deepEqual([(await all).map(({ text }) => text), pod.origin.requests.length], [languages, 3]);
  });

  test("a signed-in user's response is not shared, and the others still share theirs", async (t) => {
    const pod = await startCache(t, undefined, { defaultTTL: '1m' });
    const { response, all } = await crowd(pod, 4, (i) => pod.get('/', i === 0 ? { Cookie: 'id=1' } : {}));
    pod.origin.reply = {};
    response.end('mine');
    assert.deepEqual(
      (await all).map(({ text }) => text),
      ['mine', '2', '2', '2'],
    );
  });

  test('waiters share a failure to reach the origin, or the stale response that covers it', async (t) => {
    const pod = await startCache(t);
    const cold = await crowd(pod, 5);
    cold.response.destroy();
    assert.deepEqual(
      [(await cold.all).map(({ status }) => status), pod.origin.requests.length],
      [times(5, () => 502), 1],
    );

    pod.origin.reply = { headers: { 'Cache-Control': 'max-age=1, stale-if-error=60' } };
    await pod.get();
    pod.clock.pass(5);
    pod.origin.reply = undefined;
    const stale = await crowd(pod, 5);
    stale.response.writeHead(500).end();
    assert.deepEqual([(await stale.all).map(({ text }) => text).join(''), pod.origin.requests.length], ['22222', 3]);
  });

  test('the fetch outlives the client that began it, but not all of them', async (t) => {
    const pod = await startCache(t);
    const leaving = times(3, () => new AbortController());
    const ask = (i) =>
      pod.get('/', {}, { signal: leaving[i].signal }).then(
        ({ text }) => text,
        () => 'left',
      );
    const { response, all } = await crowd(pod, 3, ask);
    leaving[0].abort();
    leaving[1].abort();
    await pod.waiting(1);
    response.writeHead(200, FRESH).end('body');
    assert.deepEqual(await all, ['left', 'left', 'body']);

    const last = new AbortController();
    const abandoned = assert.rejects(pod.get('/other', {}, { signal: last.signal }));
    const closed = once(await pod.origin.heldResponse(1), 'close');
    last.abort();
    await Promise.all([closed, abandoned]);
  });

  test('waiters give up on a fetch that takes too long', async (t) => {
    const pod = await startCache(t, undefined, {}, { cache: { lockTimeout: 20 } });
    const first = pod.text();
    const stuck = await pod.origin.heldResponse();
    pod.origin.reply = {};
    assert.equal(await pod.text(), '2');
    stuck.end('late');
    assert.equal(await first, 'late');
  });

  test('a fetch that a purge has overtaken is neither stored nor shared', async (t) => {
    const pod = await startCache(t);
    const { response, all } = await crowd(pod, 3);
    await pod.purge({ tag: 'a' });
    pod.origin.reply = { headers: FRESH, body: 'new' };
    response.writeHead(200, { ...FRESH, 'Cache-Tag': 'a' }).end('old');
    assert.deepEqual([...(await all).map(({ text }) => text), await pod.text()], ['old', 'new', 'new', 'new']);
  });
});

describe('filling', () => {
  /** A response whose first bytes the client has, and whose rest the origin still holds. */
  async function begin(pod, headers, start, path = '/') {
    const index = pod.origin.held.length;
    const opening = pod.begin(path);
    const source = await pod.origin.heldResponse(index);
    source.writeHead(200, headers).write(start);
    const first = await opening;
    await once(first, 'readable');
    return { source, first };
  }

  test('a miss streams as it fills, and a late joiner starts from the first byte', async (t) => {
    const pod = await startCache(t);
    const body = noise(300 * KiB);
    const { source, first } = await begin(pod, FRESH, body.subarray(0, 100 * KiB));
    const late = await pod.begin();
    await once(late, 'readable');
    source.addTrailers({ Checksum: 'abc' });
    source.end(body.subarray(100 * KiB));
    for (const response of [first, late]) assert.ok((await bodyOf(response)).equals(body));
    assert.equal(first.trailers.checksum, 'abc');
    const hit = await pod.get();
    assert.deepEqual([hit.headers['content-length'], pod.origin.requests.length], [String(body.length), 1]);
    assert.ok(hit.body.equals(body));
  });

  test('trailers that are for one user reach only the client that began the fill', async (t) => {
    const pod = await startCache(t);
    const { source, first } = await begin(pod, { 'Cache-Control': 'max-age=60, private="Quota"' }, 'start');
    const late = await pod.begin();
    const trailers = { checksum: 'abc', quota: '7', 'authentication-info': 'nextnonce="1"' };
    source.addTrailers(trailers);
    source.end();
    await Promise.all([first, late].map(bodyOf));
    assert.deepEqual([{ ...first.trailers }, { ...late.trailers }], [trailers, { checksum: 'abc' }]);
  });

  test('a fill that has stalled takes no more readers, and the next fetch replaces it', async (t) => {
    const pod = await startCache(t, undefined, {}, { cache: { stallTimeout: 300_000 } });
    const headers = { 'Cache-Control': 'max-age=3600' };
    const { source, first } = await begin(pod, headers, 'a');
    pod.origin.reply = { headers, body: 'new' };
    pod.clock.pass(200);
    first.read();
    source.write('b');
    await once(first, 'readable');
    pod.clock.pass(200);
    const joiner = await pod.begin();
    assert.match(statusOf(joiner), /hit/);

    pod.clock.pass(101);
    const next = await pod.begin();
    assert.equal(statusOf(next), 'hopgate; fwd=uri-miss; fwd-status=200; stored');
    source.end('c');
    assert.deepEqual((await Promise.all([first, joiner, next].map(bodyOf))).map(String), ['bc', 'abc', 'new']);
    assert.deepEqual([await pod.text(), pod.origin.requests.length], ['new', 2]);
  });

  for (const manner of ['stalls', 'leaves']) {
    test(`a first reader that ${manner} holds up nobody`, async (t) => {
      const pod = await startCache(t);
      const { source, first } = await begin(pod, { ...FRESH, 'Content-Length': LARGE.length }, LARGE.subarray(0, 10));
      if (manner === 'leaves') await once(first.on('error', () => {}).destroy().socket, 'close');
      source.end(LARGE.subarray(10));
      assert.ok((await pod.get()).body.equals(LARGE));
      if (manner === 'stalls') assert.ok((await bodyOf(first)).equals(LARGE));
      assert.equal(pod.origin.requests.length, 1);
    });
  }

  for (const headers of [FRESH, { ...FRESH, 'Content-Length': 100 }]) {
    test(`a truncated body fails every reader and is not stored (${Object.keys(headers)})`, async (t) => {
      const pod = await startCache(t);
      const { source, first } = await begin(pod, headers, 'start');
      const failures = [first, await pod.begin()].map((response) => assert.rejects(bodyOf(response)));
      source.destroy();
      await Promise.all(failures);
      assert.deepEqual([pod.entries(), pod.bytes()], [0, 0]);
    });
  }

  test('a purge during a fill leaves its readers whole and stores nothing', async (t) => {
    const pod = await startCache(t);
    const { source, first } = await begin(pod, FRESH, 'start');
    assert.equal(await pod.purge({ url: '/' }), 1);
    source.end(' end');
    assert.equal(String(await bodyOf(first)), 'start end');
    assert.deepEqual([pod.entries(), pod.bytes()], [0, 0]);
  });

  for (const chunked of [false, true]) {
    test(`an object over maxObjectSize streams on unharmed (${chunked ? 'unannounced' : 'announced'})`, async (t) => {
      const body = noise(MiB);
      const reply = ({ url }) => ({ headers: FRESH, chunked, body: body.subarray(0, Number(url.slice(1))) });
      const pod = await startCache(t, reply, { maxObjectSize: '100Ki' });
      for (const size of [MiB, 100 * KiB + 1]) {
        for (const { body: got } of await Promise.all(times(3, () => pod.get(`/${size}`))))
          assert.ok(got.equals(body.subarray(0, size)));
      }
      await eventually(() => pod.bytes() === 0);
      await pod.get(`/${100 * KiB}`);
      assert.match(statusOf(await pod.get(`/${100 * KiB}`)), /hit/);
    });
  }

  for (const changes of [false, true]) {
    const fate = changes ? 'is cut off if the object has changed' : 'gets the rest by a fetch of its own';
    test(`a reader that falls far behind an oversized object holds up nobody, and ${fate}`, async (t) => {
      const pod = await startCache(t, undefined, { maxObjectSize: '100Ki' }, { cacheMemory: MiB });
      const { source, first: slow } = await begin(pod, FRESH, LARGE.subarray(0, 10));
      const fast = await pod.begin();
      pod.origin.reply = { headers: FRESH, body: changes ? Buffer.from(LARGE).fill(0, 5, 6) : LARGE };
      source.end(LARGE.subarray(10));
      assert.ok((await bodyOf(fast)).equals(LARGE));
      if (changes) await assert.rejects(bodyOf(slow));
      else assert.ok((await bodyOf(slow)).equals(LARGE));
      await eventually(() => pod.bytes() === 0);
      assert.equal(pod.origin.requests.length, 2);
    });
  }
});

describe('the memory budget', () => {
  test('ten times the budget passes through within it, and the scan leaves the hot set', async (t) => {
    const body = noise(100 * KiB);
    const reply = (_request, count) => ({ headers: FRESH, body, chunked: count % 2 === 0 });
    const pod = await startCache(t, reply, {}, { cacheMemory: 2 * MiB });
    const hot = times(10, (i) => `/hot/${i}`);
    for (const path of [...hot, ...hot]) await pod.get(path);
    for (let i = 0; i < 210; i++) {
      assert.match(statusOf(await pod.get(`/scan/${i}`)), /stored/);
      assert.ok(pod.bytes() <= 2 * MiB);
    }
    assert.ok(pod.bytes() > 1.5 * MiB && pod.metric('hopgate_cache_evictions_total') > 190);
    for (const path of hot) assert.match(statusOf(await pod.get(path)), /hit/);
    await pod.purge({ prefix: '/' });
    await eventually(() => pod.bytes() === 0);
  });

  test('a removed body counts for as long as it is read', async (t) => {
    const pod = await startCache(t, { headers: FRESH, body: LARGE }, {}, { cacheMemory: 36 * MiB });
    await pod.get('/a');
    const reader = await pod.begin('/a');
    await pod.purge({ url: '/a' });
    assert.ok(pod.bytes() >= LARGE.length);
    const crowdedOut = await pod.get('/b');
    assert.match(statusOf(crowdedOut), /detail=no_room/);
    assert.ok(crowdedOut.body.equals(LARGE));
    assert.ok((await bodyOf(reader)).equals(LARGE));
    await eventually(() => pod.bytes() === 0);
  });

  test('a hot set that has gone cold gives way', async (t) => {
    const reply = ({ url }) => ({
      headers: { 'Cache-Control': 'max-age=9999' },
      body: noise(url === '/old' ? 500 * KiB : 700 * KiB),
    });
    const pod = await startCache(t, reply, {}, { cacheMemory: MiB });
    await pod.get('/old');
    await pod.get('/old');
    assert.match(statusOf(await pod.get('/new')), /no_room/);
    pod.clock.pass(600);
    assert.match(statusOf(await pod.get('/new')), /stored/);
  });
});
