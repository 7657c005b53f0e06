import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { authorityConfigMap, certificate, tlsSecret } from '../../../support/certificates.ts';
import { scratchFolder } from '../../../support/command.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { connect } from '../../../support/raw.ts';
import { startRedis } from '../../../support/redis.ts';
import {
  connectTls,
  gatewayPolicy,
  greeting,
  greets,
  helloFor,
  inRecords,
  startTcpBackend,
  tlsListener,
  tlsRoute,
} from '../../../support/relays.ts';
import { requireTool } from '../../../support/tools.ts';
import { eventually } from '../../../support/wait.ts';
import { capture } from '../../services/telemetry/story.ts';

const authority = certificate('authority');
const ca = authority.cert;
const ours = certificate('gateway', { issuer: authority, altNames: ['DNS:*.example.com'] });
const theirs = certificate('backend', { issuer: authority, altNames: ['DNS:*.example.com', 'DNS:*.a.example.com'] });
const https = { name: 'web', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'ours' }] } };
const LISTENERS = [https, tlsListener('pass', 'pass.example.com'), tlsListener('end', 'end.example.com', 'ours')];
const caRefs = [{ group: '', kind: 'ConfigMap', name: 'ca' }];

function backendTls(name, hostname) {
  return {
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: 'BackendTLSPolicy',
    metadata: { name },
    spec: { targetRefs: [{ group: '', kind: 'Service', name }], validation: { hostname, caCertificateRefs: caRefs } },
  };
}

/** HTTPS, passthrough and termination on one port. */
async function start(t, options = {}) {
  const pass = await startTcpBackend(t, greets('pass'), theirs);
  const end = await startTcpBackend(t, greets('end'));
  const web = await startBackend(t, (_request, response) => response.end('web'));
  const rest = [
    [tlsSecret('ours', ours), authorityConfigMap('ca', authority)],
    [route('web'), service('web', web.port)],
    [tlsRoute('pass', ['pass.example.com']), service('pass', pass.port, { appProtocol: 'https' })],
    [tlsRoute('end', ['end.example.com']), service('end', end.port, { appProtocol: 'postgresql' })],
  ];
  const output = capture();
  const site = await startGateway(t, [gateway(LISTENERS), rest], {
    accessLog: true,
    telemetry: { output },
    ...options,
  });
  const port = site.port(443);
  const dial = (name, more) => connectTls(t, port, `${name}.example.com`, { ca, ...more });
  return {
    ...site,
    port,
    rest,
    backends: { pass, end },
    dial,
    greeting: (name, more) => dial(name, more).then(greeting, () => 'refused'),
    logged: (index = 0) => eventually(() => JSON.parse(output.lines()[index])),
  };
}

function run(tool, args, input = '') {
  const running = promisify(execFile)(requireTool(tool), args);
  running.child.stdin.end(input);
  return running.then(({ stdout }) => stdout);
}

function caFile(t) {
  const file = join(scratchFolder(t), 'ca');
  writeFileSync(file, ca);
  return file;
}

test('one port passes TLS through, ends it, and serves HTTPS, each by its name', async (t) => {
  const site = await start(t);
  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    for (const [name, shown] of Object.entries({ pass: 'backend', end: 'gateway' })) {
      const client = await site.dial(name.toUpperCase(), { maxVersion });
      assert.equal(client.socket.getPeerCertificate().subject.CN, shown);
      const text = randomBytes(2 << 20).toString('latin1');
      client.socket.end(text, 'latin1');
      assert.ok((await client.ended) === `${name}\n${text}`);
    }
  }
  const { protocol, host, route, ending } = await site.logged();
  assert.deepEqual([protocol, host, route, ending], ['TLS', 'PASS.example.com', 'default/pass', 'complete']);

  const curl = (...args) =>
    run('curl', [
      ...['-q', '-s', '--noproxy', '*', '--cacert', caFile(t), '-w', ' %{http_code} %{http_version}', ...args],
      ...['--resolve', `www.example.com:${site.port}:127.0.0.1`, `https://www.example.com:${site.port}/`],
    ]);
  assert.equal(await curl(), 'web 200 2');
  for (const name of ['pass', 'end']) assert.match(await curl('-H', `Host: ${name}.example.com`), / 421 2$/);
});

test('a terminating listener agrees on no application protocol, and a resumed session keeps its route', async (t) => {
  const site = await start(t);
  const first = await site.dial('end', { ALPNProtocols: ['postgresql'], maxVersion: 'TLSv1.2' });
  assert.equal(first.socket.alpnProtocol, 'postgresql');
  const second = await site.dial('end', { session: first.socket.getSession(), maxVersion: 'TLSv1.2' });
  assert.deepEqual([second.socket.isSessionReused(), await greeting(second)], [true, 'end']);
});

test("a backend's reset reaches the client as one, in either mode", async (t) => {
  const site = await start(t);
  for (const [index, name] of ['pass', 'end'].entries()) {
    const client = await site.dial(name);
    await greeting(client);
    const [socket] = site.backends[name].sockets;
    (socket._parent ?? socket).resetAndDestroy();
    await client.ended;
    assert.deepEqual([client.error?.code, (await site.logged(index)).cause], ['ECONNRESET', 'upstream_reset']);
  }
});

test('a hello that comes in small records and packets reaches each kind of listener', async (t) => {
  const site = await start(t);
  for (const [name, expected] of Object.entries({ pass: 'backend', end: 'gateway', www: 'gateway' })) {
    const { socket: raw } = await connect(t, site.port);
    let isFirst = true;
    const socket = new Duplex({
      read() {},
      async write(chunk, _encoding, done) {
        const [bytes, step] = isFirst ? [inRecords(chunk, 3), 37] : [chunk, chunk.length];
        isFirst = false;
        for (let at = 0; at < bytes.length; at += step) await sleep(1, raw.write(bytes.subarray(at, at + step)));
        done();
      },
    });
    raw.on('data', (chunk) => socket.push(chunk));
    assert.equal((await site.dial(name, { socket })).socket.getPeerCertificate().subject.CN, expected);
  }
});

test('plain text, half a hello and an endless one are closed, and reach no backend', async (t) => {
  const site = await start(t, { limits: { headerTimeout: 500 } });
  const half = (await helloFor('pass.example.com')).subarray(0, -1);
  for (const bytes of ['GET / HTTP/1.1\r\n\r\n', '', half, Buffer.from([22, 3, 1, 0, 4, 1, 255, 255, 255])]) {
    const client = await connect(t, site.port);
    client.socket.write(bytes);
    assert.equal(await client.ended, '');
  }
  assert.equal(site.backends.pass.sockets.length, 0);
});

test('the most specific hostname wins, then the oldest route, and other names are closed', async (t) => {
  const routes = { exact: 'x.a.example.com', near: '*.a.example.com', far: '*.example.com', younger: '*.example.com' };
  const resources = await Promise.all(
    Object.entries(routes).map(async ([name, hostname], index) => {
      const route = tlsRoute(name, [hostname]);
      route.metadata.creationTimestamp = `202${index}-01-01T00:00:00Z`;
      return [route, service(name, (await startTcpBackend(t, greets(name), theirs)).port)];
    }),
  );
  const site = await startGateway(t, [gateway([tlsListener('any'), tlsListener('y', 'y.a.example.com')]), resources]);
  const names = ['x.a.example.com', 'z.a.example.com', 'y.a.example.com', 'b.example.com', 'other.test', undefined];
  const reached = names.map((name) => connectTls(t, site.port(443), name, { ca }).then(greeting, () => 'refused'));
  assert.deepEqual(await Promise.all(reached), ['exact', 'near', 'near', 'far', 'refused', 'refused']);
  assert.equal(site.metric('hopgate_tcp_connections_total', { route: '_none', outcome: 'no_route' }), 2);
});

test("a TLS listener with no route or no certificate keeps its name from the port's HTTPS listener", async (t) => {
  const site = await start(t, { allowProblems: true });
  const listeners = [https, LISTENERS[1], tlsListener('end', 'end.example.com', 'missing')];
  await site.apply([gateway(listeners), site.rest.toSpliced(2, 1)]);
  for (const name of ['pass', 'end']) await assert.rejects(site.dial(name));
  assert.deepEqual([(await site.logged(0)).cause, (await site.logged(1)).cause], ['no_route', 'invalid_config']);
});

test("a listener's address lists come before the handshake, and spare its neighbours", async (t) => {
  const site = await start(t);
  const deny = (name) => gatewayPolicy('AccessPolicy', name, { addresses: { deny: ['127.0.0.0/8'] } }, name);
  for (const [closed, open] of [
    ['end', 'pass'],
    ['pass', 'end'],
  ]) {
    await site.apply([gateway(LISTENERS), site.rest, deny(closed)]);
    await assert.rejects(site.dial(closed));
    assert.equal(await site.greeting(open), open);
  }
});

test('the PROXY protocol comes before the hello, and is not passed on', async (t) => {
  const site = await start(t, { edge: { proxyProtocol: true } });
  for (const [index, name] of ['pass', 'end'].entries()) {
    const { socket } = await connect(t, site.port);
    socket.removeAllListeners('data').write('PROXY TCP4 192.0.2.7 10.0.0.1 1234 443\r\n');
    const client = await site.dial(name, { socket });
    assert.equal(await greeting(client), name);
    client.socket.end();
    assert.equal((await site.logged(index)).client, '192.0.2.7');
  }
});

test('a BackendTLSPolicy encrypts again what was terminated, and leaves passthrough alone', async (t) => {
  const site = await start(t);
  const both = [gateway(LISTENERS), site.rest.slice(0, 3), tlsRoute('end', ['end.example.com'], ['pass'])];
  await site.apply([both, backendTls('pass', 'inner.example.com')]);
  const client = await site.dial('end');
  client.socket.end('last words');
  assert.equal(await client.ended, 'pass\nlast words');
  assert.equal(site.backends.pass.sockets[0].servername, 'inner.example.com');
  await site.logged();

  await site.apply([both, backendTls('pass', 'wrong.test')]);
  assert.deepEqual([await site.greeting('end'), await site.greeting('pass')], ['refused', 'pass']);
  assert.equal((await site.logged(1)).cause, 'upstream_tls_error');
});

test('client certificates are required where TLS is ended, and connections from before are drained', async (t) => {
  const site = await start(t, { portGrace: 50 });
  const [before, passed] = [await site.dial('end'), await site.dial('pass')];
  await Promise.all([before, passed].map(greeting));
  const frontend = { default: { validation: { caCertificateRefs: caRefs } } };
  await site.apply([gateway(LISTENERS, { tls: { frontend } }), site.rest]);
  await before.ended;
  assert.equal(await site.greeting('end'), 'refused');
  assert.equal(site.backends.end.sockets.length, 1);
  assert.equal(await site.greeting('end', certificate('client', { issuer: authority })), 'end');
  passed.write('alive');
  await passed.until(/alive$/);
});

test('a renewed certificate, and a TLS listener that joins an HTTPS port, disturb no open connection', async (t) => {
  const site = await start(t, { portGrace: 0 });
  await site.apply([gateway([https]), site.rest.slice(0, 2)]);
  const browser = await site.dial('www');
  await site.apply([gateway(LISTENERS), site.rest]);
  const client = await site.dial('end');
  await greeting(client);
  const renewed = certificate('renewed', { issuer: authority, altNames: ['DNS:*.example.com'] });
  await site.apply([gateway(LISTENERS), site.rest, tlsSecret('ours', renewed)]);
  assert.equal((await site.dial('end')).socket.getPeerCertificate().subject.CN, 'renewed');
  client.write('alive');
  browser.write('GET / HTTP/1.1\r\nHost: www.example.com\r\n\r\n');
  await Promise.all([client.until(/alive$/), browser.until(/web$/)]);
});

test('openssl reaches a plain Redis through a terminating listener, also when it must repeat its hello', async (t) => {
  const redis = await startRedis(t);
  const site = await start(t);
  await site.apply([
    gateway(LISTENERS),
    tlsSecret('ours', ours),
    tlsRoute('end', ['end.example.com']),
    service('end', redis.port),
  ]);
  const args = ['s_client', '-quiet', '-verify_return_error', '-CAfile', caFile(t), '-servername', 'end.example.com'];
  for (const [index, more] of [[], ['-groups', 'ffdhe8192:P-256']].entries()) {
    const said = await run('openssl', [...args, '-connect', `127.0.0.1:${site.port}`, ...more], 'INCR n\r\nQUIT\r\n');
    assert.equal(said, `:${index + 1}\r\n+OK\r\n`);
  }
});
