import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import tls from 'node:tls';
import { parseProxyHeader } from '../../../gateway/server/listen/proxy-protocol.ts';
import { proxyHeader } from '../../../gateway/upstream/proxy-protocol.ts';
import { authorityConfigMap, certificate } from '../../support/certificates.ts';
import { startGateway } from '../../support/gateway.ts';
import { backendPolicy, gateway, service } from '../../support/manifests.ts';
import { freePort } from '../../support/ports.ts';
import { connect } from '../../support/raw.ts';
import {
  connectTls,
  greeting,
  greets,
  startTcpBackend,
  tcpListener,
  tcpRoute,
  tlsListener,
  tlsRoute,
} from '../../support/relays.ts';
import { eventually } from '../../support/wait.ts';
import { backendTlsPolicy, portsOf } from './support.ts';

const SIGNATURE = '0d0a0d0a000d0a515549540a';
const authority = certificate('ca');
const identity = certificate('db.test', { issuer: authority });
const database = (port, spec) => [service('db', port), backendPolicy('db', spec)];
const overTcp = (backends?) => [gateway([tcpListener()]), tcpRoute('db', backends)];

/** It reads a header of that length, and then greets, in TLS if it is `secure`. */
async function startBehindProxy(t, { secure = false, length = 28 } = {}) {
  const headers = [];
  const { port } = await startTcpBackend(t, async (socket) => {
    let header = null;
    while (header === null)
      header =
        socket.read(length) ??
        (await once(socket, 'readable').then(
          () => null,
          () => '',
        ));
    headers.push(header.toString('hex'));
    greets('db')(secure ? new tls.TLSSocket(socket, { isServer: true, ...identity }).on('error', () => {}) : socket);
  });
  return { port, headers };
}

describe('a BackendPolicy on TLS and TCP routes', { concurrency: true }, () => {
  const headerOf = ({ socket }, port) =>
    `${SIGNATURE}2111000c7f0000017f000001${[socket.localPort, port].map((each) => each.toString(16).padStart(4, '0')).join('')}`;

  test("the PROXY header comes before the client's bytes, and before the gateway's own TLS", async (t) => {
    for (const secure of [false, true]) {
      const backend = await startBehindProxy(t, { secure });
      const trust = secure ? [backendTlsPolicy('db', 'db.test'), authorityConfigMap('ca', authority)] : [];
      const edge = await startGateway(t, [overTcp(), database(backend.port, { proxyProtocol: true }), trust]);
      const client = await connect(t, edge.port(5432));
      const expected = headerOf(client, 5432);
      client.socket.end('hello');
      assert.equal(await client.ended, 'db\nhello');
      assert.deepEqual(backend.headers, [expected]);
    }
  });

  test('it comes before TLS that is passed through', async (t) => {
    const backend = await startBehindProxy(t, { secure: true });
    const routed = [gateway([tlsListener('tls')]), tlsRoute('db', ['db.test'])];
    const edge = await startGateway(t, [routed, database(backend.port, { proxyProtocol: true })]);
    const client = await connectTls(t, edge.port(443), 'db.test', { ca: authority.cert });
    assert.equal(await greeting(client), 'db');
    assert.deepEqual(backend.headers, [headerOf(client, 443)]);
  });

  test('a health check says that it stands for no client', async (t) => {
    const backend = await startBehindProxy(t, { length: 16 });
    await startGateway(t, [overTcp(), database(backend.port, { proxyProtocol: true, healthCheck: { tcp: {} } })]);
    await eventually(() => assert.equal(backend.headers[0], `${SIGNATURE}20000000`));
  });

  test('addresses of both families share a header', () => {
    const sourceOf = (source, destination) =>
      parseProxyHeader(proxyHeader({ host: source, port: 1 }, { host: destination, port: 2 }));
    assert.deepEqual(sourceOf('192.0.2.1', '::ffff:10.0.0.1'), { used: 28, address: '192.0.2.1' });
    assert.deepEqual(sourceOf('2001:db8::1', '10.0.0.1'), { used: 52, address: '2001:db8::1' });
    assert.deepEqual(sourceOf('fe80::1%eth0', '::1'), { used: 52, address: 'fe80::1' });
  });

  test('a standby takes what the primary cannot, and a client is hashed by its address', async (t) => {
    const spares = await Promise.all(['a', 'b', 'c'].map((name) => startTcpBackend(t, greets(name))));
    const standby = database(portsOf(spares), { standby: true, hashOn: { remoteAddress: {} } });
    const edge = await startGateway(t, [overTcp(['primary', 'db']), service('primary', await freePort()), standby]);
    const names = new Set();
    for (let i = 0; i < 8; i++) names.add(await greeting(await connect(t, edge.port(5432))));
    assert.match([...names].join(), /^[abc]$/);
  });

  test('maxConcurrent counts connections', async (t) => {
    const { port } = await startTcpBackend(t, greets('db'));
    const edge = await startGateway(t, [overTcp(), database(port, { maxConcurrent: 1 })]);
    assert.equal(await greeting(await connect(t, edge.port(5432))), 'db');
    // The reset may come before the client has seen its connection open.
    assert.equal(await connect(t, edge.port(5432)).then(greeting, () => 'refused'), 'refused');
  });

  test('an invalid policy closes its backend, even to TLS that is passed through', async (t) => {
    const backend = await startTcpBackend(t, greets('db'), identity);
    const routed = [gateway([tlsListener('tls')]), tlsRoute('db', ['db.test'])];
    const edge = await startGateway(t, [routed, database(backend.port, { proxyProtocol: 'v2' })], {
      allowProblems: true,
    });
    await assert.rejects(connectTls(t, edge.port(443), 'db.test', { ca: authority.cert }));
    assert.equal(backend.sockets.length, 0);
  });
});
