import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { HeaderList } from '../../../gateway/engine/headers.ts';
import { normalisePath } from '../../../gateway/engine/path.ts';
import { newRequestId } from '../../../gateway/protocols/sanitise.ts';
import { startGateway } from '../../support/gateway.ts';
import { listen, send } from '../../support/http.ts';
import { filteredRoute, gateway, route, service } from '../../support/manifests.ts';
import { connect, rawExchange, startProxy } from '../../support/raw.ts';

const UUID = /^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/;

/** Answers with the client address that the gateway's filters see. */
const whoAmI = {
  name: 'who',
  create:
    (_options, { reply }) =>
    (request) =>
      reply(200, request.exchange.clientAddress),
};
const WHO = [gateway(), filteredRoute('who', 'who', { backendRefs: [] })];

describe('edge hygiene', { concurrency: true }, () => {
  test('hop-by-hop, control and forged forwarding headers never reach the backend', async (t) => {
    const { port, backend } = await startProxy(t);
    const dropped = [
      'Keep-Alive',
      'Proxy-Connection',
      'Proxy-Authorization',
      'TE',
      'Upgrade',
      'X-Named',
      'Proxy',
      'Forwarded',
      'X-Real-IP',
    ];
    dropped.push(
      'X-Forwarded-For',
      'X_Forwarded_For',
      'X-Forwarded-Port',
      'X-Request-Id',
      'X-Hopgate-Handoff',
      'X_Hopgate_Handoff',
      'X-Envoy-Original-Url',
      'X-Accel-Redirect',
    );
    const fields = dropped.map((name) => `${name}: forged\r\n`).join('');
    await rawExchange(
      t,
      port(),
      `GET / HTTP/1.1\r\nHost: a:8\r\nConnection: close, x-named, X-Forwarded-For\r\n${fields}X-Kept: 1\r\n\r\n`,
    );
    const { 'x-request-id': id, ...headers } = backend.requests[0].headers;
    const forwarding = {
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-proto': 'http',
      'x-forwarded-host': 'a:8',
      'x-forwarded-port': '80',
      'x-real-ip': '127.0.0.1',
    };
    assert.deepEqual(headers, { host: 'a:8', 'x-kept': '1', ...forwarding });
    assert.match(id, UUID);
  });

  test('request ids differ, also across batches', () => {
    const ids = Array.from({ length: 1000 }, newRequestId);
    assert.equal(new Set(ids.filter((id) => UUID.test(id))).size, 1000);
  });

  test('behind trusted proxies the client is counted from the right', async (t) => {
    const edge = await startGateway(t, WHO, { filters: [whoAmI], edge: { trustedProxies: 2 } });
    for (const [chain, client] of [
      ['6.6.6.6, 192.0.2.1, 10.0.0.1', '192.0.2.1'],
      [['192.0.2.1:555', '10.0.0.1'], '192.0.2.1'],
      ['[2001:DB8::1]:5, 10.0.0.1', '2001:db8::1'],
      ['::ffff:192.0.2.1, 10.0.0.1', '192.0.2.1'],
      ['unknown, 10.0.0.1', '127.0.0.1'],
      ['6.6.6.6', '127.0.0.1'],
    ]) {
      assert.equal((await edge.send('/', { headers: { 'X-Forwarded-For': chain } })).text, client, chain);
    }
  });

  test("a trusted proxy's forwarding headers are extended, but control headers still go", async (t) => {
    const edge = await startProxy(t, undefined, { edge: { trustedProxies: 1 } });
    const sent = { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-proto': 'https', 'x-request-id': 'abc' };
    await edge.send('/', {
      headers: { host: 'a', ...sent, 'x-forwarded-host': 'forged', 'x-hopgate-handoff': 'forged' },
    });
    assert.deepEqual(
      { ...edge.backend.requests[0].headers },
      {
        host: 'a',
        ...sent,
        'x-forwarded-for': '192.0.2.1, 127.0.0.1',
        'x-forwarded-host': 'a',
        'x-forwarded-port': '443',
        'x-real-ip': '192.0.2.1',
      },
    );
  });

  test('the PROXY protocol names the client, and is required once it is on', async (t) => {
    const { port } = await startGateway(t, WHO, { filters: [whoAmI], edge: { proxyProtocol: true } });
    const binary = (hex) => `\r\n\r\n\0\r\nQUIT\n${Buffer.from(hex, 'hex').toString('latin1')}`;
    for (const [header, client] of [
      ['PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n', '192.0.2.1'],
      ['PROXY TCP6 2001:DB8:0::1 ::1 1 2\r\n', '2001:db8::1'],
      ['PROXY UNKNOWN\r\n', '127.0.0.1'],
      [binary('21110010c0000209c000020200010002040001ff'), '192.0.2.9'],
      [binary(`2121002420010db8${'0'.repeat(23)}9${'0'.repeat(40)}`), '2001:db8::9'],
      [binary('20000000'), '127.0.0.1'],
      ['', undefined],
      ['PROXY TCP4 nonsense 192.0.2.2 1 2\r\n', undefined],
      [`PROXY ${'a'.repeat(200)}`, undefined],
      [binary('21110002ffff'), undefined],
    ]) {
      const peer = await connect(t, port());
      peer.write(header.slice(0, 9));
      await new Promise(setImmediate);
      peer.write(`${header.slice(9)}GET / HTTP/1.0\r\n\r\n`);
      assert.equal((await peer.ended).split('\r\n\r\n')[1], client, JSON.stringify(header));
    }
  });

  test('IPv6 works on both sides', async (t) => {
    const backend = await listen(
      t,
      createServer((request, response) => response.end(request.headers['x-forwarded-for'])),
      '::1',
    );
    const { port } = await startGateway(
      t,
      [gateway(), route('app'), service('app', backend.port, { address: '::1' })],
      { bind: '::1' },
    );
    assert.equal((await send(port(), '/', { host: '::1' })).text, '::1');
  });

  test('routing and the backend see one spelling of a path', async (t) => {
    const edge = await startProxy(t, (request, response) => response.end(request.url));
    for (const [given, seen] of [
      ['/a/./b/../c', '/a/c'],
      ['/a/%2e%2E/b/.%2e/c/%2E', '/c/'],
      ['//a///b//', '/a/b/'],
      ['/../../a', '/a'],
      ['/%61%7e%2f..%2Fb%20', '/a~%2F..%2Fb%20'],
      ['/a\\..\\b', '/a%5C..%5Cb'],
      ['/a/%252e%252e/b', '/a/%252e%252e/b'],
      ['/.well-known/...', '/.well-known/...'],
    ]) {
      assert.equal((await edge.send(given)).text, seen);
    }
    for (const path of ['/a%', '/%%32e', '/a%00', '/a/..;/b', '/a/%2e%2e;x/b'])
      assert.equal((await edge.send(path)).status, 400, path);
  });

  test('a normalised path is its own normal form, and has no dot segment or empty one', () => {
    const pieces = fc.constantFrom('/', '/', '.', '%2e', '%2E', '%2f', '%25', '%', '2', 'e', '\\', ';', 'a');
    const holds = (parts) => {
      const path = normalisePath(`/${parts.join('')}`);
      return path === undefined || (normalisePath(path) === path && !/\/\/|\/(\.|%2e){1,2}(\/|$)/i.test(path));
    };
    fc.assert(fc.property(fc.array(pieces), holds), { seed: 3986, numRuns: 5000 });
  });

  test('text that could break out of a header is refused', () => {
    for (const value of ['a\r\nB: c', 'a\n', 'a\0', '\u010a'])
      assert.throws(() => new HeaderList().set('A', value), TypeError);
    for (const name of ['', 'a b', 'a:', ':path']) assert.throws(() => new HeaderList().add(name, 'a'), TypeError);
  });
});
