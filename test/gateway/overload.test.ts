import assert from 'node:assert/strict';
import net from 'node:net';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { HttpProxy } from '../../gateway/server/http-proxy.ts';
import { Acceptor } from '../../gateway/server/listen/acceptor.ts';
import { BACKLOG, Backlog } from '../../gateway/server/listen/backlog.ts';
import { RequestQueue } from '../../gateway/server/request-queue.ts';
import { pressure } from '../../gateway/services/memory/pressure.ts';
import { Metrics } from '../../gateway/services/telemetry/metrics.ts';
import { listen } from '../support/http.ts';
import { connectHttp2, sendHttp2 } from '../support/http2.ts';
import { startProxy } from '../support/raw.ts';
import { eventually } from '../support/wait.ts';

/** A queue on a clock that the test moves, with the requests in the order that they began or were refused. */
function startQueue(t) {
  const seen = { now: 0, begun: [], refused: [], leave: new Map(), overloads: 0 };
  t.mock.method(performance, 'now', () => seen.now);
  const queue = new RequestQueue(new Metrics(), () => seen.overloads++);
  let count = 0;
  async function enter(id, client = { clientAddress: id, connection: {} }) {
    const admitted = await queue.enter({ ...client, onEnd: (leave) => seen.leave.set(id, leave) });
    (admitted ? seen.begun : seen.refused).push(id);
  }
  return Object.assign(seen, {
    queue,
    enter,
    arrive: (many, client) => Array.from({ length: many }, () => enter(count++, client)),
    async pass(ms) {
      seen.now += ms;
      await turn();
    },
  });
}

test('a burst begins over several turns, in order, and none of it is refused', async (t) => {
  const seen = startQueue(t);
  seen.arrive(3000);
  await seen.pass(25);
  assert.ok(seen.begun.length < 1000);
  for (let i = 0; i < 15; i++) await seen.pass(25);
  assert.deepEqual([seen.begun, seen.refused], [Array.from({ length: 3000 }, (_, i) => i), []]);
});

test('under a standing queue new requests go first, old ones are refused after 10 s, and the rest follow in a lull', async (t) => {
  const seen = startQueue(t);
  const arrivals = 700;
  for (let i = 0; i < 120; i++) {
    seen.arrive(arrivals);
    await seen.pass(100);
  }
  seen.arrive(arrivals);
  assert.ok(seen.queue.isOverloaded && seen.overloads > 0);
  assert.ok(seen.begun.at(-1) >= 112 * arrivals, 'What begins has waited less than 800 ms');
  assert.ok(seen.refused.length > 0);
  while (seen.begun.length + seen.refused.length < 121 * arrivals) await seen.pass(1);
  await seen.pass(1);
  assert.equal(seen.queue.isOverloaded, false);
  assert.ok(seen.begun.length > 15_000);
});

test("a flood waits behind another address and behind another connection, and cannot take the queue's last places", async (t) => {
  const seen = startQueue(t);
  const flood = { clientAddress: 'shared', connection: {} };
  for (let i = 0; i < 20; i++) {
    seen.arrive(2000, flood);
    await seen.pass(100);
  }
  seen.arrive(5000, flood);
  seen.enter('neighbour', { clientAddress: 'shared', connection: {} });
  seen.enter('stranger', { clientAddress: 'other', connection: {} });
  const before = seen.begun.length;
  await seen.pass(900);
  assert.ok(seen.refused.length > 0);
  assert.deepEqual(seen.begun.slice(before, before + 2), ['stranger', 'neighbour']);
  assert.equal(seen.overloads, 0, 'New connections are not held back for one that floods');
});

test('a request whose client leaves gives up its place', async (t) => {
  const seen = startQueue(t);
  const all = seen.arrive(1000);
  seen.leave.get(900)();
  await Promise.all(all);
  assert.deepEqual([seen.begun.length, seen.refused], [999, [900]]);
});

test("an overloaded worker refuses a connection's further streams with a cause, and the connection lives on", async (t) => {
  const held = [];
  const { port } = await startProxy(t, (request, response) => {
    if (request.url === '/held') held.push(response);
    else response.end(request.headers['x-name']);
  });
  const session = connectHttp2(t, port());
  const shedsLoad = t.mock.method(HttpProxy.prototype, 'shedsLoad', () => true);
  const first = sendHttp2(session, { ':path': '/held' });
  await eventually(() => held.length === 1);
  const upload = session.request({ ':method': 'PUT', ':path': '/' }).resume();
  upload.write('unfinished');
  const closed = new Promise((resolve) => upload.on('close', resolve));
  const { status, headers } = await sendHttp2(session, { ':path': '/', 'x-name': 'indexed' });
  assert.deepEqual([status, headers['retry-after']], [503, '1']);
  assert.match(headers['proxy-status'], /details="overloaded"/);
  await closed;

  shedsLoad.mock.restore();
  held[0].end('served');
  assert.equal(String((await first).body), 'served');
  // The refused head changed the table of header compression.
  assert.equal(String((await sendHttp2(session, { ':path': '/', 'x-name': 'indexed' })).body), 'indexed');
});

test("the kernel's queue is shortened while it stands, and restored afterwards", async (t) => {
  const server = net.createServer();
  await listen(t, server);
  const { mock } = t.mock.method(server._handle, 'listen');
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const backlog = new Backlog(server, BACKLOG);
  const calls = () => mock.calls.map(({ arguments: [length], result }) => [length, result]);
  for (let i = 1; i <= 1500; i++) backlog.onAccept(2 * i, 2 * i);
  assert.deepEqual(calls(), [], 'Every other turn found it empty');
  for (let i = 1; i <= 30; i++) backlog.onAccept(3002 + i, 3000 + 10 * i);
  t.mock.timers.tick(5000);
  assert.deepEqual(calls(), [
    [25, 0],
    [BACKLOG, 0],
  ]);
  t.mock.property(pressure, 'tight', true);
  for (let i = 1; i <= 100; i++) backlog.onAccept(4000 + i, 9000 + 10 * i);
  assert.equal(calls().length, 2, 'It stays long in a pile-up');
});

test('a turn of the event loop accepts many connections, or one in an overload, and no second gateway can join the port', {
  skip: process.platform !== 'linux' && 'ONLY LINUX SHARES A PORT',
}, async (t) => {
  const turns = [];
  const acceptor = new Acceptor((socket) => {
    turns.push(performance.nodeTiming.uvMetricsInfo.loopCount);
    socket.destroy();
  });
  await acceptor.listen('127.0.0.1', 0);
  t.after(() => acceptor.close());
  await assert.rejects(new Acceptor(assert.fail).listen('127.0.0.1', acceptor.port), /the port is in use/);
  async function turnsForAHundred() {
    for (let i = 0; i < 100; i++) net.connect(acceptor.port, '127.0.0.1').on('error', () => {});
    await eventually(() => turns.length === 100);
    return new Set(turns.splice(0)).size;
  }
  assert.ok((await turnsForAHundred()) < 50);
  acceptor.narrow();
  assert.equal(await turnsForAHundred(), 100);
  acceptor.widen();
  await turn();
  assert.ok((await turnsForAHundred()) < 50);
});

test('a port that has begun to listen never stops while it gets its further sockets', async (t) => {
  const [first, second] = [new Acceptor(assert.fail), new Acceptor(assert.fail)];
  await first.listen('127.0.0.1', 0);
  const { port } = first;
  first.close();
  const { mock } = t.mock.method(net.Server.prototype, 'close');
  await second.listen('127.0.0.1', port);
  t.after(() => second.close());
  assert.deepEqual([second.port, mock.callCount()], [port, 0]);
});

test('a connection with megabytes of heads has them read over many turns, and all are served', async (t) => {
  const { port } = await startProxy(t, (request, response) => response.end(request.headers['x-long']));
  const turns = new Set();
  const { handle } = HttpProxy.prototype;
  t.mock.method(HttpProxy.prototype, 'handle', function (request) {
    turns.add(performance.nodeTiming.uvMetricsInfo.loopCount);
    return handle.call(this, request);
  });
  const session = connectHttp2(t, port());
  const values = Array.from({ length: 100 }, (_, i) => String(i).padEnd(12_000, '~'));
  const answers = await Promise.all(values.map((value) => sendHttp2(session, { ':path': '/', 'x-long': value })));
  assert.deepEqual(
    answers.map(({ body }) => String(body)),
    values,
  );
  assert.ok(turns.size >= 15, `${turns.size} turns`);
});
