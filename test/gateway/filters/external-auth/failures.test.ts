import assert from 'node:assert/strict';
import http2 from 'node:http2';
import net from 'node:net';
import { test } from 'node:test';
import { listen } from '../../../support/http.ts';
import { service } from '../../../support/manifests.ts';
import { freePort } from '../../../support/ports.ts';
import { eventually } from '../../../support/wait.ts';
import { answer } from '../redirect/site.ts';
import { assertCause, grant, overGrpc, overHttp, startSite } from './site.ts';

const IMPATIENT = { timeouts: { request: '100ms' } };

async function assertClosed(site, status, cause) {
  assertCause(await site.send('/'), status, cause);
  assert.equal(site.app.requests.length, 0);
}

for (const [protocol, filter] of Object.entries({ HTTP: overHttp, gRPC: overGrpc })) {
  test(`${protocol}: a service that is down, or has no endpoints`, async (t) => {
    for (const authPort of [await freePort(), []]) {
      const site = await startSite(t, filter(), { authPort });
      await assertClosed(site, 503, 'external_auth_unavailable');
      assert.equal(site.checks('failed'), 1);
    }
  });

  test(`${protocol}: a service that says nothing`, async (t) => {
    const { port } = await listen(t, net.createServer());
    await assertClosed(await startSite(t, filter(), { authPort: port, rule: IMPATIENT }), 504, 'external_auth_timeout');
  });

  test(`${protocol}: a service that speaks something else`, async (t) => {
    const { port } = await listen(
      t,
      net.createServer((socket) => socket.resume().write('200 is all well with you\r\n\r\n')),
    );
    const site = await startSite(t, filter(), { authPort: port });
    const { status, headers } = await site.send('/');
    assert.match(`${status} ${headers['proxy-status']}`, /^502 .*auth_bad_answer|^503 .*auth_unavailable/);
    assert.equal(site.app.requests.length, 0);
  });

  test(`${protocol}: a Service that is missing, lacks the port, or is in a namespace that grants nothing`, async (t) => {
    const refs = [
      { name: 'gone', port: 80 },
      { name: 'auth', port: 81 },
      { name: 'auth', namespace: 'other', port: 80 },
    ];
    for (const backendRef of refs) {
      const more = service('other/auth', await freePort());
      await assertClosed(
        await startSite(t, filter({}, { backendRef }), { more, allowProblems: true }),
        500,
        'invalid_config',
      );
    }
  });
}

test('HTTP: a ReferenceGrant opens a service of another namespace', async (t) => {
  const { port } = await listen(
    t,
    net.createServer((socket) => socket.on('data', () => socket.write('HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n'))),
  );
  const filter = overHttp({}, { backendRef: { name: 'auth', namespace: 'other', port: 80 } });
  const { send } = await startSite(t, filter, {
    more: [grant('other', { group: '', kind: 'Service' }), service('other/auth', port)],
  });
  assert.equal((await send('/')).text, 'app');
});

test("HTTP: the service's own error and a reset are not shown to the client", async (t) => {
  const site = await startSite(t, overHttp());
  site.auth.handle = answer(500, {}, 'stack trace');
  assert.equal((await site.send('/')).text, 'The authorization service is not available\n');
  site.auth.handle = (request) => request.socket.destroy();
  await assertClosed(site, 503, 'external_auth_unavailable');
});

test('HTTP: the call ends when the client leaves', async (t) => {
  const { send, auth, checks } = await startSite(t, overHttp());
  const client = new AbortController();
  auth.handle = () => client.abort();
  await assert.rejects(send('/', { signal: client.signal }));
  await eventually(() => checks('cancelled') === 1 && auth.sockets.size === 0);
});

test('HTTP: a connection on which one caller has signed in serves no other', async (t) => {
  const { send, auth } = await startSite(t, overHttp());
  const signedIn = new WeakSet();
  auth.handle = ({ headers, socket }, response) => {
    if (headers.authorization) signedIn.add(socket);
    response.writeHead(signedIn.has(socket) ? 200 : 401).end();
  };
  assert.equal((await send('/', { headers: { Authorization: 'Negotiate abc' } })).status, 200);
  assert.equal((await send('/')).status, 401);
});

const GRPC = { ':status': 200, 'content-type': 'application/grpc' };
/** A CheckResponse whose status is OK. */
const ALLOW = Buffer.from([0x0a, 0x00]);

function framed(message, flag = 0) {
  const prefix = Buffer.from([flag, 0, 0, 0, 0]);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

function reply(body, trailers = { 'grpc-status': '0' }, head = GRPC) {
  return (stream) => {
    stream.respond(head, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers(trailers)).end(body);
  };
}

async function startWithGrpc(t, handle, rule) {
  const server = http2.createServer().on('stream', (stream) => handle(stream.on('error', () => {}).resume()));
  return startSite(t, overGrpc(), { authPort: (await listen(t, server)).port, rule });
}

test('gRPC: the least answer that allows, of which the following are broken forms', async (t) => {
  const { send } = await startWithGrpc(t, reply(framed(ALLOW)));
  assert.equal((await send('/')).text, 'app');
});

const BAD_ANSWERS = {
  'no message': reply(Buffer.alloc(0)),
  'an empty message': reply(framed(Buffer.alloc(0))),
  'two messages': reply(Buffer.concat([framed(ALLOW), framed(ALLOW)])),
  'a message cut short': reply(framed(ALLOW).subarray(0, -1)),
  'a compressed message': reply(framed(ALLOW, 1)),
  'bytes that are not protobuf': reply(framed(Buffer.from([0x0a, 0x7f, 0xff]))),
  'a message past the bound': reply(framed(Buffer.concat(Array(200_000).fill(ALLOW)))),
  'no grpc-status': reply(framed(ALLOW), { other: '0' }),
  'another content type': reply(framed(ALLOW), undefined, { ':status': 200 }),
  'an HTTP error': reply(framed(ALLOW), undefined, { ...GRPC, ':status': 404 }),
};
for (const [name, handle] of Object.entries(BAD_ANSWERS))
  test(`gRPC: ${name}`, async (t) => assertClosed(await startWithGrpc(t, handle), 502, 'external_auth_bad_answer'));

test('gRPC: an approval that is followed by an error', async (t) => {
  const site = await startWithGrpc(t, reply(framed(ALLOW), { 'grpc-status': '13' }));
  await assertClosed(site, 503, 'external_auth_unavailable');
});

test('gRPC: an approval that never ends', async (t) => {
  const stall = (stream) => {
    stream.respond(GRPC);
    stream.write(framed(ALLOW));
  };
  await assertClosed(await startWithGrpc(t, stall, IMPATIENT), 504, 'external_auth_timeout');
});
