import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import zlib from 'node:zlib';
import { CODINGS } from '../../../gateway/filters/compress/encoder.ts';
import { startGateway } from '../../support/gateway.ts';
import { filteredRoute, gateway, policy, service } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';
import { FRESH, MiB, noise, startOrigin } from './cache/support.ts';

const TEXT = { 'Content-Type': 'text/html; charset=utf-8' };
const PAGE = 'A line of a page.\n'.repeat(200);
const DECODERS = { gzip: zlib.createGunzip, br: zlib.createBrotliDecompress, zstd: zlib.createZstdDecompress };

async function start(t, reply, { options, cache, ...rest } = {}) {
  const origin = await startOrigin(t, reply);
  const cached = cache ? policy('CachePolicy', 'cache', 'app') : [];
  const resources = [gateway(), filteredRoute('app', 'compress', { options }), service('app', origin.port), cached];
  const site = await startGateway(t, resources, rest);
  const ask = (accepted, headers, more) => ({
    headers: { ...(accepted && { 'Accept-Encoding': accepted }), ...headers },
    ...more,
  });
  const get = (...args) => site.send('/', ask(...args));
  return { ...site, origin, get, begin: (...args) => site.open('/', ask(...args)) };
}

async function plain({ headers, body }) {
  return String(Buffer.concat(await DECODERS[headers['content-encoding']]().end(body).toArray()));
}

test("the client's weights choose the coding", async (t) => {
  const site = await start(t, { headers: TEXT, body: PAGE });
  for (const [accepted, coding] of [
    ['gzip, deflate, br, zstd', 'zstd'],
    ['GZIP;q=1.0, br; q=0.5', 'gzip'],
    ['x-gzip', 'gzip'],
    ['*, zstd;q=0', 'br'],
    ['gzip;q=0'],
    ['gzip;q=0.1, identity'],
    ['deflate, gzip;q=x'],
    [undefined],
  ]) {
    const response = await site.get(accepted);
    assert.deepEqual(
      [response.headers['content-encoding'], response.headers.vary],
      [coding, 'Accept-Encoding'],
      accepted,
    );
    assert.equal(coding ? await plain(response) : response.text, PAGE);
  }
});

test('it leaves alone what it must', async (t) => {
  const site = await start(t);
  for (const [reply, asked] of [
    [{ body: 'short' }],
    [{ headers: { 'Content-Type': 'image/png' } }],
    [{ headers: { 'Content-Type': 'application/grpc' } }],
    [{ headers: { 'Cache-Control': 'private, No-Transform' } }],
    [{}, { 'Cache-Control': 'no-transform' }],
    [{}, { Range: 'bytes=0-' }],
    [{ status: 206, headers: { 'Content-Range': 'bytes 0-3599/9000' } }],
    [{ headers: { 'Content-Encoding': 'deflate' } }],
  ]) {
    site.origin.reply = { body: PAGE, ...reply, headers: { ...TEXT, ETag: '"a"', ...reply.headers } };
    const { headers, text } = await site.get('gzip', asked);
    assert.deepEqual(
      [headers['content-encoding'], headers.etag, text],
      [reply.headers?.['Content-Encoding'], '"a"', reply.body ?? PAGE],
    );
  }
});

for (const cache of [false, true]) {
  test(`a weak ETag still validates, ${cache ? 'at the cache' : 'though the backend does not know it'}`, async (t) => {
    const headers = { ...TEXT, ...FRESH, ETag: '"a"', 'Accept-Ranges': 'bytes', Vary: 'Origin' };
    const site = await start(t, { headers, body: PAGE }, { cache });
    const shown = ({ status, headers }) => [status, headers.etag, headers.vary, headers['content-encoding']];
    const first = await site.get('br');
    assert.deepEqual(shown(first), [200, 'W/"a"', 'Origin, Accept-Encoding', 'br']);
    assert.equal(first.headers['accept-ranges'], undefined);
    assert.deepEqual(shown(await site.get('br', {}, { method: 'HEAD' })), shown(first));
    assert.deepEqual(shown(await site.get('br', { 'If-None-Match': 'W/"a"' })), [
      304,
      'W/"a"',
      'Origin, Accept-Encoding',
      undefined,
    ]);
  });
}

for (const [coding, createDecoder] of Object.entries(DECODERS)) {
  test(`${coding}: each event arrives before the next is sent, and a cut stays a cut`, async (t) => {
    const site = await start(t);
    const opening = site.begin(coding);
    const source = await site.origin.heldResponse();
    source.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
    const response = await opening;
    const events = response.pipe(createDecoder());
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      source.write(event);
      assert.equal(String(await once(events, 'data')), event);
    }
    source.destroy();
    assert.equal((await once(response, 'error'))[0].code, 'ECONNRESET');
  });
}

test('a cached object is compressed once for all its hits, and afresh when it changes', async (t) => {
  const gzip = CODINGS.find(({ name }) => name === 'gzip');
  const { mock } = t.mock.method(gzip, 'create');
  const site = await start(t, undefined, { cache: true });
  for (const [version, size] of [MiB, 2000].entries()) {
    const body = noise(size, version).toString('hex');
    site.origin.reply = { headers: { ...TEXT, ...FRESH }, body };
    assert.equal((await site.get(undefined, { 'Cache-Control': 'no-cache' })).text, body);
    const hits = await Promise.all(Array.from({ length: 8 }, () => site.get('gzip')));
    hits.push(await site.get('gzip'), await site.get('br'));
    for (const hit of hits) assert.ok((await plain(hit)) === body);
    assert.equal(hits[8].headers['content-length'], String(hits[8].body.length));
    assert.deepEqual([mock.callCount(), site.origin.requests.length], [version + 1, version + 1]);
  }
  await site.gateway.purge({ prefix: `http://127.0.0.1:${site.port()}/` });
  await eventually(() => site.metric('hopgate_cache_bytes') === 0);
});

test('with no room to keep the compressed form, every client still gets all of it', async (t) => {
  const body = noise(6 * MiB).toString('base64');
  const site = await start(t, { headers: { ...TEXT, ...FRESH }, body }, { cache: true, cacheMemory: 9 * MiB });
  await site.get();
  const [slow, fast] = await Promise.all([site.begin('zstd'), site.get('zstd')]);
  assert.ok((await plain(fast)) === body);
  assert.ok((await plain({ headers: slow.headers, body: Buffer.concat(await slow.toArray()) })) === body);
});

test('options narrow it, a wrong one closes the rule, and a module of that name wins', async (t) => {
  const reply = { headers: { 'Content-Type': 'application/x-mine' }, body: 'short' };
  const narrowed = await start(t, reply, { options: { encodings: 'gzip', minSize: '2', types: 'application/x-*' } });
  assert.equal((await narrowed.get('br, gzip')).headers['content-encoding'], 'gzip');
  for (const options of [{ level: '9' }, { minSize: 'big' }, { encodings: 'lz4' }])
    assert.equal((await (await start(t, reply, { options, allowProblems: true })).get('gzip')).status, 500);
  const mine = { name: 'compress', create: (_options, tools) => () => tools.reply(200, 'mine') };
  assert.equal((await (await start(t, reply, { filters: [mine] })).get('gzip')).text, 'mine');
});
