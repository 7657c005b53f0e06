import assert from 'node:assert/strict';
import { test } from 'node:test';
import { policy } from '../../../support/manifests.ts';
import { answer, assertRejected, handoff, startSite } from './site.ts';

const [EARLIER, MODIFIED, LATER] = [2020, 2021, 2022].map((year) => new Date(Date.UTC(year, 0)).toUTCString());
const STORED = { ETag: '"store"', 'Last-Modified': EARLIER, 'Cache-Control': 'max-age=60' };
const RANGE = { Range: 'bytes=0-1' };
const SPEC = { handoff: {}, copyToResponse: ['ETag', 'Last-Modified', 'Content-Type'] };

/** A store that judges every condition by its own validators. */
function store(request, response) {
  const { headers } = request;
  const tags = headers['if-none-match'];
  if ((headers['if-match'] ?? STORED.ETag) !== STORED.ETag) return response.writeHead(412).end();
  if (tags ? tags === '*' || tags === STORED.ETag : headers['if-modified-since'])
    return response.writeHead(304, STORED).end();
  if (headers.range && [undefined, STORED.ETag, EARLIER].includes(headers['if-range']))
    return response.writeHead(206, { ...STORED, 'Content-Range': 'bytes 0-1/6' }).end('st');
  response.writeHead(200, { ...STORED, 'Content-Length': 6 }).end('stored');
}

const CASES = [
  [{}, 200],
  [{ 'If-None-Match': '"app"' }, 304],
  [{ 'If-None-Match': '"x", W/"app"', ...RANGE }, 304],
  [{ 'If-None-Match': '"store"' }, 200],
  [{ 'If-None-Match': '"old"', 'If-Modified-Since': LATER }, 200],
  [{ 'If-Modified-Since': MODIFIED }, 304],
  [{ 'If-Modified-Since': EARLIER }, 200],
  [{ 'If-Match': '"app"', 'If-Unmodified-Since': EARLIER }, 200],
  [{ 'If-Match': '*', ...RANGE }, 206],
  [{ 'If-Match': 'W/"app"' }, 412],
  [{ 'If-Match': '"store"', 'If-None-Match': '"app"' }, 412],
  [{ 'If-Unmodified-Since': MODIFIED }, 200],
  [{ 'If-Unmodified-Since': EARLIER }, 412],
  [{ 'If-Range': '"app"', ...RANGE }, 206],
  [{ 'If-Range': MODIFIED, ...RANGE }, 206],
  [{ 'If-Range': '"store"', ...RANGE }, 200],
  [{ 'If-Range': EARLIER, ...RANGE }, 200],
];

for (const cached of [false, true]) {
  test(`the app's validators decide${cached ? ', through the cache' : ''}`, async (t) => {
    const site = await startSite(t, SPEC, { more: cached ? [policy('CachePolicy', 'c', 'vault')] : [] });
    site.store.handle = store;
    for (const [index, [headers, status]] of CASES.entries()) {
      site.app.handle = handoff(`/vault/${index}`, { ETag: '"app"', 'Last-Modified': MODIFIED });
      for (const method of ['GET', 'GET', ...(status === 206 ? [] : ['HEAD'])]) {
        const response = await site.send('/', { method, headers });
        assert.equal(response.status, status, JSON.stringify(headers));
        if (status === 412) continue;
        assert.equal(response.headers.etag, '"app"');
        assert.equal(response.text, (method === 'GET' && { 200: 'stored', 206: 'st' }[status]) || '');
      }
    }
  });
}

test("a validator that is not copied, not sent or empty leaves the store's in force", async (t) => {
  const site = await startSite(t, SPEC);
  site.store.handle = store;
  const ask = async (tag) => (await site.send('/', { headers: { 'If-None-Match': tag } })).status;
  for (const [spec, headers] of [
    [SPEC, { 'Last-Modified': MODIFIED }],
    [SPEC, { ETag: '' }],
    [{ handoff: {} }, { ETag: '"app"' }],
  ]) {
    await site.setPolicy(spec);
    site.app.handle = handoff('/vault/a', headers);
    assert.deepEqual([await ask('"store"'), await ask('"app"')], [304, 200]);
  }
});

test('a condition hides no error, needs no help from the store, and does not judge a write', async (t) => {
  const site = await startSite(t, SPEC);
  const current = { headers: { 'If-None-Match': '"app"' } };
  site.app.handle = handoff('/vault/a', { ETag: '"app"' });
  assert.equal((await site.send('/', current)).status, 304);
  assert.equal((await site.send('/', { method: 'PUT', headers: { 'If-Match': '"before"' } })).status, 200);
  site.store.handle = answer(404);
  assert.equal((await site.send('/', current)).status, 404);
});

test("empty headers leave the store's", async (t) => {
  const site = await startSite(t, { handoff: {} });
  site.app.handle = handoff('/vault/a', { 'Content-Type': '', 'Content-Disposition': '', 'Cache-Control': '' });
  site.store.handle = answer(200, {
    'Content-Type': 'a/b',
    'Content-Disposition': 'inline',
    'Cache-Control': 'public',
  });
  const expected = { 'content-type': 'a/b', 'content-disposition': 'inline', 'cache-control': 'private' };
  assert.partialDeepStrictEqual((await site.send('/')).headers, expected);
});

test('a target has no fragment, so none can hide a `..`', async (t) => {
  const site = await startSite(t, { handoff: {} });
  for (const origin of ['', 'http://app.test']) {
    site.app.handle = handoff(`${origin}/vault/Track #1 100%.pdf`);
    await site.send('/');
    assert.equal(site.store.requests.pop().url, '/vault/Track%20%231%20100%25.pdf');
  }
  for (const target of ['/vault/a#/../b', '/vault/a\\..\\b', '/vault/%%32e%%32e/../b']) {
    site.app.handle = handoff(target);
    assertRejected(await site.send('/'), 'dot_segments');
  }
});
