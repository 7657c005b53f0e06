import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { HeadReader } from '../../../../gateway/protocols/http1/head-reader.ts';
import { DEFAULT_LIMITS } from '../../../../gateway/services/limits.ts';
import { connect, rawExchange, startProxy, startRawBackend, statuses } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const CHUNKED = 'Transfer-Encoding: chunked\r\n\r\n';
const NEXT = 'GET /next HTTP/1.1\r\nHost: a\r\n\r\n';

/** What follows the start line, and what the refusal says. */
const AMBIGUOUS = [
  [`Content-Length: 5\r\n${CHUNKED}0\r\n\r\n`, /both/],
  ['Content-Length: 1\r\nContent-Length: 2\r\n\r\nab', /more than one Content-Length/],
  ['Content-Length: 1\r\nContent-Length: 1\r\n\r\na', /more than one Content-Length/],
  ...['1, 1', '+1', '-1', '0x1', '1.0', '', '9'.repeat(20)].map((n) => [
    `Content-Length: ${n}\r\n\r\na`,
    /not a number/,
  ]),
  [`Transfer-Encoding: chunked\r\n${CHUNKED}0\r\n\r\n`, /more than one Transfer-Encoding/],
  ...['gzip, chunked', 'chunked, gzip', 'xchunked', 'gzip', ''].map((coding) => [
    `Transfer-Encoding: ${coding}\r\n\r\n0\r\n\r\n`,
    /only/,
  ]),
  ['A: b\nC: d\r\n\r\n', /bare LF/],
  ['A: b\r\n\n', /bare LF/],
  ['A: b\rC: d\r\n\r\n', /bare CR/],
  ['A: b\r\n c\r\n\r\n', /folded/],
  ['Content-Length : 0\r\n\r\n', /space/],
  [': b\r\n\r\n', /name is empty/],
  ['A: b\0\r\n\r\n', /control/],
  ...['g', '', '-1', '0x1', ' 1', '1 1', '1\n'].map((size) => [`${CHUNKED}${size}\r\na\r\n0\r\n\r\n`, /hexadecimal/]),
  [`${CHUNKED}${'f'.repeat(16)}\r\na`, /too large/],
  [`${CHUNKED}1;a\nb\r\na\r\n0\r\n\r\n`, /extension/],
  [`${CHUNKED}1;a="\r\na\r\n0\r\n\r\n`, /extension/],
  [`${CHUNKED}1\r\nab\r\n0\r\n\r\n`, /not followed by CRLF/],
  [`${CHUNKED}0\r\nContent-Length: 1\r\n\r\n`, /trailer/],
];

/** What a backend may send, and a client may not. */
const LOOSE = [
  ...['1 ', '1\t', '1 ;a'].map((size) => [`${CHUNKED}${size}\r\na\r\n0\r\n\r\n`, /hexadecimal/]),
  ...['1;', '1; a', '1;a '].map((size) => [`${CHUNKED}${size}\r\na\r\n0\r\n\r\n`, /extension/]),
  [`${CHUNKED}${'0'.repeat(20)}1\r\na\r\n0\r\n\r\n`, /too large/],
];

describe('bad input', { concurrency: true }, () => {
  test('an ambiguous request gets 400 and a closed connection, and reaches no backend', async (t) => {
    const { port, backend } = await startProxy(t);
    for (const [rest, reason] of [...AMBIGUOUS, ...LOOSE]) {
      const reply = await rawExchange(t, port(), `POST / HTTP/1.1\r\nHost: a\r\n${rest}${NEXT}`);
      assert.deepEqual(statuses(reply), [400], rest);
      assert.match(reply, reason);
      assert.match(reply, /Proxy-Status: hopgate; error=http_request_error/);
    }
    assert.deepEqual(backend.requests, []);
  });

  test('an ambiguous response becomes a 502', async (t) => {
    const answers = [
      ...AMBIGUOUS.map(([rest]) => `HTTP/1.1 200 OK\r\n${rest}`),
      ...['HTTP/1.1 20 OK', 'HTTP/2.0 200 OK', 'SSH-2.0-x', 'HTTP/1.1 101 Switching Protocols'].map(
        (line) => `${line}\r\n\r\n`,
      ),
      'HTTP/1.1 103 Early Hints\r\n\r\n'.repeat(17),
      `HTTP/1.1 200 OK\r\nA: ${'a'.repeat(70_000)}\r\n\r\n`,
    ];
    const backend = await startRawBackend(t, (peer, head) => peer.write(answers[head.match(/\d+/)]));
    const { send } = await startProxy(t, backend);
    for (const [index, answer] of answers.entries()) {
      const { status, headers } = await send(`/${index}`);
      assert.equal(status, 502, answer);
      assert.match(headers['proxy-status'], /http_protocol_error/);
    }
  });

  test('a bad request line or Host is refused with its own status', async (t) => {
    const { port } = await startProxy(t);
    for (const [head, status] of [
      ['GET / HTTP/1.1', 400],
      ['GET / HTTP/1.1\r\nHost: a\r\nHost: b', 400],
      ['GET / HTTP/1.1\r\nHost: user@a', 400],
      ['GET / HTTP/1.1\r\nHost: a/b', 400],
      ['GET  / HTTP/1.1\r\nHost: a', 400],
      ['GET /', 400],
      ['GET / HTTP/1.1\nHost: a\n\n', 400],
      ['G(T / HTTP/1.1\r\nHost: a', 400],
      ['GET /#f HTTP/1.0', 400],
      ['GET /\ta HTTP/1.0', 400],
      ['GET a HTTP/1.0', 400],
      ['POST / HTTP/1.0\r\nTransfer-Encoding: chunked', 400],
      ['GET / HTTP/3.0\r\nHost: a', 505],
      ['CONNECT a:443 HTTP/1.1\r\nHost: a', 501],
      ['GET / HTTP/1.1\r\nHost: a\r\nExpect: magic', 417],
    ]) {
      assert.deepEqual(statuses(await rawExchange(t, port(), `${head}\r\n\r\n`)), [status], head);
    }
  });

  test('a bad chunk in mid-upload gets 400, and the backend never sees a whole body', async (t) => {
    const { port, backend } = await startProxy(t, (request) => request.resume());
    const client = await connect(t, port());
    client.write(`POST / HTTP/1.1\r\nHost: a\r\n${CHUNKED}1\r\na\r\n`);
    const [request] = await once(backend, 'request');
    client.write(`zz\r\n0\r\n\r\n${NEXT}`);
    assert.deepEqual(statuses(await client.ended), [400]);
    await eventually(() => backend.sockets.size === 0);
    assert.equal(request.complete, false);
  });

  test('a truncated response never looks whole', async (t) => {
    const backend = await startRawBackend(t, (peer, head) => {
      peer.socket.end(
        `HTTP/1.1 200 OK\r\n${head.includes('/length') ? 'Content-Length: 9\r\n\r\n' : `${CHUNKED}4\r\n`}half`,
      );
    });
    const { send } = await startProxy(t, backend);
    await assert.rejects(send('/length'), { code: 'ECONNRESET' });
    await assert.rejects(send('/chunked'), { code: 'ECONNRESET' });
  });

  for (const [why, cut] of Object.entries({
    'the backend breaks off': ({ backend }) => [...backend.sockets].map((socket) => socket.end()),
    'a shutdown runs out of time': ({ gateway }) => gateway.close(0),
    'it seems to have left': (_edge, client) => client.socket.end(),
  })) {
    test(`an HTTP/1.0 client gets a reset when ${why}`, async (t) => {
      const edge = await startProxy(
        t,
        await startRawBackend(t, (peer) => peer.write(`HTTP/1.1 200 OK\r\n${CHUNKED}4\r\nhalf`)),
      );
      const client = await connect(t, edge.port());
      client.write('GET / HTTP/1.0\r\n\r\n');
      await client.until(/half/);
      cut(edge, client);
      await client.ended;
      assert.equal(client.error?.code, 'ECONNRESET');
    });
  }

  test('a response that ends with its connection is not whole when an upload met the reset', async (t) => {
    const backend = await startRawBackend(t, (peer) => peer.write('HTTP/1.1 200 OK\r\n\r\nhalf'));
    const client = await connect(t, (await startProxy(t, backend)).port());
    client.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9000000\r\n\r\na');
    await client.until(/half/);
    client.write('a'.repeat(200_000));
    for (const socket of backend.sockets) socket.resetAndDestroy();
    assert.doesNotMatch(await client.ended, /\r\n0\r\n\r\n/);
  });

  test('bytes after a response are never taken for the next one', async (t) => {
    const ok = (text) => `HTTP/1.1 200 OK\r\nContent-Length: ${text.length}\r\n\r\n${text}`;
    const { send } = await startProxy(t, await startRawBackend(t, (peer) => peer.write(ok('real') + ok('planted'))));
    assert.deepEqual([(await send('/')).text, (await send('/')).text], ['real', 'real']);
  });

  test('a head may have exactly 64 KiB and 200 fields', async (t) => {
    const { port } = await startProxy(t);
    const head = (fields) => `GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n${fields}\r\n`;
    const sized = (size) => head(`A: ${'a'.repeat(size - head('A: \r\n').length)}\r\n`);
    const cases = [sized(65_536), sized(65_537), head('A: a\r\n'.repeat(198)), head('A: a\r\n'.repeat(199))];
    const replies = await Promise.all(cases.map((text) => rawExchange(t, port(), text)));
    assert.deepEqual(replies.flatMap(statuses), [200, 431, 200, 431]);
  });

  test('headers that trickle get 408, and silent or idle connections are closed', async (t) => {
    const { port } = await startProxy(t, undefined, { limits: { headerTimeout: 1000, keepAliveTimeout: 200 } });
    const [slow, silent, idle] = [await connect(t, port()), await connect(t, port()), await connect(t, port())];
    slow.write('GET / HTTP/1.1\r\nA: ');
    idle.write(NEXT);
    const trickle = setInterval(() => slow.write('a'), 50);
    t.after(() => clearInterval(trickle));
    assert.deepEqual((await Promise.all([slow.ended, silent.ended, idle.ended])).map(statuses), [[408], [], [200]]);
  });

  test('uploads that stall get 408, and are not held against the backend', async (t) => {
    const backend = await startRawBackend(t, () => {});
    const { port, metric } = await startProxy(t, backend, { limits: { idleTimeout: 200 } });
    const stall = () => rawExchange(t, port(), 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nab');
    assert.deepEqual((await Promise.all(Array.from({ length: 6 }, stall))).flatMap(statuses), Array(6).fill(408));
    assert.equal(metric('hopgate_upstream_ejections_total'), 0);
  });

  test('connections past the limit get 503, and the others go on', async (t) => {
    const { port, send, metric } = await startProxy(t, undefined, { limits: { connections: 1 } });
    const first = await connect(t, port());
    await eventually(() => metric('hopgate_open_connections') === 1);
    assert.match((await send('/')).headers['proxy-status'], /connection_limit_reached/);
    first.write(NEXT);
    await first.until(/200 OK/);
  });

  test('pipelining past the limit is refused after the requests that fit', async (t) => {
    const { port } = await startProxy(t, undefined, { limits: { pipelined: 3 } });
    assert.deepEqual(statuses(await rawExchange(t, port(), NEXT.repeat(9))), [200, 200, 200, 429]);
  });

  test('a head that comes byte by byte is parsed a logarithmic number of times', () => {
    const head = Buffer.from(`GET / HTTP/1.1\r\n${`A: ${'a'.repeat(300)}\r\n`.repeat(190)}\r\n`);
    let fieldsParsed = 0;
    const limits = {
      headerBytes: DEFAULT_LIMITS.headerBytes,
      get headerCount() {
        fieldsParsed++;
        return DEFAULT_LIMITS.headerCount;
      },
    };
    const reader = new HeadReader(limits, true);
    const results = [...head.keys()].map((at) => reader.read(head, at, at + 1));
    assert.equal(results.at(-1).headers.size, 190);
    assert.ok(fieldsParsed >= 190 && fieldsParsed <= 3 * 190, `${fieldsParsed} fields were parsed`);
  });
});
