// What real stores and their clients do, and no RFC prepares a cache for.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { gunzipSync, gzipSync } from 'node:zlib';
import { filteredRoute, gateway, policy, route, service } from '../../../support/manifests.ts';
import { range, slice, startDownloads, startStore } from './store.ts';
import { cachedApp, FRESH, MiB, makeClock, startCache, startOrigin, startPod, statusOf } from './support.ts';

const LENGTH = 5 * MiB;
const PATH = `/a/${LENGTH}`;
const WHOLE = slice(1, 0, LENGTH);
const PUBLIC = { 'Cache-Control': 'public, max-age=60' };

/** A pod that has the first block, and the third. */
async function startPartly(t, settings, headers = {}) {
  const pod = await startDownloads(t, settings);
  for (const start of [0, 2 * MiB]) await pod.get(PATH, { ...headers, ...range(start, start + 100) });
  pod.store.asked();
  return pod;
}

async function assertWhole(pod, headers) {
  const { status, body } = await pod.get(PATH, headers);
  assert.ok(status === 200 && body.equals(WHOLE));
}

describe('an object that is held in part', () => {
  const otherForms = {
    'compresses for those who accept it': [{ 'Accept-Encoding': 'gzip' }, { 'Content-Encoding': 'gzip' }],
    'has another file for a language': [{ 'Accept-Language': 'de' }, { ETag: '"de"' }],
    'says private to a cookie': [{ Cookie: 'id=1' }, { 'Cache-Control': 'private' }],
    'says private to a key': [{ 'X-Api-Key': 'k' }, { 'Cache-Control': 'private' }],
  };
  for (const [name, [asked, answered]] of Object.entries(otherForms)) {
    test(`is completed as it was begun, at a store that ${name}`, async (t) => {
      const intercept = ({ headers }, response) =>
        Object.keys(asked)[0].toLowerCase() in headers && response.writeHead(200, answered).end('another');
      const pod = await startPartly(t, { headers: PUBLIC, intercept });
      await assertWhole(pod, asked);
      assert.deepEqual(pod.store.asked(), [range(MiB, 2 * MiB).Range, range(3 * MiB, LENGTH).Range]);
    });
  }

  test('is finished without the cookie that the store says private to, once the head has left', async (t) => {
    const intercept = ({ headers }, response) =>
      headers.cookie === 'id=1' &&
      headers.range === range(3 * MiB, LENGTH).Range &&
      response.writeHead(206, { ...sameVersion, 'Cache-Control': 'private' }).end(Buffer.alloc(LENGTH - 3 * MiB));
    const sameVersion = { ETag: '"v1"', 'Content-Range': `bytes ${3 * MiB}-${LENGTH - 1}/${LENGTH}` };
    const pod = await startPartly(t, { headers: PUBLIC, intercept }, { Cookie: 'theme=dark' });
    await assertWhole(pod, { Cookie: 'id=1' });
  });

  test('is completed in its coding for a client that would be given another', async (t) => {
    const objectOf = ({ headers }) =>
      headers['accept-encoding'] === 'gzip' ? { version: 1, etag: '"gz"' } : { version: 2, etag: '"br"' };
    const headers = { ...FRESH, 'Content-Encoding': 'gzip', Vary: 'Accept-Encoding' };
    const pod = await startPartly(t, { headers, objectOf }, { 'Accept-Encoding': 'gzip' });
    await assertWhole(pod, { 'Accept-Encoding': 'br, gzip' });
  });

  for (const [name, fail] of Object.entries({
    'a 503': (response) => response.writeHead(503).end(),
    'a 429': (response) => response.writeHead(429).end(),
    'a reset': (response) => response.destroy(),
  })) {
    for (const failing of [[1], [2], [2, 3, 4]]) {
      test(`is given whole after ${name} for fetch ${failing}`, async (t) => {
        const pod = await startPartly(t);
        pod.store.intercept = (_request, response) => failing.includes(pod.store.requests.length) && fail(response);
        await assertWhole(pod);
      });
    }
  }

  test('is given whole from the Service that its route has moved to', async (t) => {
    const pod = await startPartly(t);
    const next = await startStore(t, { etag: () => '"elsewhere"' });
    await pod.apply(cachedApp(next));
    await assertWhole(pod);
  });

  test('is no longer used in parts once replicas turn out to give it different ETags', async (t) => {
    let turn = 0;
    const pod = await startDownloads(t, { etag: () => `"replica ${turn++ % 2}"` });
    for (let round = 0; round < 3; round++) {
      for (const start of [0, 2 * MiB, 4 * MiB, MiB]) {
        assert.ok((await pod.get(PATH, range(start, start + 10))).body.equals(slice(1, start, start + 10)));
      }
      await pod.purge({ url: PATH });
    }
    assert.match(statusOf(await pod.get(PATH, range(0, 10))), /no_validator|status/);
    await assertWhole(pod);
    assert.match(statusOf(await pod.get(PATH, range(0, 10))), /hit/);
  });

  test('is finished by the replica that it was begun from', async (t) => {
    const pod = await startPartly(t);
    const etags = ['"v1"', '"other"', '"other"', '"v1"'];
    pod.store.etag = () => etags.shift();
    await assertWhole(pod);
  });
});

test('a small object whose response breaks off is finished by another', async (t) => {
  let breaks = 1;
  const pause = (at, response) =>
    at > 0 && breaks-- > 0 && new Promise((done) => response.socket.end(done)).then(() => response.destroy());
  const pod = await startDownloads(t, { pause });
  assert.ok((await pod.get('/a/600000')).body.equals(slice(1, 0, 600_000)));
  assert.equal(pod.store.requests.length, 2);
});

test("a route's timeout ends a download, though the fetch could be tried again", async (t) => {
  const store = await startStore(t);
  const [edge, , ...rest] = cachedApp(store);
  const timed = route('app', { rules: [{ backendRefs: [{ name: 'app', port: 80 }], timeouts: { request: '1s' } }] });
  const pod = await startPod(t, cachedApp(store), makeClock());
  await pod.get(PATH, range(0, 1));
  await pod.apply([edge, timed, rest]);
  store.pause = (at) => at > 2 * MiB && new Promise(() => {});
  await assert.rejects(pod.get(PATH).then(({ status }) => assert.equal(status, 200)));
  assert.ok(store.requests.length <= 2);
});

test('a compressed response without a Vary is not given to a client that did not accept it', async (t) => {
  const reply = ({ headers }) =>
    headers['accept-encoding']
      ? { headers: { ...FRESH, 'Content-Encoding': 'gzip' }, body: gzipSync('text') }
      : { headers: FRESH, body: 'text' };
  const pod = await startCache(t, reply);
  await pod.get('/', { 'Accept-Encoding': 'gzip' });
  assert.equal(await pod.text(), 'text');
});

test("a store's own range or condition goes past the cache", async (t) => {
  const pod = await startCache(t, { headers: FRESH });
  await pod.get();
  for (const name of ['x-ms-range', 'X-Range', 'x-goog-if-generation-match', 'x-ms-if-tags']) {
    assert.match(statusOf(await pod.get('/', { [name]: 'bytes=1-2' })), /detail=precondition/, name);
  }
  assert.match(statusOf(await pod.get('/', { 'X-Orange': '1' })), /hit/);
});

test('a part has no checksum of the whole', async (t) => {
  const sums = { 'content-md5': 'a', 'x-amz-checksum-crc32': 'b', 'x-goog-hash': 'c', 'content-digest': 'd' };
  const pod = await startDownloads(t, { headers: { ...FRESH, ...sums, 'x-amz-meta-md5': 'kept' } });
  const sumsOf = async (...args) =>
    Object.keys((await pod.get(...args)).headers).filter((name) => /md5|checksum|hash|digest/.test(name));
  for (const path of ['/small/100', PATH]) {
    for (let i = 0; i < 2; i++) assert.equal((await sumsOf(path)).length, 5);
    for (const Range of ['bytes=0-9', 'bytes=0-1,5-6'])
      assert.deepEqual(await sumsOf(path, { Range }), ['x-amz-meta-md5']);
  }
});

test('a compressed body has no checksum of the original, and its ETag passes If-Match', async (t) => {
  const body = 'text '.repeat(1000);
  const headers = { 'Content-Type': 'text/plain', ETag: '"a"', 'x-amz-checksum-crc32': 'b' };
  const origin = await startOrigin(t, (request) =>
    (request.headers['if-match'] ?? '"a"') === '"a"' ? { headers, body } : { status: 412 },
  );
  const pod = await startPod(
    t,
    [gateway(), filteredRoute('app', 'compress'), service('app', origin.port)],
    makeClock(),
  );
  const first = await pod.get('/', { 'Accept-Encoding': 'gzip' });
  assert.deepEqual([String(gunzipSync(first.body)), first.headers['x-amz-checksum-crc32']], [body, undefined]);
  assert.equal((await pod.get('/', { 'If-Match': first.headers.etag })).status, 200);
  assert.equal((await pod.get('/', { 'If-Match': 'W/"b"' })).status, 412);
});

for (const [name, headers] of Object.entries({ stored: FRESH, private: { 'Cache-Control': 'private' } })) {
  test(`a store that ignores suffix ranges is not read whole for the end of a ${name} object`, async (t) => {
    const intercept = (request) => void (request.headers.range?.startsWith('bytes=-') && delete request.headers.range);
    const pod = await startDownloads(t, { headers, intercept });
    const length = 1024 * MiB;
    const { status, body } = await pod.get(`/a/${length}`, { Range: 'bytes=-100' });
    assert.ok(status === 206 && body.equals(slice(1, length - 100, length)));
    assert.ok((await pod.store.total()) < 64 * MiB);
  });
}

test('a 304 with a shorter Vary does not give one variant to the clients of another', async (t) => {
  const reply = ({ headers }) =>
    headers['if-none-match']
      ? { status: 304, headers: { ...FRESH, Vary: 'Accept' } }
      : { headers: { ...FRESH, ETag: '"same"', Vary: 'Accept, X-Shop' }, body: headers['x-shop'] };
  const pod = await startCache(t, reply);
  await pod.get('/', { 'X-Shop': 'de' });
  pod.clock.pass(60);
  assert.deepEqual([await pod.text('/', { 'X-Shop': 'de' }), await pod.text('/', { 'X-Shop': 'fr' })], ['de', 'fr']);
});

test("a write on a rule with no CachePolicy invalidates its namespace's copy, and no other's", async (t) => {
  const origin = await startOrigin(t, ({ method }) => ({
    headers: method === 'POST' ? { Location: '/items/2' } : FRESH,
  }));
  const rule = (match) => ({ rules: [{ matches: [match], backendRefs: [{ name: 'app', port: 80 }] }] });
  const resources = [
    [gateway(), service('app', origin.port), service('b/app', origin.port), policy('CachePolicy', 'cache', 'reads')],
    route('reads', rule({ method: 'GET', path: { value: '/items' } })),
    route('writes', rule({ path: { value: '/' } })),
    route('b/foreign', rule({ method: 'DELETE', path: { value: '/' } })),
  ];
  const pod = await startPod(t, resources, makeClock());
  const entriesAfter = async (method, path) => {
    for (const each of ['/items/1', '/items/2']) await pod.get(each);
    await pod.get(path, {}, { method });
    return pod.entries();
  };
  assert.deepEqual(
    [
      await entriesAfter('PUT', '/items/1'),
      await entriesAfter('POST', '/new'),
      await entriesAfter('DELETE', '/items/1'),
    ],
    [1, 1, 2],
  );
});

for (const most of [1_000_000, 1_500_000]) {
  test(`a download is finished by a store that sends at most ${most} bytes of a range`, async (t) => {
    const pod = await startPartly(t);
    pod.store.intercept = ({ headers }, response) => {
      if (pod.store.requests.length > 20) return response.writeHead(403).end();
      const [start, last] = headers.range?.match(/\d+/g).map(Number) ?? [];
      if (start !== undefined) Object.assign(headers, { range: range(start, Math.min(last + 1, start + most)).Range });
    };
    await assertWhole(pod);
    assert.ok(pod.store.requests.length < 6);
  });
}

for (const [name, directives] of Object.entries({ stored: FRESH, private: { 'Cache-Control': 'private' } })) {
  test(`a ${name} body that the store compressed on the fly is not cut into ranges`, async (t) => {
    const body = gzipSync('text '.repeat(1000));
    const pod = await startCache(t, { headers: { ...directives, 'Content-Encoding': 'gzip', ETag: 'W/"a"' }, body });
    for (const start of [10, 10, 4000]) {
      const response = await pod.get('/', { 'Accept-Encoding': 'gzip', ...range(start, start + 10) });
      assert.deepEqual([response.status, response.body], [200, body]);
    }
  });
}
