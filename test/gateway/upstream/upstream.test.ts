import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { isLocalAddress } from '../../../gateway/upstream/local-address.ts';
import { startGateway } from '../../support/gateway.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, route, service } from '../../support/manifests.ts';
import { freePort } from '../../support/ports.ts';
import { connect, echo, startProxy, startRawBackend, statuses } from '../../support/raw.ts';
import { eventually } from '../../support/wait.ts';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const withEndpoints = (ports) => [gateway(), route('app'), service('app', ports)];
const cause = ({ status, headers }) => `${status} ${headers['proxy-status']?.match(/details="(.*?)"/)[1]}`;

describe('upstreams', { concurrency: true }, () => {
  test('requests go to the endpoint with the fewest in flight', async (t) => {
    const [busy, free] = [await startBackend(t, () => {}), await startBackend(t)];
    const edge = await startGateway(t, withEndpoints(busy.port));
    edge.send('/').catch(() => {});
    await once(busy, 'request');
    await edge.apply(withEndpoints([busy.port, free.port]));
    for (let i = 0; i < 20; i++) await edge.send('/');
    assert.deepEqual([busy.requests.length, free.requests.length, free.sockets.size], [1, 20, 1]);
  });

  test('a refused connection is tried elsewhere for any method, and its endpoint is ejected for a while', async (t) => {
    let now = 1e12;
    const [down, up] = [await freePort(), await startBackend(t, echo)];
    const resources = [withEndpoints([down, up.port]), route('other', { path: '/other', backend: 'app' })];
    const edge = await startGateway(t, resources, { now: () => now });
    for (let i = 0; i < 40; i++) {
      const reply = await edge.send(i % 2 ? '/' : '/other', { method: 'POST', body: Readable.from(['a', 'b']) });
      assert.equal(reply.text, 'ab');
    }
    assert.deepEqual(
      [edge.metric('hopgate_upstream_resends_total'), edge.metric('hopgate_upstream_ejections_total')],
      [1, 1],
    );

    const revived = createServer((_request, response) => response.end('revived')).listen(down, '127.0.0.1');
    t.after(() => revived.close().closeAllConnections());
    await once(revived, 'listening');
    for (let i = 0; i < 10; i++) assert.equal((await edge.send('/')).text, '');
    now += 5001;
    await eventually(async () => (await edge.send('/')).text === 'revived');
  });

  test('an endpoint that keeps answering 5xx is ejected, but never the last one', async (t) => {
    const [sick, well] = [
      await startBackend(t, (_request, response) => response.writeHead(500).end()),
      await startBackend(t),
    ];
    const edge = await startGateway(t, withEndpoints([sick.port, well.port]), { now: () => 1e12 });
    for (let i = 0; i < 80; i++) await edge.send('/');
    assert.equal(sick.requests.length, 5);
    await edge.apply(withEndpoints(sick.port));
    assert.equal(cause(await edge.send('/')), '500 undefined');
  });

  test('a reused connection that dies is retried only for an idempotent request', async (t) => {
    const backend = await startRawBackend(t, (peer, _head, count) =>
      count === 1 ? peer.write(OK) : peer.socket.destroy(),
    );
    const { send } = await startProxy(t, backend);
    await send('/');
    assert.equal((await send('/', { method: 'DELETE' })).status, 200);
    assert.equal(cause(await send('/', { method: 'POST' })), '502 upstream_reset');
    assert.deepEqual(
      backend.heads.map((head) => head.split(' ')[0]),
      ['GET', 'DELETE', 'DELETE', 'POST'],
    );
  });

  test('a new connection that dies is not retried', async (t) => {
    const backend = await startRawBackend(t, (peer) => peer.socket.destroy());
    assert.equal(cause(await (await startProxy(t, backend)).send('/')), '502 upstream_reset');
    assert.equal(backend.heads.length, 1);
  });

  test("an idle connection is not used up to the backend's advertised timeout", async (t) => {
    const answer = (peer, _head, count) =>
      peer.write(`HTTP/1.1 200 OK\r\nKeep-Alive: timeout=1\r\nContent-Length: 1\r\n\r\n${count}`);
    const backend = await startRawBackend(t, answer);
    const { send } = await startProxy(t, backend);
    await send('/');
    await sleep(510);
    assert.equal((await send('/')).text, '1');
    await eventually(() => backend.sockets.size === 0, { timeout: 20_000 });
  });

  test('an early answer reaches a client that is still uploading, even when the backend then closes', async (t) => {
    const backend = await startRawBackend(t, (peer) => {
      peer.socket
        .pause()
        .write('HTTP/1.1 403 Forbidden\r\nContent-Length: 2\r\n\r\nno', () => peer.socket.resetAndDestroy());
    });
    const { port } = await startProxy(t, backend);
    for (let i = 0; i < 5; i++) {
      const client = await connect(t, port());
      client.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 90000000\r\n\r\n${'a'.repeat(8_000_000)}`);
      assert.match(await client.until(/\r\n\r\n../), /^HTTP\/1.1 403 .*Connection: close\r\n\r\nno$/s);
    }
  });

  test('each failure has its cause', async (t) => {
    const silent = await startRawBackend(t, () => {});
    const resources = [gateway(), ['refused', 'silent', 'empty'].map((name) => route(name, { path: `/${name}` }))];
    resources.push(service('refused', await freePort()), service('silent', silent.port), service('empty', []));
    const { send } = await startGateway(t, resources, { limits: { responseTimeout: 100 } });
    const replies = await Promise.all(['/refused', '/silent', '/empty', '/none'].map((path) => send(path)));
    assert.deepEqual(replies.map(cause), [
      '503 connection_refused',
      '504 upstream_timeout',
      '503 no_endpoints',
      '404 no_route',
    ]);
  });

  test('a handshake that never ends is a connect timeout, and requests past the limit are refused', async (t) => {
    const silent = await startRawBackend(t, () => {});
    const edge = await startProxy(t, silent, { limits: { connectTimeout: 1500, backendRequests: 1 } });
    const [config] = edge.gateway.configs;
    const secure = Object.entries(config.backends).map(([id, backend]) => [
      id,
      { ...backend, tls: { hostname: 'a', subjectAltNames: [] } },
    ]);
    await edge.gateway.apply([{ ...config, backends: Object.fromEntries(secure) }]);
    const replies = await Promise.all([edge.send('/'), edge.send('/')]);
    assert.deepEqual(replies.map(cause).sort(), ['503 backend_overloaded', '504 connect_timeout']);
  });

  test('a stream outlasts every timeout while it moves, and is cut off when it stops', async (t) => {
    const handler = async (_request, response) => {
      for (let i = 0; i < 30; i++) await sleep(50, response.write('a'));
    };
    const { open } = await startProxy(t, handler, { limits: { idleTimeout: 500, responseTimeout: 500 } });
    const response = await open('/');
    let received = 0;
    response.on('data', (chunk) => {
      received += chunk.length;
    });
    await assert.rejects(once(response, 'end'), { code: 'ECONNRESET' });
    assert.equal(received, 30);
  });

  test('a slow client holds the backend back', async (t) => {
    const block = Buffer.alloc(1 << 20);
    let sent = 0;
    const flood = Readable.from(
      (function* () {
        for (; sent < 1000; sent++) yield block;
      })(),
      { highWaterMark: 1 },
    );
    const { open } = await startProxy(t, (_request, response) => flood.pipe(response));
    const response = await open('/');
    await eventually(async () => (await sleep(300, sent)) === sent);
    assert.ok(sent < 100, `${sent} MiB left the backend`);
    response.destroy();
  });

  test('a request finishes on the config that it started with', async (t) => {
    const edge = await startProxy(t, () => {});
    const client = await connect(t, edge.port());
    client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\nGET / HTTP/1.0\r\n\r\n');
    const [, response] = await once(edge.backend, 'request');
    await edge.apply([gateway()]);
    response.end();
    assert.deepEqual(statuses(await client.ended), [200, 404]);
  });

  test('a backend that may not be local is never dialled at a local address', async (t) => {
    const edge = await startProxy(t);
    const [config] = edge.gateway.configs;
    for (const host of ['localhost', '127.0.0.1', '::ffff:127.0.0.1', '0x7f.1']) {
      const endpoints = [{ host, port: edge.backend.port }];
      const backends = Object.fromEntries(
        Object.keys(config.backends).map((id) => [id, { protocol: 'http1', endpoints, refuseLocalAddresses: true }]),
      );
      await edge.gateway.apply([{ ...config, backends }]);
      assert.equal(cause(await edge.send('/')), '502 address_prohibited', host);
    }
    assert.deepEqual(
      ['169.254.1.1', 'fe80::1', '::', '::1', '0.0.0.0', '192.0.2.1', '2001:db8::1'].filter(isLocalAddress).length,
      5,
    );
  });
});
