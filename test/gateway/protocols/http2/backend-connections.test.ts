import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CONTINUATION,
  DATA,
  END_STREAM,
  frame,
  HEADERS,
  PING,
  RST_STREAM,
  SETTINGS,
  setting,
  WINDOW_UPDATE,
  word,
} from '../../../support/frames.ts';
import { startGateway } from '../../../support/gateway.ts';
import { connectHttp2, H2C, sendHttp2, startHttp2Backend } from '../../../support/http2.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { connect, startProxy } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';
import {
  cause,
  head,
  headers,
  INITIAL_WINDOW_SIZE,
  MAX_CONCURRENT_STREAMS,
  MAX_HEADER_LIST_SIZE,
  ok,
  startFrameBackend,
} from './backend-support.ts';

const answer = (peer, { id, path }) => path === '/' && peer.write(ok(id));
const many = (count, each) => Promise.all(Array.from({ length: count }, each));
const limited = (limits) => ({ ...H2C, limits });
const timed = (t, backend, request, options) =>
  startGateway(t, [gateway(), route('app', { timeouts: { request } }), service('app', backend.port, H2C)], options);

describe("an HTTP/2 backend's limits", { concurrency: true }, () => {
  test("1,300 timeouts do not trip Node's reset guard, so another client's stream lives", async (t) => {
    let watch: unknown;
    const backend = await startHttp2Backend(t, (request, response) => {
      if (request.url !== '/watch') return;
      watch = response;
      response.write('a');
    });
    const resources = [
      route('app', { timeouts: { request: '200ms' } }),
      route('watch', { path: '/watch', backend: 'app' }),
    ];
    const { open, port } = await startGateway(t, [gateway(), resources, service('app', backend.port, H2C)]);
    const watching = await open('/watch');
    const session = connectHttp2(t, port());
    await many(100, async () => {
      for (let i = 0; i < 13; i++) assert.equal((await sendHttp2(session, { ':path': '/' })).status, 504);
    });
    watch.end('b');
    assert.equal((await watching.toArray()).join(''), 'ab');
  });

  test('no connection carries 200 resets', async (t) => {
    const backend = await startFrameBackend(t, answer);
    const { port } = await timed(t, backend, '300ms');
    await many(5, () => {
      const session = connectHttp2(t, port());
      return many(100, () => sendHttp2(session, { ':path': '/hang' }));
    });
    for (const { frames } of backend.peers) assert.ok(frames.filter(({ type }) => type === RST_STREAM).length < 200);
  });

  test('a limit of no streams is waited out on one connection', async (t) => {
    const backend = await startFrameBackend(t, answer, () => setting(MAX_CONCURRENT_STREAMS, 0));
    const { send, metric } = await startProxy(t, backend, limited({ connectTimeout: 30_000 }));
    const replies = many(20, () => send('/'));
    await eventually(() => metric('hopgate_upstream_active_requests') === 20 && backend.peers.length > 0);
    await sleep(200);
    backend.peers[0].write(setting(MAX_CONCURRENT_STREAMS, 100));
    assert.deepEqual([...new Set((await replies).map(({ text }) => text))], ['ok']);
    assert.equal(backend.peers.length, 1);
  });

  test('a limit of no streams that is never raised is a 503', async (t) => {
    const backend = await startFrameBackend(t, answer, () => setting(MAX_CONCURRENT_STREAMS, 0));
    const { send } = await startProxy(t, backend, limited({ connectTimeout: 2000 }));
    assert.equal(cause(await send('/')), '503 backend_overloaded');
    assert.deepEqual([backend.peers.length, backend.requests.length], [1, 0]);
  });

  test('a limit that is lowered spares the open streams, and sends new ones elsewhere', async (t) => {
    const backend = await startFrameBackend(t, answer);
    const { send } = await startProxy(t, backend, H2C);
    const held = many(3, () => send('/held'));
    await eventually(() => backend.requests.length === 3);
    const [first] = backend.peers;
    first.write(setting(MAX_CONCURRENT_STREAMS, 0) + frame(PING, 0, 0, '12345678'));
    await eventually(() => first.frames.some(({ type }) => type === PING));
    await many(5, () => send('/'));
    first.write(ok(1) + ok(3) + ok(5));
    assert.equal((await held).map(({ text }) => text).join(''), 'okokok');
    assert.deepEqual([first.frames.filter(({ type }) => type === HEADERS).length, backend.peers.length], [3, 2]);
  });

  test('a head that is longer than the backend takes is a 431, and is not sent', async (t) => {
    const backend = await startFrameBackend(t, answer, () => setting(MAX_HEADER_LIST_SIZE, 2000));
    const { send } = await startProxy(t, backend, H2C);
    assert.equal(cause(await send('/', { headers: { 'x-long': 'a'.repeat(2000) } })), '431 headers_too_large');
    assert.deepEqual([(await send('/')).text, backend.requests.length], ['ok', 1]);
  });

  test('a request with no host names the endpoint', async (t) => {
    const backend = await startHttp2Backend(t, (request, response) => response.end(request.authority));
    const client = await connect(t, (await startProxy(t, backend, H2C)).port());
    client.write('GET / HTTP/1.0\r\n\r\n');
    assert.ok((await client.ended).endsWith(`127.0.0.1:${backend.port}`));
  });
});

describe("an HTTP/2 backend's silence", { concurrency: true }, () => {
  test('a dead connection gets no request after a timeout, and a live one goes on', async (t) => {
    const backend = await startFrameBackend(t, answer);
    const { send } = await timed(t, backend, '1s');
    assert.equal((await send('/hang')).status, 504);
    const [first] = backend.peers;
    await eventually(() => first.frames.filter(({ type, flags }) => type === SETTINGS && !flags).length === 2);
    await eventually(async () => (await send('/')).text === 'ok' && backend.requests.at(-1).id > 1);
    for (const peer of backend.peers) peer.mute = true;
    const dead = backend.peers.length;
    for (let i = 0; i < dead; i++) assert.equal((await send('/')).status, 504);
    assert.equal((await send('/')).text, 'ok');
  });

  test('a timeout cuts no other stream, though the backend stands still for a while', async (t) => {
    const backend = await startFrameBackend(t, (peer, { id }) => id === 1 && peer.write(head(id)));
    const { open, send } = await startProxy(t, backend, limited({ responseTimeout: 1000, connectTimeout: 1000 }));
    const watch = await open('/watch');
    backend.peers[0].mute = true;
    assert.equal(cause(await send('/')), '504 upstream_timeout');
    await sleep(1500);
    backend.peers[0].write(frame(DATA, END_STREAM, 1, 'late'));
    assert.equal((await watch.toArray()).join(''), 'late');
  });

  test('is not held against it while the reader is behind', async (t) => {
    const backend = await startHttp2Backend(t, (_request, response) => response.end(Buffer.alloc(600_000)));
    const { port } = await startProxy(t, backend, limited({ idleTimeout: 1000 }));
    const stream = connectHttp2(t, port(), { settings: { initialWindowSize: 16_384 } }).request({ ':path': '/' });
    let received = 0;
    for await (const chunk of stream) {
      received += chunk.length;
      if (received < 300_000) await sleep(chunk.length / 100);
    }
    assert.equal(received, 600_000);
  });

  test('ends a response that stops, and an upload that it does not take', async (t) => {
    const begin = (peer, { id, path }) => path === '/stops' && peer.write(head(id) + frame(DATA, 0, id, 'a'));
    const backend = await startFrameBackend(t, begin, () => setting(INITIAL_WINDOW_SIZE, 0));
    const { send, metric } = await startProxy(t, backend, limited({ idleTimeout: 700 }));
    await assert.rejects(send('/stops'), { code: 'ECONNRESET' });
    assert.equal(cause(await send('/', { method: 'POST', body: 'abc' })), '504 upstream_timeout');
    await eventually(() => metric('hopgate_upstream_active_requests') === 0);
  });

  test("is allowed for as long as the route's own timeout says", async (t) => {
    const backend = await startFrameBackend(t, (peer, { id }) => sleep(800).then(() => peer.write(ok(id))));
    const { send } = await timed(t, backend, '0s', { limits: { responseTimeout: 100 } });
    assert.equal((await send('/')).text, 'ok');
  });
});

describe('an HTTP/2 backend that misbehaves', { concurrency: true }, () => {
  const FLOOD = 30_000;
  for (const [name, frames] of Object.entries({
    'a flood of PINGs': () => frame(PING, 0, 0, '12345678').repeat(FLOOD),
    'a flood of SETTINGS': () => frame(SETTINGS, 0, 0).repeat(FLOOD),
    'a flood of window updates': () => frame(WINDOW_UPDATE, 0, 0, word(1)).repeat(FLOOD),
    'a flood of unknown frames': () => frame(99, 0, 0).repeat(FLOOD),
    'a flood of heads on a closed stream': (id) => (headers(id, []) + head(id)).repeat(FLOOD),
    'a flood of data on a closed stream': (id) => frame(DATA, 0, id, 'a'.repeat(16_384)).repeat(1100),
    'a header block with no end': (id) => frame(HEADERS, 0, id) + frame(CONTINUATION, 0, id).repeat(FLOOD),
    'a header block of 1 MiB': (id) => head(id, [['x', 'a'.repeat(1 << 20)]]),
    'a push': (id) => frame(5, 4, id, word(2)),
    'a stream of its own': () => head(2),
    'a stream that was never opened': () => head(99),
    'a frame that is too long': (id) => frame(DATA, 0, id, 'a'.repeat(16_385)),
    'a broken header block': (id) => frame(HEADERS, 4, id, '\xff'),
    'a window that overflows': () => frame(WINDOW_UPDATE, 0, 0, word(0x7fff_ffff)),
  })) {
    test(`loses its connection for ${name}`, async (t) => {
      const backend = await startFrameBackend(t, (peer, { id }) => peer.write(peer.number ? ok(id) : frames(id)));
      const { send } = await startProxy(t, backend, H2C);
      assert.equal(cause(await send('/')), '502 upstream_protocol_error');
      await eventually(() => backend.peers[0].socket.destroyed);
      assert.equal((await send('/')).text, 'ok');
    });
  }

  for (const [name, frames] of Object.entries({
    'a head that is too long': (id) => head(id, [['x', 'a'.repeat(100_000)]]),
    'a body before its head': (id) => frame(DATA, 0, id, 'a'),
    'hints with no end': (id) => headers(id, [[':status', '103']]).repeat(17),
    'a hint that ends the stream': (id) => headers(id, [[':status', '103']], END_STREAM),
    'a second head': (id) => head(id) + head(id),
    "a request's pseudo-header": (id) => head(id, [[':path', '/']], END_STREAM),
  })) {
    test(`loses only the stream for ${name}`, async (t) => {
      const backend = await startFrameBackend(t, (peer, { id }) => peer.write(id > 1 ? ok(id) : frames(id)));
      const { send } = await startProxy(t, backend, H2C);
      assert.equal(cause(await send('/')), '502 upstream_protocol_error');
      assert.deepEqual([(await send('/')).text, backend.peers.length], ['ok', 1]);
    });
  }

  test('is reset when it sends past its window', async (t) => {
    const flood = (id) => head(id) + frame(DATA, 0, id, 'a'.repeat(16_384)).repeat(100);
    const backend = await startFrameBackend(t, (peer, { id }) => peer.write(flood(id)));
    const session = connectHttp2(t, (await startProxy(t, backend, H2C)).port());
    const stream = session.request({ ':path': '/' }).on('error', () => {});
    await once(stream, 'response');
    const { payload } = await eventually(
      () => backend.peers[0].frames.find(({ type }) => type === RST_STREAM) ?? false,
    );
    assert.equal(payload.readUInt32BE(), 3);
  });
});
