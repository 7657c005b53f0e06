import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { Code } from '../../../../gateway/protocols/http2/frames.ts';
import {
  block,
  CONTINUATION,
  connectFrames,
  DATA,
  END_HEADERS,
  END_STREAM,
  frame,
  GOAWAY,
  get,
  HEADERS,
  PING,
  PRIORITY,
  post,
  pseudo,
  RST_STREAM,
  SETTINGS,
  WINDOW_UPDATE,
  word,
} from '../../../support/frames.ts';
import { echo, startProxy, startRawBackend } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const ignore = () => {};
const odd = (count, from = 1) => Array.from({ length: count }, (_, i) => from + 2 * i);
const whole = (id, fields) => frame(HEADERS, END_HEADERS | END_STREAM, id, block(fields));
const replaced = (name, value) => pseudo().map(([key, old]) => [key, key === name ? value : old]);
const withField = (name, value) => [...pseudo(), [name, value]];

describe('HTTP/2 requests that are malformed', { concurrency: true }, () => {
  test('each gets its cause and a reset, reaches no backend, and leaves the connection usable', async (t) => {
    const { port, backend } = await startProxy(t, (_request, response) => response.end('fine'));
    const client = await connectFrames(t, port());
    const cases = [
      [withField('x-a', 'b\r\nx-admin: 1'), /control character/],
      [withField('x-a', 'b\0'), /control character/],
      [withField('x-a: b\r\nx-admin', '1'), /header name/],
      [withField('X-Upper', '1'), /lower case/],
      [withField('', '1'), /header name/],
      [withField('transfer-encoding', 'chunked'), /no transfer-encoding/],
      [withField('connection', 'close'), /no connection/],
      [withField('upgrade', 'websocket'), /no upgrade/],
      [withField('te', 'gzip'), /TE may only/],
      [withField('content-length', '+0'), /not a number/],
      [withField('content-length', '5'), /not as long/],
      [[...withField('content-length', '0'), ['content-length', '0']], /more than one Content-Length/],
      [[...withField('host', 'a'), ['host', 'b']], /more than one Host/],
      [withField(':path', '/other'), /unknown or repeated/],
      [withField(':protocol', 'websocket'), /unknown or repeated/],
      [[['x-a', '1'], ...pseudo()], /not at the start/],
      [replaced(':method', 'GET /admin HTTP/1.1'), /not a short token/],
      [replaced(':path', '/ HTTP/1.1\r\nx-admin: 1'), /control character/],
      [replaced(':path', ''), /missing or empty/],
      [replaced(':authority', 'a/b'), /not a host/],
    ];
    for (const [index, [fields, cause]] of cases.entries()) {
      client.write(whole(2 * index + 1, fields));
      assert.match(await client.wholeBody(2 * index + 1), cause);
      assert.equal(await client.resetCode(2 * index + 1), Code.protocolError);
    }
    assert.deepEqual(backend.requests, []);
    client.write(get(999));
    assert.equal(await client.wholeBody(999), 'fine');
  });

  test('no byte past Content-Length reaches the backend, and a short body is never whole', async (t) => {
    for (const rest of ['lo, GET /admin', 'l']) {
      const backend = await startRawBackend(t, ignore);
      const client = await connectFrames(t, (await startProxy(t, backend)).port());
      client.write(post(1, [['content-length', '5']]) + frame(DATA, 0, 1, 'hel'));
      const [socket] = await once(backend, 'connection');
      let received = '';
      socket.on('data', (chunk) => (received += chunk));
      await eventually(() => received.endsWith('hel'));
      client.write(frame(DATA, END_STREAM, 1, rest));
      assert.match(await client.wholeBody(1), /not as long as Content-Length/);
      await eventually(() => backend.sockets.size === 0);
      assert.match(received, /\r\n\r\nhel$/);
    }
  });

  test('trailers with a pseudo-header fail their request', async (t) => {
    const { port, backend } = await startProxy(t, echo);
    const client = await connectFrames(t, port());
    client.write(post(1) + frame(DATA, 0, 1, 'a') + whole(1, [[':path', '/admin']]));
    assert.match(await client.wholeBody(1), /pseudo-header/);
    assert.deepEqual(backend.requests, []);
  });

  test('a small block that expands past the limit gets 431, and the table stays in step', async (t) => {
    const { port } = await startProxy(t, (request, response) => response.end(request.headers.cookie));
    const client = await connectFrames(t, port());
    const crumb = block([['cookie', 'a'.repeat(4000)]], { remember: true });
    client.write(frame(HEADERS, END_HEADERS | END_STREAM, 1, block(pseudo()) + crumb + '\xbe'.repeat(12_000)));
    assert.match(await client.wholeBody(1), /longer than 65536 bytes/);
    client.write(frame(HEADERS, END_HEADERS | END_STREAM, 3, `${block(pseudo())}\xbe`));
    assert.equal(await client.wholeBody(3), 'a'.repeat(4000));
  });
});

describe('HTTP/2 floods', { concurrency: true }, () => {
  const begun = frame(HEADERS, END_STREAM, 1, block(pseudo()));
  const floods = {
    'empty CONTINUATION frames': [begun + frame(CONTINUATION, 0, 1).repeat(1000), /too many frames/],
    'a header block without end': [begun + frame(CONTINUATION, 0, 1, '\x82'.repeat(16_384)).repeat(9), /longer than/],
    pings: [frame(PING, 0, 0, '12345678').repeat(50_000), /moved no request/],
    settings: [frame(SETTINGS, 0, 0).repeat(50_000), /moved no request/],
    priorities: [frame(PRIORITY, 0, 1, `${word(3)}\0`).repeat(50_000), /moved no request/],
    'window updates': [frame(WINDOW_UPDATE, 0, 0, word(1)).repeat(50_000), /moved no request/],
    'frames of an unknown type': [frame(99, 0, 0).repeat(50_000), /moved no request/],
    'empty DATA frames': [post(1) + frame(DATA, 0, 1).repeat(50_000), /moved no request/],
    'resets of new streams': [
      odd(200)
        .map((id) => get(id) + frame(RST_STREAM, 0, id, word(Code.cancel)))
        .join(''),
      /streams were reset/,
    ],
    'faults that make the gateway reset': [
      odd(200)
        .map((id) => get(id) + frame(WINDOW_UPDATE, 0, id, word(0)))
        .join(''),
      /streams were reset/,
    ],
    'streams past the limit': [
      odd(30_000)
        .map((id) => get(id))
        .join(''),
      /moved no request/,
    ],
    'pings between single bytes of a body': [
      post(1) + (frame(DATA, 0, 1, 'a') + frame(PING, 0, 0, '12345678')).repeat(50_000),
      /moved no request/,
    ],
  };
  for (const [name, [bytes, reason]] of Object.entries(floods)) {
    test(`the connection is ended for ${name}`, async (t) => {
      const { port, metric } = await startProxy(t, ignore, { limits: { resets: 20 } });
      const client = await connectFrames(t, port());
      client.write(bytes);
      const [code, said] = await client.failure();
      assert.equal(code, Code.enhanceYourCalm);
      assert.match(said, reason);
      await eventually(() => metric('hopgate_open_connections') + metric('hopgate_active_requests') === 0);
    });
  }

  test('a busy proxy may cancel a third of its requests, and open far too many at first', async (t) => {
    const serve = (request, response) => request.url === '/' && response.end('fine');
    const client = await connectFrames(t, (await startProxy(t, serve, { limits: { resets: 5, streams: 3 } })).port());
    client.write(
      odd(500)
        .map((id) => get(id))
        .join(''),
    );
    await client.wholeBody(5);
    assert.equal(await client.resetCode(7), Code.refusedStream);
    await eventually(() => client.frames(RST_STREAM).length + client.frames(DATA).length === 500);
    for (let id = 1001; id < 1001 + 6 * 30; id += 6) {
      client.write(get(id, '/held') + frame(RST_STREAM, 0, id, word(Code.cancel)) + get(id + 2) + get(id + 4));
      await Promise.all([client.wholeBody(id + 2), client.wholeBody(id + 4)]);
    }
    assert.deepEqual(client.frames(GOAWAY), []);
  });

  test('a request that is reset in the same read reaches no backend', async (t) => {
    const { port, backend } = await startProxy(t, (_request, response) => response.end('fine'));
    const client = await connectFrames(t, port());
    client.write(get(1, '/reset') + frame(RST_STREAM, 0, 1, word(Code.cancel)) + get(3, '/kept'));
    await client.wholeBody(3);
    assert.deepEqual(
      backend.requests.map(({ url }) => url),
      ['/kept'],
    );
  });

  test('a header block that stands still ends the connection, even beside a running request', async (t) => {
    const { port } = await startProxy(t, ignore, { limits: { headerTimeout: 1000 } });
    const client = await connectFrames(t, port(), frame(SETTINGS, 0, 0) + get(1) + frame(HEADERS, 0, 3, '\x82'));
    assert.deepEqual(await client.failure(), [Code.enhanceYourCalm, 'A head stood still']);
  });

  test('a client that reads no heads is no longer heard, until it reads again', async (t) => {
    const answer = `HTTP/1.1 204 No Content\r\nX-Large: ${'a'.repeat(60_000)}\r\n\r\n`;
    const backend = await startRawBackend(t, (peer) => peer.write(answer));
    const { port, metric } = await startProxy(t, backend, { limits: { resets: 1e6 } });
    const client = await connectFrames(t, port());
    client.socket.pause();
    let id = 1;
    const served = () => metric('hopgate_requests_total');
    // The kernel's buffers take some megabytes first. Without a bound, all 2,000 would be served.
    for (let stalled = false; !stalled; id += 40) {
      assert.ok(id < 4000, 'the gateway went on buffering');
      const before = served();
      client.write(
        odd(20, id)
          .map((one) => get(one))
          .join(''),
      );
      stalled = await eventually(() => served() > before, { timeout: 1000 }).then(
        () => false,
        () => true,
      );
    }
    client.socket.resume();
    await client.roundTrip();
    assert.deepEqual(client.frames(GOAWAY), []);
  });

  test('a client that sends past its window loses that stream only', async (t) => {
    const backend = await startRawBackend(t, ignore);
    const client = await connectFrames(t, (await startProxy(t, backend)).port());
    backend.on('connection', (socket) => socket.pause());
    client.write(post(1));
    const piece = frame(DATA, 0, 1, 'a'.repeat(16_384)).repeat(64);
    await eventually(() => {
      client.write(piece);
      return client.frames(RST_STREAM, 1).length > 0;
    });
    assert.equal(await client.resetCode(1), Code.flowControlError);
    await client.roundTrip();
  });
});
