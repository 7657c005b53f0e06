import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { HttpProxy } from '../../../../gateway/server/http-proxy.ts';
import { Queue } from '../../../../gateway/server/overload/queue.ts';
import { connectHttp2, sendHttp2 } from '../../../support/http2.ts';
import { startProxy } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

/** A queue on a clock that the test moves, with the requests in the order that they began or were refused. */
function startQueue(t) {
  const seen = { now: 0, begun: [], refused: [], causes: new Set(), leave: new Map(), verdicts: {} };
  t.mock.method(performance, 'now', () => seen.now);
  const queue = new Queue({ verdictFor: (address) => seen.verdicts[address] ?? 'begin', begin() {} });
  let count = 0;
  async function enter(id, clientAddress) {
    const refusal = await queue.enter({ clientAddress, onEnd: (leave) => seen.leave.set(id, leave) });
    (refusal ? seen.refused : seen.begun).push(id);
    if (refusal) seen.causes.add(refusal.name);
  }
  t.after(() => {
    for (const leave of seen.leave.values()) leave();
  });
  return Object.assign(seen, {
    queue,
    enter,
    arrive: (many) => Array.from({ length: many }, () => enter(count++, 'flood')),
    async pass(ms) {
      seen.now += ms;
      await turn();
    },
  });
}

test('a burst begins over several turns, in order, and none of it is refused', async (t) => {
  const seen = startQueue(t);
  seen.arrive(3000);
  await seen.pass(10);
  assert.ok(seen.begun.length < 1000);
  for (let i = 0; i < 30; i++) {
    assert.equal(seen.queue.isBehindWith('flood'), false);
    await seen.pass(10);
  }
  assert.deepEqual([seen.begun, seen.refused], [Array.from({ length: 3000 }, (_, i) => i), []]);
});

test('under a standing queue new requests go first, old ones are refused, and the rest follow in a lull', async (t) => {
  const seen = startQueue(t);
  const arrivals = 700;
  for (let i = 0; i < 120; i++) {
    seen.arrive(arrivals);
    await seen.pass(100);
  }
  assert.ok(seen.queue.isBehindWith('flood') && seen.queue.waiting <= 20_000);
  assert.ok(seen.begun.at(-1) >= 112 * arrivals, 'What begins has waited less than 800 ms');
  assert.deepEqual([...seen.causes], ['overloaded']);
  while (seen.begun.length + seen.refused.length < 120 * arrivals) await seen.pass(1);
  await seen.pass(1);
  assert.equal(seen.queue.isBehindWith('flood'), false);
  assert.ok(seen.begun.length > 10_000);
});

test('slow requests that come a few in each turn, as new connections do, end up in the queue too', async (t) => {
  const seen = startQueue(t);
  for (let i = 0; i < 60; i++) {
    seen.arrive(50);
    await seen.pass(30);
  }
  assert.ok(seen.queue.isBehindWith('flood'));
});

test('a client whose requests are given up as they arrive is refused for a moment', async (t) => {
  const seen = startQueue(t);
  for (let i = 0; i < 100 && !seen.queue.isBehindWith('flood'); i++) {
    const arrived = seen.arrive(50);
    for (const [id, leave] of [...seen.leave]) if (id <= (i - 1) * arrived.length && seen.leave.delete(id)) leave();
    await seen.pass(30);
  }
  assert.deepEqual([seen.queue.isBehindWith('flood'), seen.queue.isBehindWith('other')], [true, false]);
  for (let i = 0; i < 10; i++) await seen.pass(30);
  assert.equal(seen.queue.isBehindWith('flood'), false);
});

test('clients take turns, and a flood that fills the queue keeps no other out', async (t) => {
  const seen = startQueue(t);
  for (let i = 0; i < 20; i++) {
    seen.arrive(2000);
    await seen.pass(100);
  }
  seen.arrive(1000);
  seen.enter('stranger', 'other');
  assert.deepEqual([seen.queue.waiting, seen.queue.isBehindWith('other')], [20_001, false]);
  const before = seen.begun.length;
  await seen.pass(100);
  assert.equal(seen.begun[before + 1], 'stranger');
});

test('requests that wait for memory let others pass, and follow the next verdict', async (t) => {
  const seen = startQueue(t);
  for (const verdict of ['begin', 'refuse']) {
    seen.verdicts.flood = 'wait';
    const waiting = seen.arrive(2);
    await seen.enter('stranger', 'other');
    seen.verdicts.flood = verdict;
    seen.queue.wake();
    await Promise.all(waiting);
  }
  assert.deepEqual([seen.begun, seen.refused, ...seen.causes], [['stranger', 0, 1, 'stranger'], [2, 3], 'memory_full']);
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

test('a connection with megabytes of heads has them read over many turns, and all are served', async (t) => {
  const { port } = await startProxy(t, (request, response) => response.end(request.headers['x-long']));
  const turns = new Set();
  const { handle } = HttpProxy.prototype;
  // By the clock each head uses up a client's time in a turn, however fast the machine is.
  let ahead = 0;
  const now = performance.now.bind(performance);
  t.mock.method(performance, 'now', () => now() + ahead);
  t.mock.method(HttpProxy.prototype, 'handle', function (request) {
    turns.add(performance.nodeTiming.uvMetricsInfo.loopCount);
    ahead += 5;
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

test('thousands that must be refused are answered over many turns, and another client does not wait for that', async (t) => {
  const seen = startQueue(t);
  seen.verdicts.flood = 'wait';
  seen.arrive(10_000);
  await seen.pass(10);
  seen.verdicts.flood = 'refuse';
  seen.enter('other', 'another');
  await seen.pass(10);
  await seen.pass(10);
  assert.deepEqual(seen.begun, ['other']);
  assert.ok(seen.refused.length < 2000, `${seen.refused.length} were refused at once`);
  while (seen.queue.waiting > 0) await seen.pass(10);
  assert.deepEqual([seen.refused.length, [...seen.causes]], [10_000, ['memory_full']]);
});
