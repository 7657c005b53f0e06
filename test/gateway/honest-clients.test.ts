import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import grpc from '@grpc/grpc-js';
import { Setting } from '../../gateway/protocols/http2/frames.ts';
import { connectFrames, frame, GOAWAY, get, setting, WINDOW_UPDATE, word } from '../support/frames.ts';
import { startGateway } from '../support/gateway.ts';
import { listen, startBackend } from '../support/http.ts';
import { connectHttp2, H2C, sendHttp2 } from '../support/http2.ts';
import { gateway, route, service } from '../support/manifests.ts';
import { startProxy } from '../support/raw.ts';
import { eventually } from '../support/wait.ts';

const BACKENDS = {
  'HTTP/1.1': async (t, handler) => [await startBackend(t, handler)],
  h2c: async (t, handler) => [await listen(t, http2.createServer(handler)), H2C.appProtocol],
};

describe('guards that honest clients do not meet', { concurrency: true }, () => {
  test('a gRPC channel cancels streams after their first message, and its watch lives on', async (t) => {
    const same = (bytes) => bytes;
    const method = {
      path: '/a.B/Watch',
      requestStream: false,
      responseStream: true,
      requestDeserialize: same,
      responseSerialize: same,
    };
    const calls = [];
    const server = new grpc.Server();
    server.addService({ Watch: method }, { Watch: (call) => calls.push(call) && call.write(Buffer.from('first')) });
    const port = await new Promise((resolve) =>
      server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
    );
    t.after(() => server.forceShutdown());
    const site = await startProxy(t, { port }, { ...H2C, limits: { resets: 20 } });
    const client = new grpc.Client(`127.0.0.1:${site.port()}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    t.after(() => client.close());
    const open = () => client.makeServerStreamRequest(method.path, same, same, Buffer.alloc(0)).on('error', () => {});
    const watch = open();
    await once(watch, 'data');
    for (let round = 0; round < 30; round++) {
      const streams = Array.from({ length: 50 }, open);
      await Promise.all(streams.map((stream) => once(stream, 'data').then(() => stream.cancel())));
    }
    calls[0].write(Buffer.from('later'));
    assert.equal(String(await once(watch, 'data')), 'later');
  });

  test('an HTTP/2 connection that is never used lasts for keepAliveTimeout, and one that never greets does not', async (t) => {
    const { port } = await startProxy(t, (_request, response) => response.end('ok'), {
      limits: { headerTimeout: 1000 },
    });
    const [unused, mute] = [await connectFrames(t, port()), await connectFrames(t, port(), '')];
    await mute.next(GOAWAY, 0);
    await sleep(300);
    unused.write(get(1));
    assert.deepEqual([await unused.wholeBody(1), unused.frames(GOAWAY)], ['ok', []]);
  });

  for (const [name, start] of Object.entries(BACKENDS)) {
    test(`${name} backend: it is not timed out while a slow reader keeps it paused`, async (t) => {
      const [backend, appProtocol] = await start(t, (_request, response) => response.end(Buffer.alloc(4 << 20)));
      const { port } = await startProxy(t, backend, { appProtocol, limits: { idleTimeout: 2000 } });
      const client = await connectFrames(t, port(), setting(Setting.initialWindowSize, 0) + get(1));
      const widen = (bytes) =>
        client.write(frame(WINDOW_UPDATE, 0, 0, word(bytes)) + frame(WINDOW_UPDATE, 0, 1, word(bytes)));
      for (let i = 0; i < 16; i++) {
        widen(16 * 1024);
        await sleep(250);
      }
      widen(4 << 20);
      assert.equal((await client.wholeBody(1)).length, 4 << 20);
    });

    test(`${name} backend: a route's own timeouts decide how long it is waited for, before its head and after`, async (t) => {
      const answers = [];
      const [backend, appProtocol] = await start(t, (request, response) => {
        if (request.url.endsWith('/head')) response.write('begun ');
        answers.push(() => response.end('late'));
      });
      const rules = {
        zero: { request: '0s' },
        long: { request: '1h' },
        backend: { backendRequest: '0s' },
        unset: undefined,
      };
      const routes = Object.entries(rules).map(([id, timeouts]) =>
        route(id, { path: `/${id}`, backend: 'app', timeouts }),
      );
      const limits = { responseTimeout: 300, idleTimeout: 600 };
      const site = await startGateway(t, [gateway(), routes, service('app', backend.port, { appProtocol })], {
        limits,
      });
      const session = connectHttp2(t, site.port());
      const ask = (path) => [site.send(path), sendHttp2(session, { ':path': path })];
      const polls = ['/zero', '/long', '/backend'].flatMap((path) => [...ask(path), ...ask(`${path}/head`)]);
      await eventually(() => answers.length === polls.length);
      for (let i = 0; i < 4; i++) assert.equal((await site.send('/unset')).status, 504);
      for (const answer of answers.slice(0, polls.length)) answer();
      for (const { status, body } of await Promise.all(polls))
        assert.deepEqual([status, String(body).slice(-4)], [200, 'late']);
    });
  }

  test('a stalled upload still ends at idleTimeout on a route that waits for ever', async (t) => {
    const { port } = await startBackend(t, () => {});
    const site = await startGateway(
      t,
      [gateway(), route('app', { timeouts: { request: '0s' } }), service('app', port)],
      { limits: { idleTimeout: 300 } },
    );
    assert.equal(
      (await site.send('/', { method: 'PUT', headers: { 'content-length': 10 }, body: 'half' })).status,
      408,
    );
  });
});
