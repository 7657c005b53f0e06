import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { eventually } from '../../../support/wait.ts';
import { range, slice, startDownloads } from './store.ts';
import { bodyOf, FRESH, KiB, MiB, statusOf, watchWarnings } from './support.ts';

const GiB = 1024 * MiB;
const HUGE = `/a/${3 * GiB}`;
const blocks = (from, to) => range(from * MiB, to * MiB).Range;

async function assertPart(pod, path, start, end, version = 1, headers = range(start, end)) {
  const part = await pod.get(path, headers);
  const length = path.split('/').at(-1);
  assert.deepEqual([part.status, part.headers['content-range']], [206, `bytes ${start}-${end - 1}/${length}`]);
  assert.ok(part.body.equals(slice(version, start, end)));
  return statusOf(part);
}

function gate() {
  let open = () => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { opened, open };
}

describe('ranges of a large object', () => {
  test('each costs the store its own blocks, once', async (t) => {
    const pod = await startDownloads(t);
    const at = 2 * GiB + 5;
    assert.match(await assertPart(pod, HUGE, at, at + KiB), /fwd=uri-miss; fwd-status=206; stored/);
    assert.match(await assertPart(pod, HUGE, at + 9, at + KiB), /; hit/);
    assert.match(await assertPart(pod, HUGE, 5 * MiB - 1, 6 * MiB + 1), /fwd=partial/);
    await assertPart(pod, HUGE, 2 * MiB, 9 * MiB);
    assert.deepEqual(pod.store.asked(), [blocks(2048, 2049), blocks(4, 7), blocks(2, 4), blocks(7, 9)]);
    assert.equal(await pod.store.total(), 8 * MiB);
    assert.equal(pod.metric('hopgate_cache_requests_total', { outcome: 'partial' }), 2);
  });

  for (const length of [3 * GiB, 3 * GiB + 12_345]) {
    test(`the end of a cold object of ${length} bytes costs at most a block more`, async (t) => {
      const pod = await startDownloads(t);
      for (let i = 0; i < 2; i++)
        await assertPart(pod, `/a/${length}`, length - 2 * MiB, length, 1, { Range: `bytes=-${2 * MiB}` });
      assert.equal(pod.store.requests.length, 1);
      assert.ok((await pod.store.total()) < 3 * MiB);
    });
  }

  test('a whole download is one request, and then a hit with the headers of a 200', async (t) => {
    const pod = await startDownloads(t, { headers: { ...FRESH, 'Content-MD5': 'of a part' } });
    const path = `/a/${20 * MiB + 1}`;
    await assertPart(pod, path, 0, 1);
    for (const status of [/fwd=partial/, /hit/]) {
      const whole = await pod.get(path);
      assert.ok(whole.body.equals(slice(1, 0, 20 * MiB + 1)));
      assert.deepEqual(
        [whole.status, whole.headers['content-range'], whole.headers['content-md5']],
        [200, undefined, undefined],
      );
      assert.match(statusOf(whole), status);
    }
    assert.deepEqual(pod.store.asked(), [blocks(0, 1), `bytes=${MiB}-${20 * MiB}`]);
    assert.equal((await pod.get(path, {}, { method: 'HEAD' })).headers['content-length'], String(20 * MiB + 1));
    assert.equal((await pod.get(path, { 'If-None-Match': '"v1"' })).status, 304);
  });

  test('an object far larger than memory passes through it in one request', async (t) => {
    const pod = await startDownloads(t, {}, {}, { cacheMemory: 4 * MiB });
    assert.ok((await pod.get(`/a/${40 * MiB}`)).body.equals(slice(1, 0, 40 * MiB)));
    assert.deepEqual(pod.store.asked(), [undefined]);
    assert.ok(pod.bytes() <= 4 * MiB);
    assert.match(await assertPart(pod, `/a/${40 * MiB}`, 39 * MiB, 40 * MiB), /hit/);
  });

  test('several ranges come as multipart, and overlapping ones are joined', async (t) => {
    const pod = await startDownloads(t, { headers: { ...FRESH, 'Content-Type': 'video/mp4' } });
    const { status, headers, body } = await pod.get(HUGE, { Range: `bytes=${GiB}-${GiB + 9}, 5-9,-3` });
    const boundary = /^multipart\/byteranges; boundary=(\w+)$/.exec(headers['content-type'])[1];
    const part = (start, end) => [
      Buffer.from(
        `\r\n--${boundary}\r\nContent-Type: video/mp4\r\nContent-Range: bytes ${start}-${end - 1}/${3 * GiB}\r\n\r\n`,
      ),
      slice(1, start, end),
    ];
    const parts = [...part(GiB, GiB + 10), ...part(5, 10), ...part(3 * GiB - 3, 3 * GiB)];
    assert.deepEqual([status, body], [206, Buffer.concat([...parts, Buffer.from(`\r\n--${boundary}--\r\n`)])]);
    assert.equal(Number(headers['content-length']), body.length);
    await assertPart(pod, HUGE, 0, 30, 1, { Range: `bytes=${'10-29,'.repeat(50)}0-10` });
    assert.equal(await pod.store.total(), 3 * MiB);
  });

  test('a range beyond the end is 416, cold or warm, and a failed If-Range gets the whole', async (t) => {
    const pod = await startDownloads(t);
    const path = `/a/${3 * MiB + 5}`;
    for (const start of [9 * MiB, 3 * MiB + 5, 9 * MiB]) {
      const { status, headers } = await pod.get(path, { Range: `bytes=${start}-` });
      assert.deepEqual([status, headers['content-range']], [416, `bytes */${3 * MiB + 5}`]);
    }
    const whole = await pod.get(`/b/${3 * MiB}`, { ...range(MiB, MiB + 1), 'If-Range': '"v0"' });
    assert.ok(whole.status === 200 && whole.body.equals(slice(1, 0, 3 * MiB)));
  });

  test('concurrent clients share each block', async (t) => {
    const pod = await startDownloads(t);
    const path = `/a/${24 * MiB}`;
    const wholes = Array.from({ length: 5 }, () => pod.get(path));
    const parts = Array.from({ length: 12 }, (_, i) =>
      assertPart(pod, HUGE, (i % 4) * 10 * MiB, ((i % 4) * 10 + 2) * MiB),
    );
    for (const { body } of await Promise.all(wholes)) assert.ok(body.equals(slice(1, 0, 24 * MiB)));
    await Promise.all(parts);
    assert.deepEqual([await pod.store.total(), pod.store.requests.length], [32 * MiB, 5]);
  });

  test('a client that leaves ends the fetch, and all memory comes back after a purge', async (t) => {
    const pod = await startDownloads(t);
    const response = await pod.begin(HUGE);
    await once(response, 'readable');
    response.destroy();
    await eventually(() => pod.store.sockets.size === 0);
    assert.ok((await pod.store.total()) < 64 * MiB);
    await pod.purge({ prefix: '/' });
    await eventually(() => pod.bytes() === 0);
  });

  test('maxObjectSize keeps an object out, and its ranges are still served', async (t) => {
    const pod = await startDownloads(t, {}, { maxObjectSize: '100Mi' });
    assert.match(await assertPart(pod, HUGE, GiB + 5, GiB + 10), /too_large/);
    await assertPart(pod, HUGE, GiB + 5, GiB + 10);
    assert.deepEqual([pod.store.asked(), pod.entries()], [[blocks(1024, 1025), range(GiB + 5, GiB + 10).Range], 0]);
  });

  test('only-if-cached fetches no block', async (t) => {
    const pod = await startDownloads(t);
    await assertPart(pod, HUGE, 0, 1);
    const ask = (start) => pod.get(HUGE, { ...range(start, start + 1), 'Cache-Control': 'only-if-cached' });
    assert.deepEqual([(await ask(5)).status, (await ask(GiB)).status, pod.store.requests.length], [206, 504, 1]);
  });

  test('with more stalled clients than memory has blocks, each still gets its bytes', async (t) => {
    const pod = await startDownloads(t, {}, {}, { cacheMemory: MiB });
    const hold = gate();
    pod.store.pause = (at) => at % MiB > 0 && hold.opened;
    const opened = [];
    for (let i = 0; i < 14; i++) opened.push(await pod.begin(HUGE, range(i * 10 * MiB, (i * 10 + 2) * MiB)));
    assert.ok(pod.bytes() <= 9 * MiB + 10 * KiB);
    hold.open();
    for (const [i, response] of opened.entries()) {
      assert.ok((await bodyOf(response)).equals(slice(1, i * 10 * MiB, (i * 10 + 2) * MiB)));
    }
    assert.ok(pod.metric('hopgate_cache_not_stored_total', { reason: 'no_room' }) > 0);
  });
});

describe('versions', () => {
  test('a change that is found before the headers gives the new version, and none of the old', async (t) => {
    const pod = await startDownloads(t);
    await assertPart(pod, HUGE, 0, 10);
    pod.store.version = 2;
    await assertPart(pod, HUGE, GiB, GiB + 10, 2);
    await assertPart(pod, HUGE, 0, 10, 2);
  });

  const changes = {
    'another ETag': { version: 2 },
    'no ETag': { version: 2, etag: () => undefined },
    'a private response': { headers: { 'Cache-Control': 'private' } },
    'a 404': { intercept: (_request, response) => response.writeHead(404).end() },
  };
  for (const [name, change] of Object.entries(changes)) {
    test(`${name} for a later block is found before the head leaves`, async (t) => {
      const pod = await startDownloads(t);
      await assertPart(pod, `/a/${3 * MiB}`, 0, 10);
      Object.assign(pod.store, change);
      const { status, body } = await pod.get(`/a/${3 * MiB}`);
      if (change.intercept) assert.equal(status, 404);
      else assert.ok(body.equals(slice(pod.store.version, 0, 3 * MiB)));
    });

    test(`${name} in mid-download cuts it, drops the object, and is logged`, async (t) => {
      const pod = await startDownloads(t);
      const path = `/a/${4 * MiB}`;
      for (const start of [0, 2 * MiB]) await assertPart(pod, path, start, start + 10);
      pod.store.pause = () => void Object.assign(pod.store, change);
      const warnings = watchWarnings(t);
      const received = [];
      await assert.rejects(async () => {
        for await (const chunk of await pod.begin(path)) received.push(chunk);
      });
      const bytes = Buffer.concat(received);
      assert.ok(bytes.equals(slice(1, 0, bytes.length)));
      assert.equal(pod.entries(), 0);
      assert.match(warnings().join(), /cut a response short.*"position":3145728,"reason":"The (object|backend)/);
    });
  }

  test('a stale object keeps its blocks through a 304, or a 206 of the same version', async (t) => {
    const pod = await startDownloads(t);
    await assertPart(pod, HUGE, 0, 10);
    pod.clock.pass(60);
    assert.match(await assertPart(pod, HUGE, 0, 10), /fwd=stale; fwd-status=304/);
    pod.clock.pass(60);
    pod.store.intercept = (request) => void delete request.headers['if-none-match'];
    await assertPart(pod, HUGE, GiB, GiB + 10);
    assert.match(await assertPart(pod, HUGE, 0, 10), /hit/);
    assert.equal(await pod.store.total(), 2 * MiB);
  });

  test('a purge removes bytes that changed under one ETag', async (t) => {
    const pod = await startDownloads(t, { etag: () => '"same"' });
    await assertPart(pod, HUGE, 0, 10);
    pod.store.version = 2;
    assert.equal(await pod.purge({ url: HUGE }), 1);
    await assertPart(pod, HUGE, GiB, GiB + 10, 2);
    await assertPart(pod, HUGE, 0, 10, 2);
  });

  test('an old Last-Modified is a validator, and one of this second is not', async (t) => {
    for (const [seconds, requests] of [
      [-5, 1],
      [0, 2],
    ]) {
      const pod = await startDownloads(t, { etag: () => undefined });
      pod.store.headers = { ...FRESH, Date: pod.clock.date(), 'Last-Modified': pod.clock.date(seconds) };
      for (let i = 0; i < 2; i++) await assertPart(pod, HUGE, GiB, GiB + 10);
      assert.equal(pod.store.requests.length, requests);
    }
  });
});

describe('lesser stores', () => {
  for (const [name, etag] of [
    ['no validator', () => undefined],
    ['a weak one', () => 'W/"a"'],
  ]) {
    test(`with ${name}, a range costs its blocks, a small object is stored whole, and so is a download`, async (t) => {
      const pod = await startDownloads(t, { etag });
      assert.match(await assertPart(pod, HUGE, GiB + 1, GiB + 10), /no_validator/);
      assert.ok((await pod.store.total()) <= MiB);
      await assertPart(pod, `/small/${2 * MiB}`, 5, 10);
      assert.match(await assertPart(pod, `/small/${2 * MiB}`, MiB, MiB + 10), /hit/);
      await pod.get(`/b/${8 * MiB}`);
      assert.match(await assertPart(pod, `/b/${8 * MiB}`, 7 * MiB, 7 * MiB + 10), /hit/);
    });
  }

  test('one without ranges sends an object once, and again only for blocks that were evicted', async (t) => {
    const roomy = await startDownloads(t, { ranges: false });
    for (const start of [9 * MiB, 0, 19 * MiB]) await assertPart(roomy, `/a/${20 * MiB}`, start, start + 10);
    assert.equal(roomy.store.requests.length, 1);
    const tight = await startDownloads(t, { ranges: false }, {}, { cacheMemory: 4 * MiB });
    for (const start of [9 * MiB, 0, 19 * MiB]) await assertPart(tight, `/a/${20 * MiB}`, start, start + 10);
  });

  test('a connection that breaks in mid-download is taken up where it stopped', async (t) => {
    const pod = await startDownloads(t);
    const breaks = new Set([2.5 * MiB, 5 * MiB]);
    pod.store.pause = async (at, response) => {
      if (breaks.delete(at))
        await new Promise((resolve) => response.socket.end(resolve)).then(() => response.destroy());
    };
    assert.ok((await pod.get(`/a/${8 * MiB}`)).body.equals(slice(1, 0, 8 * MiB)));
    assert.deepEqual(pod.store.asked(), [undefined, blocks(2, 8), blocks(5, 8)]);
  });

  test('one that always breaks at the same place is given up', async (t) => {
    const pod = await startDownloads(t, { pause: (at, response) => at === 2.5 * MiB && response.destroy() });
    await assert.rejects(pod.get(`/a/${8 * MiB}`));
    assert.ok(pod.store.requests.length <= 8);
  });

  test("a refusal of one client's request reaches that client, and the object stays", async (t) => {
    const pod = await startDownloads(t);
    await assertPart(pod, HUGE, 0, 10);
    pod.store.intercept = (_request, response) => response.writeHead(503).end('busy');
    const refused = await pod.get(HUGE, range(GiB, GiB + 1));
    assert.deepEqual([refused.status, refused.text], [503, 'busy']);
    assert.match(await assertPart(pod, HUGE, 0, 10), /hit/);
  });
});

describe('signed requests', () => {
  const wanted = range(GiB + 5, GiB + 10);
  const schemes = {
    SigV4: [
      HUGE,
      { Authorization: 'AWS4-HMAC-SHA256 Credential=a/b, SignedHeaders=host;range;x-amz-date, Signature=c' },
      1,
    ],
    presigned: [`${HUGE}?X-Amz-SignedHeaders=host%3Brange&X-Amz-Signature=c`, {}, 1],
    SharedKey: [HUGE, { Authorization: 'SharedKey account:c' }, 1],
    'RFC 9421': [HUGE, { 'Signature-Input': 'sig=("@path" "range");created=1', Signature: 'sig=:c:' }, 1],
    'an unknown scheme': [HUGE, { Authorization: 'Custom c' }, 2],
  };
  for (const [name, [path, headers, requests]] of Object.entries(schemes)) {
    test(`a Range that ${name} signs gets 206`, async (t) => {
      const pod = await startDownloads(t, { headers: { 'Cache-Control': 'public, max-age=60' } });
      pod.store.intercept = (request, response) =>
        request.headers.range !== wanted.Range && response.writeHead(403).end();
      const { status, body } = await pod.get(path, { ...headers, ...wanted });
      assert.deepEqual([status, body, pod.store.requests.length], [206, slice(1, GiB + 5, GiB + 10), requests]);
    });
  }

  test('a signed request is not given conditional headers', async (t) => {
    const pod = await startDownloads(t, { headers: { 'Cache-Control': 'public, max-age=60' } });
    pod.store.intercept = (request, response) => request.headers['if-none-match'] && response.writeHead(403).end();
    for (let i = 0; i < 2; i++) {
      assert.equal((await pod.get('/a/100', { Authorization: 'SharedKey account:c' })).status, 200);
      pod.clock.pass(60);
    }
    assert.equal(pod.store.requests.length, 2);
  });
});
