import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { Tally } from '../../../../gateway/engine/holding.ts';
import { runHopgate } from '../../../support/command.ts';
import { startGateway } from '../../../support/gateway.ts';
import { gateway, service } from '../../../support/manifests.ts';
import { freePort } from '../../../support/ports.ts';
import { connect, record } from '../../../support/raw.ts';
import { startRedis } from '../../../support/redis.ts';
import { gatewayPolicy, greeting, greets, startTcpBackend, tcpListener, tcpRoute } from '../../../support/relays.ts';
import { eventually } from '../../../support/wait.ts';
import { capture } from '../../services/telemetry/story.ts';

const edge = gateway([tcpListener()]);

async function start(t, serve, { env = {}, ...options } = {}, more = []) {
  const backend = await startTcpBackend(t, serve);
  const output = capture();
  const resources = [edge, tcpRoute('db'), service('db', backend.port)];
  const site = await startGateway(t, [resources, more], { accessLog: true, telemetry: { output, env }, ...options });
  const port = site.port(5432);
  return {
    ...site,
    backend,
    resources,
    output,
    dial: () => connect(t, port, { allowHalfOpen: true }),
    logged: (index = 0) => eventually(() => JSON.parse(output.lines()[index])),
    settled: () =>
      eventually(() => site.metric('hopgate_open_connections') + site.metric('hopgate_tcp_active_connections') === 0),
  };
}

async function echoes(client, text) {
  client.write(text);
  await eventually(() => client.text.endsWith(text));
}

test('a backend may speak first, and the connection is one log line and counted', async (t) => {
  const site = await start(t, greets('db'));
  const client = await site.dial();
  assert.equal(await greeting(client), 'db');
  await echoes(client, 'hello');
  assert.equal(site.metric('hopgate_tcp_active_connections'), 1);
  assert.equal(site.metric('hopgate_tcp_received_bytes_total', { route: 'default/db' }), 5);
  assert.equal(site.metric('hopgate_tcp_sent_bytes_total', { route: 'default/db' }), 8);
  client.socket.end();
  const { time, duration_ms, ...line } = await site.logged();
  assert.ok(Date.parse(time) > 0 && duration_ms > 0);
  assert.deepEqual(line, {
    client: '127.0.0.1',
    protocol: 'TCP',
    port: 5432,
    route: 'default/db',
    upstream: `127.0.0.1:${site.backend.port}`,
    ending: 'complete',
    bytes_received: 5,
    bytes_sent: 8,
  });
  assert.equal(site.metric('hopgate_tcp_connections_total', { route: 'default/db', outcome: 'complete' }), 1);
  await site.settled();
});

test("the operator's own log format is kept", async (t) => {
  const env = { HOPGATE_ACCESS_LOG_FORMAT: '%PROTOCOL% %ROUTE_NAME% %RESPONSE_CODE% %BYTES_SENT% %REQ(user-agent)%' };
  const site = await start(t, greets('db'), { env });
  (await site.dial()).socket.end();
  assert.equal(await eventually(() => site.output.lines()[0] ?? false), 'TCP default/db - 3 -');
});

test("the operator's own log format can give the cause of a failure", async (t) => {
  const env = { HOPGATE_ACCESS_LOG_FORMAT: '%RESPONSE_CODE_DETAILS%' };
  const site = await start(t, (socket) => socket.once('data', () => socket.resetAndDestroy()), { env });
  (await site.dial()).socket.write('hello');
  assert.equal(await eventually(() => site.output.lines()[0] ?? false), 'upstream_reset');
});

test('each side can end its half and go on reading', async (t) => {
  const answersAtEnd = await start(t, (socket) => record(socket).ended.then((text) => socket.end(`got ${text}.`)));
  for (const text of ['question', '']) {
    const client = await answersAtEnd.dial();
    client.socket.end(text);
    assert.equal(await client.ended, `got ${text}.`);
  }

  const heard = [];
  const endsFirst = await start(t, (socket) => heard.push(record(socket.end('bye'))));
  const client = await endsFirst.dial();
  assert.equal(await client.ended, 'bye');
  client.socket.end('still here');
  assert.equal(await heard[0].ended, 'still here');
  assert.equal((await endsFirst.logged()).ending, 'complete');
});

test('a reset on one side is a reset on the other', async (t) => {
  const peers = [];
  const site = await start(t, (socket) => socket.write('db\n') && peers.push(record(socket)));
  const first = await site.dial();
  await greeting(first);
  first.socket.resetAndDestroy();
  await peers[0].ended;
  assert.equal(peers[0].error?.code, 'ECONNRESET');
  assert.equal((await site.logged()).ending, 'client_aborted');

  const second = await site.dial();
  await greeting(second);
  peers[1].socket.resetAndDestroy();
  await second.ended;
  assert.equal(second.error?.code, 'ECONNRESET');
  assert.equal((await site.logged(1)).cause, 'upstream_reset');
  await site.settled();
});

test('a client that goes on writing to a backend that has closed gets its last words, and is let go', async (t) => {
  const site = await start(t, (socket) => socket.end('bye', () => socket.destroy()), { limits: { idleTimeout: 500 } });
  const client = await site.dial();
  assert.equal(await client.ended, 'bye');
  await eventually(() => {
    client.write('more');
    return client.socket.destroyed;
  });
  await site.settled();
});

for (const direction of ['download', 'upload']) {
  test(`a stalled ${direction} holds little here, and arrives whole when it is taken`, async (t) => {
    const site = await start(t, () => {});
    const client = (await site.dial()).socket.removeAllListeners('data').pause();
    const server = await eventually(() => site.backend.sockets[0] ?? false);
    const [writer, reader] = direction === 'upload' ? [client, server] : [server, client];
    const bytes = randomBytes(64 << 20);
    writer.end(bytes);
    const relayed = () => site.metric(`hopgate_tcp_${direction === 'upload' ? 'received' : 'sent'}_bytes_total`);
    await eventually(async () => {
      const before = relayed();
      await sleep(200);
      return before > 0 && relayed() === before;
    });
    const tally = new Tally();
    site.gateway.holders((holder) => holder.tally(tally));
    assert.ok(tally.writes > 0 && tally.writes < 1 << 20, `${tally.writes} bytes are held`);
    assert.ok(relayed() < bytes.length / 2);
    const hash = createHash('sha256');
    await once(reader.on('data', (chunk) => hash.update(chunk)).resume(), 'end');
    assert.equal(hash.digest('hex'), createHash('sha256').update(bytes).digest('hex'));
  });
}

test('weights hold, also for the share of a missing backend, and a dead endpoint is passed over', async (t) => {
  const [a, b] = await Promise.all(['a', 'b'].map((name) => startTcpBackend(t, greets(name))));
  const weights = { a: 5, b: 3, missing: 2, idle: 0 };
  const route = tcpRoute(
    'db',
    Object.entries(weights).map(([name, weight]) => ({ name, weight })),
  );
  const services = [service('a', [a.port, await freePort()]), service('b', b.port), service('idle', b.port)];
  const site = await startGateway(t, [edge, route, services], { allowProblems: true });
  const seen = { a: 0, b: 0, refused: 0 };
  for (let i = 0; i < 20; i++) seen[await connect(t, site.port(5432)).then(greeting, () => 'refused')]++;
  assert.deepEqual(seen, { a: 10, b: 6, refused: 4 });
});

test('a connection that cannot be served is closed without a byte, and its cause is logged', async (t) => {
  const site = await start(t, greets('db'));
  const cases = {
    no_route: [],
    no_endpoints: [tcpRoute('db'), service('db', [])],
    connection_refused: [tcpRoute('db'), service('db', await freePort())],
  };
  for (const [index, [cause, resources]] of Object.entries(cases).entries()) {
    await site.apply([edge, resources]);
    assert.equal(await site.dial().then(greeting, () => 'refused'), 'refused');
    assert.equal((await site.logged(index)).cause, cause);
  }
  await site.settled();
});

test('the limits on connections and on a backend hold, and free their places', async (t) => {
  for (const limits of [{ connections: 1 }, { backendRequests: 1 }]) {
    const site = await start(t, greets('db'), { limits });
    const first = await site.dial();
    assert.equal(await greeting(first), 'db');
    assert.equal(
      await site.dial().then(
        ({ ended }) => ended,
        () => '',
      ),
      '',
    );
    first.socket.end();
    await site.settled();
    assert.equal(await greeting(await site.dial()), 'db');
  }
});

test('a silent connection is cut, and a half-closed one by the shorter timeout', async (t) => {
  const silent = await start(t, greets('db'), { limits: { tunnelTimeout: 200 } });
  await (await silent.dial()).ended;
  assert.equal((await silent.logged()).cause, 'idle_timeout');

  const site = await start(t, (socket) => socket.on('data', (chunk) => socket.write(chunk)), {
    limits: { idleTimeout: 200 },
  });
  const [open, halfClosed] = [await site.dial(), await site.dial()];
  halfClosed.socket.end();
  assert.equal((await site.logged()).cause, 'idle_timeout');
  await echoes(open, 'alive');
});

test("a Gateway's address lists hold for the PROXY protocol's address, and for open connections", async (t) => {
  const lists = (addresses) => gatewayPolicy('AccessPolicy', 'office', { addresses });
  const site = await start(t, greets('db'), { edge: { proxyProtocol: true } }, lists({ allow: ['10.0.0.0/8'] }));
  const from = async (address) => {
    const client = await site.dial();
    client.write(`PROXY TCP4 ${address} 10.9.9.9 1234 5432\r\nearly`);
    return client;
  };
  assert.equal(await (await from('192.0.2.1')).ended, '');
  const { client, cause } = await site.logged();
  assert.deepEqual([client, cause, site.backend.sockets.length], ['192.0.2.1', 'address_denied', 0]);
  assert.equal(site.metric('hopgate_access_decisions_total', { policy: 'default/office' }), 1);

  const [stays, goes] = [await from('10.0.0.1'), await from('10.0.0.2')];
  for (const peer of [stays, goes]) await peer.until(/^db\nearly$/);
  await site.apply([site.resources, lists({ deny: ['10.0.0.2'] })]);
  await goes.ended;
  assert.equal((await site.logged(1)).cause, 'address_denied');
  await echoes(stays, 'alive');
});

test('address lists that cannot be read close the listener', async (t) => {
  const broken = gatewayPolicy('AccessPolicy', 'office', { addresses: { deny: ['999.0.0.0/8'] } });
  const site = await start(t, greets('db'), { allowProblems: true }, broken);
  assert.equal(await greeting(await site.dial()), 'refused');
  assert.equal((await site.logged()).cause, 'invalid_config');
});

test('a connection outlasts new weights and endpoints, and is drained once its backend leaves the route', async (t) => {
  const site = await start(t, greets('old'), { portGrace: 100 });
  const next = service('next', (await startTcpBackend(t, greets('new'))).port);
  const old = await site.dial();
  assert.equal(await greeting(old), 'old');
  await site.apply([edge, tcpRoute('db', [{ name: 'db', weight: 0 }, 'next']), service('db', []), next]);
  const fresh = await site.dial();
  assert.equal(await greeting(fresh), 'new');
  await sleep(300);
  await echoes(old, 'alive');

  await site.apply([edge, tcpRoute('db', ['next']), next]);
  await old.ended;
  assert.equal((await site.logged()).cause, 'drained');
  await echoes(fresh, 'alive');
  await site.apply([gateway()]);
  await fresh.ended;
  assert.equal((await site.logged(1)).cause, 'drained');
});

test('at shutdown a connection goes on until it ends, or is reset when the grace is over', async (t) => {
  const patient = await start(t, greets('db'));
  const client = await patient.dial();
  await greeting(client);
  const closing = patient.gateway.close(60_000);
  await sleep(1200);
  await assert.rejects(patient.dial(), { code: 'ECONNREFUSED' });
  await echoes(client, 'alive');
  client.socket.end();
  await closing;
  assert.equal((await patient.logged()).ending, 'complete');

  const hasty = await start(t, greets('db'));
  const cut = await hasty.dial();
  await greeting(cut);
  await hasty.gateway.close(50);
  await cut.ended;
  assert.deepEqual([cut.error?.code, (await hasty.logged()).cause], ['ECONNRESET', 'drained']);
});

async function runTcp(t, backendPort, flags) {
  const port = await freePort();
  const own = gateway([tcpListener(port)]);
  const route = tcpRoute('db');
  own.metadata.name = route.spec.parentRefs[0].name = 'plain';
  return Object.assign(await runHopgate(t, [own, route, service('db', backendPort)], flags), { tcpPort: port });
}

test('`run` with two workers carries Redis: pipelines, a large value and a subscription', async (t) => {
  const redis = await startRedis(t);
  const site = await runTcp(t, redis.port, ['--workers', '2']);
  await eventually(() => site.stderr.includes(`Serving default/plain with 1 route on tcp://127.0.0.1:${site.tcpPort}`));
  const [client, subscriber] = [0, 1].map(() => new Redis(site.tcpPort, '127.0.0.1', { retryStrategy: null }));
  t.after(() => [client, subscriber].map((each) => each.disconnect()));
  await Promise.all(Array.from({ length: 2000 }, () => client.incr('n')));
  assert.equal(await redis.client.get('n'), '2000');
  const value = randomBytes(8 << 20);
  await client.set('large', value);
  assert.ok(value.equals(await client.getBuffer('large')));
  await subscriber.subscribe('news');
  const [message] = await Promise.all([once(subscriber, 'message'), redis.client.publish('news', 'hello')]);
  assert.deepEqual(message, ['news', 'hello']);
  assert.match(
    (await site.admin('/metrics')).text,
    /^hopgate_tcp_received_bytes_total\{route="default\/db"\} 84\d{5}$/m,
  );
});

test("when memory is full, a client loses connections, another's goes on, and all is given back", async (t) => {
  const block = Buffer.alloc(64 * 1024);
  const backend = await startTcpBackend(t, (socket) =>
    socket.once('data', (first) => {
      const more = () => {
        while (socket.writable && socket.write(block));
      };
      if (String(first) === 'endless') socket.on('drain', more).emit('drain');
      else socket.pipe(socket).write(first);
    }),
  );
  const site = await runTcp(t, backend.port, ['--memory', '256Mi']);
  const metric = async (name) =>
    Number(new RegExp(`^hopgate_${name} (.+)`, 'm').exec((await site.admin('/metrics')).text)[1]);
  const bystander = await connect(t, site.tcpPort, { localAddress: '127.0.0.2' });
  await echoes(bystander, 'first');
  const stalled = await Promise.all(Array.from({ length: 200 }, () => connect(t, site.tcpPort)));
  for (const { socket } of stalled) socket.pause().write('endless');
  await eventually(
    () => {
      bystander.write('x'.repeat(20_000));
      return site.stdout.includes('"cause":"memory_full"');
    },
    { timeout: 60_000, interval: 100 },
  );
  await echoes(bystander, 'alive');
  for (const { socket } of stalled) socket.resetAndDestroy();
  await eventually(async () => (await metric('tcp_active_connections')) === 1, { timeout: 60_000, interval: 100 });
  assert.equal(await metric('uncaught_errors_total'), 0);
});
