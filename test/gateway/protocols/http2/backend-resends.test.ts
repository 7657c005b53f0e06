import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { PassThrough, Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { frame, SETTINGS, setting, WINDOW_UPDATE, word } from '../../../support/frames.ts';
import { startGateway } from '../../../support/gateway.ts';
import { H2C } from '../../../support/http2.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { startProxy } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';
import {
  CANCEL,
  cause,
  goAway,
  headers,
  INITIAL_WINDOW_SIZE,
  INTERNAL_ERROR,
  NO_ERROR,
  ok,
  REFUSED_STREAM,
  reset,
  startFrameBackend,
} from './backend-support.ts';

const wideOpen = () => setting(INITIAL_WINDOW_SIZE, 1 << 30) + frame(WINDOW_UPDATE, 0, 0, word(1 << 30));
const digest = (text) => createHash('sha256').update(text, 'latin1').digest('hex');
const echo = (peer, { id, ended }) => ended.then((body) => peer.write(ok(id, body)));

describe('what an HTTP/2 backend has not begun', { concurrency: true }, () => {
  for (const [how, refusal] of Object.entries({
    GOAWAY: () => goAway(0),
    REFUSED_STREAM: (id) => reset(id, REFUSED_STREAM),
  })) {
    for (const [what, size, refusedAfter, stated] of [
      ['a short body', 10, 10, true],
      ['a streamed body of 1 MiB', 1 << 20, 1 << 20, false],
      ['a longer body of which little has left', 3 << 20, 100_000, true],
    ]) {
      test(`is sent again after ${how}, with ${what}`, async (t) => {
        const backend = await startFrameBackend(
          t,
          (peer, { id, ended }) => backend.requests.length > 1 && ended.then((all) => peer.write(ok(id, digest(all)))),
          wideOpen,
        );
        const { send, metric } = await startProxy(t, backend, H2C);
        const [bytes, body] = [randomBytes(size), new PassThrough()];
        const reply = send('/', { method: 'POST', body, headers: stated ? { 'content-length': size } : {} });
        body.write(bytes.subarray(0, refusedAfter));
        await eventually(() => backend.requests[0].body.length === refusedAfter);
        backend.peers[0].write(refusal(1));
        await eventually(() => backend.requests.length === 2);
        body.end(bytes.subarray(refusedAfter));
        assert.equal((await reply).text, digest(bytes));
        assert.equal(backend.requests[1].fields['content-length'], stated ? String(size) : undefined);
        assert.equal(metric('hopgate_upstream_resends_total'), 1);
      });
    }
  }

  test('is a 502 once more than 1 MiB has left', async (t) => {
    const refuse = (peer, { id, ended }) => ended.then(() => peer.write(reset(id, REFUSED_STREAM)));
    const backend = await startFrameBackend(t, refuse, wideOpen);
    const { send } = await startProxy(t, backend, H2C);
    assert.equal(cause(await send('/', { method: 'POST', body: Buffer.alloc((1 << 20) + 1) })), '502 upstream_reset');
    assert.equal(backend.requests.length, 1);
  });

  test('is served, each once, by a backend that takes one request on each connection', async (t) => {
    const served = [];
    const backend = await startFrameBackend(t, (peer, request) => {
      if (request.id > 1) return;
      peer.write(goAway(1));
      served.push(request.path);
      echo(peer, request);
    });
    const { send, metric } = await startProxy(t, backend, H2C);
    const paths = Array.from({ length: 60 }, (_, i) => `/${i}`);
    const replies = await Promise.all(paths.map((path) => send(path, { method: 'POST', body: Readable.from([path]) })));
    assert.deepEqual(
      replies.map(({ text }) => text),
      paths,
    );
    assert.deepEqual([served.length, metric('hopgate_upstream_ejections_total')], [60, 0]);
  });

  test('goes to another endpoint when one refuses everything, and gives up where there is no other', async (t) => {
    const refuser = await startFrameBackend(t, (peer, { id }) => peer.write(reset(id, REFUSED_STREAM)));
    const leaver = await startFrameBackend(t, echo, () => frame(SETTINGS, 0, 0) + goAway(0));
    const well = await startFrameBackend(t, echo);
    const at = (...backends) => [
      gateway(),
      route('app'),
      service(
        'app',
        backends.map(({ port }) => port),
        H2C,
      ),
    ];
    for (const sick of [refuser, leaver]) {
      const edge = await startGateway(t, at(sick));
      assert.equal(cause(await edge.send('/', { method: 'POST' })), '502 upstream_reset');
      assert.ok(sick.requests.length <= 8 && sick.peers.length <= 8);
      await edge.apply(at(sick, well));
      for (let i = 0; i < 10; i++) assert.equal((await edge.send('/', { method: 'POST', body: 'a' })).text, 'a');
    }
  });
});

describe('what an HTTP/2 backend may have begun', { concurrency: true }, () => {
  /** The second request meets `fate`, on a connection that has served the first. */
  async function second(t, method, fate) {
    const backend = await startFrameBackend(t, (peer, { id }) => (id === 1 ? peer.write(ok(id)) : fate(peer, id)));
    const { send } = await startProxy(t, backend, H2C);
    await send('/');
    return [cause(await send('/', { method })), backend.requests.length - 1];
  }
  const hints = (id) => headers(id, [[':status', '103']]);

  for (const [name, fate] of Object.entries({
    CANCEL: (peer, id) => peer.write(reset(id, CANCEL)),
    NO_ERROR: (peer, id) => peer.write(reset(id, NO_ERROR)),
    INTERNAL_ERROR: (peer, id) => peer.write(reset(id, INTERNAL_ERROR)),
    'a GOAWAY that covers it, and a close': (peer, id) => peer.socket.end(goAway(id), 'latin1'),
    'a hint and a close': (peer, id) => peer.socket.end(hints(id), 'latin1'),
    'a hint and a refusal': (peer, id) => peer.write(hints(id) + reset(id, REFUSED_STREAM)),
  })) {
    test(`is sent once after ${name}`, async (t) => {
      assert.deepEqual(await second(t, 'DELETE', fate), ['502 upstream_reset', 1]);
    });
  }

  test('is sent again when a reused connection dies without a word, if it is idempotent', async (t) => {
    const die = (peer) => peer.socket.destroy();
    assert.deepEqual(await second(t, 'DELETE', die), ['200 undefined', 2]);
    assert.deepEqual(await second(t, 'POST', die), ['502 upstream_reset', 1]);
  });

  test('is not sent again when a new connection dies', async (t) => {
    const backend = await startFrameBackend(t, (peer) => peer.socket.destroy());
    assert.equal(cause(await (await startProxy(t, backend, H2C)).send('/')), '502 upstream_reset');
    assert.equal(backend.requests.length, 1);
  });

  test('stands when a whole response in mid-upload is followed by a reset with no error', async (t) => {
    const backend = await startFrameBackend(t, (peer, { id }) => peer.write(ok(id, 'early') + reset(id, NO_ERROR)));
    const { send, metric } = await startProxy(t, backend, H2C);
    assert.equal((await send('/', { method: 'POST', body: Buffer.alloc(200_000) })).text, 'early');
    assert.equal(metric('hopgate_upstream_active_requests'), 0);
  });
});
