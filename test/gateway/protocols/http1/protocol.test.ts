import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { connect, echo, rawExchange, startProxy, startRawBackend, statuses } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const CLOSE = 'Connection: close\r\n';

describe('HTTP/1.x', { concurrency: true }, () => {
  test('header bytes, spelling, order, repeats and the query pass unchanged both ways', async (t) => {
    const fields = 'X-MiXed: caf\xe9 \xff\r\nx-twice: 1\r\nEmpty: \r\nX-Twice: 2\r\n';
    const backend = await startRawBackend(t, (peer) =>
      peer.write(`HTTP/1.1 200 OK\r\n${fields}Content-Length: 2\r\n\r\nhi`),
    );
    const { port } = await startProxy(t, backend);
    const reply = await rawExchange(t, port(), get('/p?b=%2f&a=%zz&&+\xe9?/../', fields + CLOSE));
    assert.ok(
      backend.heads[0].startsWith(`GET /p?b=%2f&a=%zz&&+\xe9?/../ HTTP/1.1\r\nHost: a\r\n${fields}`),
      backend.heads[0],
    );
    assert.ok(reply.startsWith(`HTTP/1.1 200 OK\r\n${fields}`), reply);
    assert.match(reply, /\r\nDate: \w{3}, .* GMT\r\n.*\r\n\r\nhi$/s);
  });

  test('pipelined requests are answered in order over one backend connection', async (t) => {
    const { port, backend } = await startProxy(t, (request, response) => {
      request
        .toArray()
        .then((body) => setTimeout(() => response.end(`<${request.url}${body}>`), request.url === '/1' ? 30 : 0));
    });
    const post = 'POST /2 HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\nabc\r\n';
    const reply = await rawExchange(t, port(), get('/1') + post + get('/3', CLOSE) + get('/never'));
    assert.deepEqual(reply.match(/<.*?>/g), ['</1>', '</2abc>', '</3>']);
    assert.equal(backend.sockets.size, 1);
  });

  test('HTTP/1.0 closes unless it asks to keep alive, and never gets chunks', async (t) => {
    const { port } = await startProxy(t, (request, response) => {
      if (request.url === '/whole') return response.end('whole');
      response.write('a');
      setTimeout(() => response.end('b'), 100);
    });
    const keep = 'Connection: keep-alive\r\n\r\n';
    assert.match(await rawExchange(t, port(), 'GET /whole HTTP/1.0\r\n\r\n'), /Connection: close\r\n\r\nwhole$/);
    const reply = await rawExchange(
      t,
      port(),
      `GET /whole HTTP/1.0\r\n${keep}GET /stream HTTP/1.0\r\n${keep}GET /whole HTTP/1.0\r\n\r\n`,
    );
    assert.match(reply, /Connection: keep-alive\r\n\r\nwholeHTTP.*\r\n\r\nab/s);
    assert.doesNotMatch(reply, /chunked/);
  });

  test('chunked bodies and their trailers pass both ways', async (t) => {
    const { port } = await startProxy(t, async (request, response) => {
      response.write(Buffer.concat(await request.toArray()));
      response.addTrailers({ 'X-Seen': JSON.stringify(request.trailers) });
      response.end();
    });
    const body = '3;a=b;c="d e"\r\nabc\r\n00A\r\n0123456789\r\n0\r\nX-Sum: 7\r\nX-Forwarded-For: 6.6.6.6\r\n\r\n';
    const reply = await rawExchange(
      t,
      port(),
      `POST / HTTP/1.1\r\nHost: a\r\n${CLOSE}Transfer-Encoding: Chunked\r\n\r\n${body}`,
    );
    assert.match(reply, /\r\n\r\nd\r\nabc0123456789\r\n0\r\nX-Seen: \{"x-sum":"7"\}\r\n\r\n$/);
  });

  test('a request sent one byte at a time means the same', async (t) => {
    const { port } = await startProxy(t, async (request, response) =>
      response.end(Buffer.concat(await request.toArray())),
    );
    const client = await connect(t, port());
    for (const byte of `POST / HTTP/1.1\r\nHost: a\r\n${CLOSE}Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nA: b\r\n\r\n`) {
      client.write(byte);
      await new Promise(setImmediate);
    }
    assert.match(await client.ended, /^HTTP\/1.1 200 .*\r\n\r\nhi$/s);
  });

  test('large bodies arrive whole, with a length or without', async (t) => {
    const { send } = await startProxy(t, echo);
    const body = randomBytes(5_000_000);
    assert.ok((await send('/', { method: 'POST', body })).body.equals(body));
    const pieces = Readable.from([body.subarray(0, 1), body.subarray(1, 70_000), body.subarray(70_000)]);
    assert.ok((await send('/', { method: 'PUT', body: pieces })).body.equals(body));
  });

  test('100 Continue is sent only when the body is wanted', async (t) => {
    const { port, backend } = await startProxy(t, echo);
    const head = (path) => `POST ${path} HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n`;
    const client = await connect(t, port());
    client.write(head('/'));
    assert.equal(await client.until(/\r\n\r\n/), 'HTTP/1.1 100 Continue\r\n\r\n');
    client.write('hi');
    assert.deepEqual(statuses(await client.until(/hi/)), [100, 200]);
    assert.equal(backend.requests[0].headers.expect, undefined);
    assert.deepEqual(statuses(await rawExchange(t, port(), head('/%zz'))), [400]);
  });

  test('1xx responses reach HTTP/1.1 clients only, and never with a hand-off header', async (t) => {
    const { port } = await startProxy(t, (_request, response) => {
      response.writeEarlyHints({ link: '</private>; rel=preload', 'X-Accel-Redirect': '/private' });
      response.writeEarlyHints({ link: '</a.css>; rel=preload' }, () => response.end('ok'));
    });
    assert.match(
      await rawExchange(t, port(), get('/', CLOSE)),
      /^HTTP\/1.1 103 Early Hints\r\nLink: <\/a.css>.*\r\n\r\nHTTP\/1.1 200/,
    );
    assert.deepEqual(statuses(await rawExchange(t, port(), 'GET / HTTP/1.0\r\n\r\n')), [200]);
  });

  test('HEAD, 204 and 304 have no body and leave the connection usable', async (t) => {
    const backend = await startRawBackend(t, (peer, head) =>
      peer.write(`HTTP/1.1 ${head.match(/\d{3}/)} X\r\nContent-Length: 5\r\n\r\n`),
    );
    const { port } = await startProxy(t, backend);
    const reply = await rawExchange(
      t,
      port(),
      `HEAD /200 HTTP/1.1\r\nHost: a\r\n\r\n${get('/204')}${get('/304', CLOSE)}`,
    );
    assert.deepEqual(statuses(reply), [200, 204, 304]);
    assert.deepEqual(
      reply.split('\r\n\r\n').map((head) => head.includes('Content-Length: 5')),
      [true, false, true, false],
    );
  });

  test('a response that ends with its connection is passed on whole', async (t) => {
    const backend = await startRawBackend(t, (peer) => peer.socket.end('HTTP/1.0 200 OK\r\n\r\nto the end'));
    assert.equal((await (await startProxy(t, backend)).send('/')).text, 'to the end');
  });

  test('a client that has closed its sending side still gets every answer', async (t) => {
    const { port } = await startProxy(t, (request, response) => setTimeout(() => response.end(request.url), 400));
    const client = await connect(t, port(), { allowHalfOpen: true });
    client.socket.end(get('/1') + get('/2'));
    assert.match(await client.ended, /^HTTP\/1.1 200 OK\r\n.*\/1HTTP\/1.1 200 OK\r\n.*\/2$/s);
  });

  for (const stage of ['before the response', 'in a quiet response']) {
    test(`a client that leaves ${stage} cancels the upstream request`, async (t) => {
      const { port, backend } = await startProxy(
        t,
        (_request, response) => stage.includes('quiet') && response.write('event'),
      );
      const client = await connect(t, port());
      // With the stray line end that some clients add.
      client.write(`${get('/')}\r\n`);
      await (stage.includes('quiet') ? client.until(/event\r\n/) : once(backend, 'request'));
      client.socket.destroy();
      await eventually(() => backend.sockets.size === 0);
    });
  }

  test('server-sent events: the headers and each event leave at once', async (t) => {
    const { open, backend } = await startProxy(t, (_request, response) => {
      response.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
    });
    const [[, source], events] = await Promise.all([once(backend, 'request'), open('/')]);
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      source.write(event);
      assert.equal(String(await once(events, 'data')), event);
    }
    events.destroy();
  });

  test('an absolute target names the host, and OPTIONS * is answered here', async (t) => {
    const { port, backend } = await startProxy(t);
    const reply = await rawExchange(t, port(), `OPTIONS * HTTP/1.1\r\nHost: a\r\n\r\n${get('http://b:81?q', CLOSE)}`);
    assert.deepEqual(statuses(reply), [200, 200]);
    assert.deepEqual(
      backend.requests.map(({ url, headers }) => [headers.host, url]),
      [['b:81', '/?q']],
    );
  });

  test('an unwanted short body is skipped, never read as a request', async (t) => {
    const { port, backend } = await startProxy(t);
    const client = await connect(t, port());
    const body = get('/smuggled');
    client.write(`POST /%zz HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n`);
    await client.until(/escape/);
    client.write(body + get('/next', CLOSE));
    assert.deepEqual(statuses(await client.ended), [400, 200]);
    assert.deepEqual(
      backend.requests.map(({ url }) => url),
      ['/next'],
    );
  });
});
