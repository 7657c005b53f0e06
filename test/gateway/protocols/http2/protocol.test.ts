import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  DATA,
  END_HEADERS,
  END_STREAM,
  frame,
  HEADERS,
  PREFACE,
  RST_STREAM,
  SETTINGS,
} from '../../../support/frames.ts';
import { connectHttp2, H2C, sendHttp2, startHttp2Backend } from '../../../support/http2.ts';
import { connect, echo, startProxy, startRawBackend } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const { NGHTTP2_CANCEL, NGHTTP2_ENHANCE_YOUR_CALM, NGHTTP2_REFUSED_STREAM } = http2.constants;
const GET = { ':path': '/' };
const POST = { ':path': '/', ':method': 'POST' };

const ignore = () => {};

describe('HTTP/2', { concurrency: true }, () => {
  for (const [name, start, options] of [
    ['HTTP/1.1', (_t, handler) => handler, {}],
    ['h2c', startHttp2Backend, H2C],
  ]) {
    test(`trailers pass both ways, to and from ${name}`, async (t) => {
      const backend = await start(t, async (request, response) => {
        response.write(Buffer.concat(await request.toArray()));
        response.addTrailers({ 'x-seen': request.trailers['x-sum'] });
        response.end();
      });
      const { port } = await startProxy(t, backend, options);
      const reply = await sendHttp2(connectHttp2(t, port()), POST, { body: 'abc', trailers: { 'x-sum': '7' } });
      assert.deepEqual([reply.text, reply.trailers], ['abc', { 'x-seen': '7' }]);
    });
  }

  test('an upload that is reset without an error code does not reach the backend as whole', async (t) => {
    const { port, backend } = await startProxy(t, (request) => request.resume());
    const client = await connect(t, port());
    // POST, http, /, and the authority "a".
    client.write(
      PREFACE +
        frame(SETTINGS, 0, 0) +
        frame(HEADERS, END_HEADERS, 1, '\x83\x86\x84\x41\x01a') +
        frame(DATA, 0, 1, 'half'),
    );
    const [request] = await once(backend, 'request');
    client.write(frame(RST_STREAM, 0, 1, '\0\0\0\0'));
    await eventually(() => backend.sockets.size === 0);
    assert.equal(request.complete, false);
  });

  test('a response that is reset without an error code does not reach the client as whole', async (t) => {
    const backend = await startRawBackend(t, ignore);
    backend.on('connection', async (socket) => {
      socket.write(frame(SETTINGS, 0, 0), 'latin1');
      await eventually(() => socket.bytesRead > 150);
      socket.write(
        frame(HEADERS, END_HEADERS, 1, '\x88') + frame(DATA, 0, 1, 'half') + frame(RST_STREAM, 0, 1, '\0\0\0\0'),
        'latin1',
      );
    });
    const { send } = await startProxy(t, backend, H2C);
    await assert.rejects(send('/', { headers: { 'x-padding': '~'.repeat(150) } }), { code: 'ECONNRESET' });
  });

  test('an upload that an HTTP/1.1 client abandons does not reach an h2c backend as whole', async (t) => {
    const backend = await startHttp2Backend(t, ignore);
    const client = await connect(t, (await startProxy(t, backend, H2C)).port());
    client.write('POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n');
    const [stream] = await once(backend, 'stream');
    let endedInOrder = false;
    stream.resume().on('end', () => {
      endedInOrder = !stream.closed;
    });
    client.socket.destroy();
    await once(stream, 'close');
    assert.deepEqual([endedInOrder, stream.rstCode], [false, NGHTTP2_CANCEL]);
  });

  test('a reset with no error code frees a stream whose writes are blocked, on either side', async (t) => {
    const flood = Buffer.alloc(8 << 20);
    const download = await startProxy(t, (_request, response) => response.write(flood));
    const stream = connectHttp2(t, download.port()).request(GET);
    await once(stream, 'response');
    await eventually(() => stream.readableLength >= 65_535);
    stream.close();
    await eventually(() => download.backend.sockets.size === 0);

    const backend = await startHttp2Backend(t, ({ stream: upload }) =>
      eventually(() => upload.readableLength >= 65_535).then(() => upload.destroy()),
    );
    const client = await connect(t, (await startProxy(t, backend, H2C)).port());
    client.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${flood.length}\r\n\r\n${flood}`);
    assert.match(await client.until(/\r\n/), /^HTTP\/1.1 502 /);
  });

  test('a drain waits for a client that is still reading the last response', async (t) => {
    const { port, gateway, metric } = await startProxy(t, (_request, response) => response.end(Buffer.alloc(50_000)));
    const client = await connect(t, port(), { allowHalfOpen: true });
    client.socket.pause();
    // GET, http, /, and the authority "a".
    client.write(
      PREFACE + frame(SETTINGS, 0, 0) + frame(HEADERS, END_HEADERS | END_STREAM, 1, '\x82\x86\x84\x41\x01a'),
    );
    await eventually(() => metric('hopgate_sent_bytes_total') === 50_000);
    const closing = gateway.close(60_000).then(() => 'closed');
    assert.equal(await Promise.race([closing, sleep(2500, 'open')]), 'open');
    client.socket.resume();
    assert.ok((await client.ended).length > 50_000);
    client.socket.end();
    await closing;
  });

  test('100 Continue and early hints are sent', async (t) => {
    const { port } = await startProxy(t, (request, response) =>
      response.writeEarlyHints({ link: '</a>; rel=preload' }, () => echo(request, response)),
    );
    const stream = connectHttp2(t, port()).request({ ...POST, expect: '100-continue' });
    const interim = [];
    stream.on('headers', (head) => interim.push(head[':status']));
    await once(stream, 'continue');
    assert.equal(String(await stream.end('hi').toArray()), 'hi');
    assert.deepEqual(interim, [100, 103]);
  });

  test('repeated headers stay repeated, and those of HTTP/1.1 connections are left out', async (t) => {
    const answer =
      'HTTP/1.1 200 OK\r\nETag: "a"\r\nETag: "b"\r\nConnection: x-hop\r\nX-Hop: 1\r\nKeep-Alive: timeout=5\r\nContent-Length: 0\r\n\r\n';
    const { port } = await startProxy(t, await startRawBackend(t, (peer) => peer.write(answer)));
    const { rawHeaders } = await sendHttp2(connectHttp2(t, port()), GET);
    const [id, date] = [rawHeaders[7], rawHeaders[9]];
    const added = ['x-request-id', id, 'date', date, 'content-length', '0'];
    assert.deepEqual(rawHeaders, [':status', '200', 'etag', '"a"', 'etag', '"b"', ...added]);
    assert.ok(Date.parse(date) > 0);
  });

  test('a request that could mean two things to an HTTP/1.1 backend is refused', async (t) => {
    const { port, backend } = await startProxy(t);
    const session = connectHttp2(t, port());
    for (const head of [
      { ':authority': 'a', host: 'b' },
      { ':authority': 'u@a' },
      { ':path': '/a HTTP/1.1' },
      { ':path': '/a#b' },
    ]) {
      assert.equal((await sendHttp2(session, { ...GET, ...head })).status, 400, JSON.stringify(head));
    }
    assert.deepEqual(backend.requests, []);
  });

  test('streams and headers past their limits are refused, and the connection goes on', async (t) => {
    const { port } = await startProxy(t, (request, response) => request.url === '/' && response.end(), {
      limits: { streams: 2, headerCount: 10 },
    });
    const session = connectHttp2(t, port());
    const streams = [1, 2, 3].map(() => session.request({ ':path': '/held' }).on('error', ignore));
    await eventually(() => streams[2].rstCode === NGHTTP2_REFUSED_STREAM);
    assert.equal(session.remoteSettings.maxConcurrentStreams, 2);
    streams[0].close(NGHTTP2_CANCEL);
    const many = Object.fromEntries(Array.from({ length: 11 }, (_, i) => [`x-${i}`, 'a']));
    assert.equal((await sendHttp2(session, { ...GET, ...many })).status, 431);
    assert.equal((await sendHttp2(session, GET)).status, 200);
  });

  test('a client that keeps resetting streams loses its connection', async (t) => {
    const { port, metric } = await startProxy(t, (_request, response) => response.write('a'), {
      limits: { resets: 5 },
    });
    const session = connectHttp2(t, port());
    const goodbye = once(session, 'goaway');
    const reset = () => {
      const stream = session.request(GET).on('error', ignore);
      stream.on('response', () => stream.close(NGHTTP2_CANCEL));
    };
    for (let i = 0; i < 100; i++) reset();
    assert.equal((await goodbye)[0], NGHTTP2_ENHANCE_YOUR_CALM);
    await eventually(() => metric('hopgate_open_connections') + metric('hopgate_upstream_active_requests') === 0);
  });

  test('an idle connection is told to go away, and an idle stream gets its cause', async (t) => {
    const { port, metric } = await startProxy(t, ignore, { limits: { keepAliveTimeout: 100, idleTimeout: 200 } });
    const session = connectHttp2(t, port());
    assert.equal((await sendHttp2(session, GET)).status, 504);
    await once(session, 'goaway');
    await eventually(() => metric('hopgate_open_connections') === 0);
  });

  test("an h2c backend's stream limit opens more connections, and its GOAWAY loses no request", async (t) => {
    const waiting = [];
    const gather = (_request, response) => waiting.push(response) >= 6 && waiting.map((each) => each.end());
    const backend = await startHttp2Backend(t, gather, { settings: { maxConcurrentStreams: 2 } });
    const sessions = [];
    backend.on('session', (session) => sessions.push(session));
    const { send } = await startProxy(t, backend, H2C);
    const replies = await Promise.all(Array.from({ length: 6 }, () => send('/')));
    assert.deepEqual([replies.map(({ status }) => status), sessions.length], [Array(6).fill(200), 3]);
    const next = send('/');
    for (const session of sessions) session.close();
    assert.equal((await next).status, 200);
  });

  test('a backend that does not speak h2c is a 502', async (t) => {
    const { send } = await startProxy(t, undefined, H2C);
    assert.match((await send('/')).text, /does not speak HTTP\/2/);
  });
});
