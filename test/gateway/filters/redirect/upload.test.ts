import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { connect } from 'node:http2';
import { PassThrough, Readable } from 'node:stream';
import { test } from 'node:test';
import { Exchange } from '../../../../gateway/engine/exchange.ts';
import { eventually } from '../../../support/wait.ts';
import { assertRejected, handoff, redirect, startSite } from './site.ts';

const follow = { statusCodes: [303, 307] };
const bytesOf = (seen) => Buffer.concat(seen.chunks);
const chunked = (bytes) => Readable.from([bytes.subarray(0, 100), bytes.subarray(100)]);

test('exactly maxBodySize is replayed, over every hop; a byte more streams through but is not', async (t) => {
  const site = await startSite(t, undefined);
  site.app.handle = (request, response) => redirect(request.url === '/' ? '/b' : '/files/c', 301)(request, response);
  const follow = { statusCodes: [301], preserveMethod: true };
  for (const limit of [1024, 300_000]) {
    await site.setPolicy({ follow, maxRedirects: 2, maxBodySize: String(limit) });
    for (const framed of [(bytes) => bytes, chunked]) {
      const fits = randomBytes(limit);
      assert.equal((await site.send('/', { method: 'POST', body: framed(fits) })).text, 'stored');
      assert.ok(fits.equals(bytesOf(site.store.last())));

      const over = randomBytes(limit + 1);
      assert.equal((await site.send('/', { method: 'POST', body: framed(over) })).status, 301);
      assert.ok(over.equals(bytesOf(site.app.last())));
    }
  }
  assert.equal(site.counted({ reason: 'body_too_large' }), 4);
  await eventually(() => site.metric('hopgate_replay_bytes') === 0);
});

test('a redirect that drops the body is followed whatever its size', async (t) => {
  const site = await startSite(t, { follow: { statusCodes: [303] }, handoff: {}, maxBodySize: '1Ki' });
  for (const handle of [redirect('/files/a', 303), handoff('/vault/a')]) {
    site.app.handle = handle;
    assert.equal((await site.send('/', { method: 'POST', body: Buffer.alloc(500_000) })).text, 'stored');
  }
});

test('a redirect in mid-upload replays what came and streams the rest, trailers included', async (t) => {
  const site = await startSite(t, { follow, maxBodySize: '1Ki' });
  site.app.handle = (request, response) =>
    request.once('data', () => response.writeHead(307, { Location: '/files/a' }).end());
  const [start, rest] = [randomBytes(500), randomBytes(200_000)];
  const piped = Promise.withResolvers();
  const sent = site.send('/', { method: 'PUT', body: { pipe: piped.resolve } });
  const upload = await piped.promise;
  upload.write(start);
  await eventually(() => site.store.last()?.chunks.length > 0);
  upload.addTrailers({ 'X-Sum': 'abc' });
  upload.end(rest);
  assert.equal((await sent).text, 'stored');
  assert.ok(Buffer.concat([start, rest]).equals(bytesOf(site.store.last())));
  assert.deepEqual(site.store.last().message.trailers, { 'x-sum': 'abc' });
});

test('a large upload follows a 307 from an app that thinks first, whatever its framing', async (t) => {
  const site = await startSite(t, { follow });
  const politely = (_request, response) => response.writeHead(307, { Location: '/files/a' }).end();
  // A server that closes with bytes unread resets the connection.
  const abruptly = ({ socket }) =>
    socket.write('HTTP/1.1 307 -\r\nLocation: /files/a\r\nContent-Length: 0\r\n\r\n', () => socket.resetAndDestroy());
  const bytes = randomBytes(20_000_000);
  for (const [body, reply] of [
    [bytes, politely],
    [chunked(bytes), politely],
    [bytes, abruptly],
  ]) {
    site.app.handle = (...exchange) => setTimeout(reply, 100, ...exchange);
    assert.equal((await site.send('/', { method: 'PUT', body })).text, 'stored');
    assert.ok(bytes.equals(bytesOf(site.store.last())));
    assert.equal(site.store.last().headers['content-length'], body === bytes ? '20000000' : undefined);
  }
  await eventually(() => site.metric('hopgate_replay_bytes') === 0);
});

test('a hand-off in mid-upload is served', async (t) => {
  const site = await startSite(t, { follow, handoff: {} });
  site.app.handle = (_request, response) => response.writeHead(200, { 'X-Accel-Redirect': '/vault/a' }).end();
  const body = new PassThrough();
  body.write('begun');
  assert.equal((await site.send('/', { method: 'POST', body })).text, 'stored');
});

test('uploads share one bound, and one that is abandoned gives its share back', async (t) => {
  const site = await startSite(t, { follow: { ...follow, onFailure: 'Reject' } });
  const hold = t.mock.method(Exchange.prototype, 'hold');
  await site.send('/');
  hold.mock.calls[0].this.memory.replay.limit = 600_000;
  site.app.handle = redirect('/files/a', 307);
  const upload = () => site.send('/', { method: 'POST', body: Buffer.alloc(400_000) });

  const leaving = new AbortController();
  const body = new PassThrough();
  body.write(Buffer.alloc(300_000));
  const headers = { 'Content-Length': 400_000 };
  const stalled = site.send('/', { method: 'POST', body, headers, signal: leaving.signal });
  await eventually(() => bytesOf(site.app.last()).length === 300_000);
  assertRejected(await upload(), 'body_unavailable');
  assert.equal(bytesOf(site.app.last()).length, 400_000);

  leaving.abort();
  await assert.rejects(stalled);
  await eventually(() => site.metric('hopgate_replay_bytes') === 0);
  assert.equal((await upload()).text, 'stored');
});

test('an upload that waits for 100 Continue is replayed', async (t) => {
  const site = await startSite(t, { follow });
  site.app.handle = redirect('/files/a', 307);
  const body = { pipe: (request) => request.once('continue', () => request.end('invited')).flushHeaders() };
  assert.equal((await site.send('/', { method: 'PUT', headers: { Expect: '100-continue' }, body })).text, 'stored');
  assert.equal(site.store.last().text, 'invited');
});

test('an HTTP/2 upload is replayed', async (t) => {
  const site = await startSite(t, { follow });
  site.app.handle = redirect('/files/a', 307);
  const session = connect(`http://127.0.0.1:${site.port()}`).on('error', () => {});
  const bytes = randomBytes(200_000);
  const stream = session.request({ ':method': 'POST', ':path': '/' }).end(bytes);
  assert.equal((await stream.toArray()).join(''), 'stored');
  assert.ok(bytes.equals(bytesOf(site.store.last())));
  session.destroy();
});
