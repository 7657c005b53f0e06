import assert from 'node:assert/strict';
import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import net from 'node:net';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { Exchange } from '../../../../gateway/engine/exchange.ts';
import { AnswerSize } from '../../../../gateway/engine/holding.ts';
import { Gathering } from '../../../../gateway/protocols/gathering.ts';
import { descriptorOf } from '../../../../gateway/protocols/wire/internals.ts';
import { Wire } from '../../../../gateway/protocols/wire/wire.ts';
import { parseSocketTable, readSocketTable } from '../../../../gateway/server/memory/socket-table.ts';
import { chooseVictims, observe, stalledAmong, surplusHeads } from '../../../../gateway/server/memory/victims.ts';
import { WaitingRoom } from '../../../../gateway/server/memory/waiting-room.ts';
import { divideBudget } from '../../../../gateway/services/memory/budget.ts';
import { pressure } from '../../../../gateway/services/memory/pressure.ts';
import { certificate } from '../../../support/certificates.ts';
import { listen } from '../../../support/http.ts';
import { startProxy } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const MIB = 1 << 20;

test("the budget is the flag, else the cgroup's limit, else 768Mi a worker and the cache", () => {
  const inMib = (given, limit) => {
    const { share, cache, warning } = divideBudget({ workers: 1, ...given }, limit);
    return [share / MIB, cache / MIB, warning];
  };
  assert.deepEqual(inMib({}), [1024, 256, undefined]);
  assert.deepEqual(inMib({ workers: 2, cacheMemory: 100 * MIB }), [818, 100, undefined]);
  assert.deepEqual(inMib({}, 512 * MIB), [512, 128, undefined]);
  assert.deepEqual(inMib({ memory: 2048 * MIB, workers: 4 }, 512 * MIB), [496, 256, undefined]);
  assert.deepEqual(inMib({ cacheMemory: 256 * MIB }, 256 * MIB), [
    256,
    96,
    'The cache gets 96Mi of 256Mi, as traffic needs the rest',
  ]);
  assert.deepEqual(inMib({}, 100 * MIB), [128, 0, 'The memory limit is 100Mi, and 1 worker needs at least 128Mi']);
});

test('a trickle is a stall, and real movement or new bytes to pass on end it', () => {
  const holder = { progress: 0 };
  const at = (tick, progress, held = MIB) => observe(Object.assign(holder, { progress }), held, held, tick).stalledFor;
  assert.deepEqual(
    [at(0, 0), at(5, 1000), at(9, 60_000), at(10, 70_000), at(12, 70_000), at(13, 70_000, 3 * MIB)],
    [0, 5, 9, 0, 2, 0],
  );
});

test("a client's many small streams go before another's single larger one", () => {
  const of = (address, held) => ({ holder: { address }, held, stalledFor: 10 });
  const stalled = [of('honest', 300), ...Array.from({ length: 10 }, () => of('greedy', 100))];
  const losers = (wanted) => chooseVictims(stalled, wanted).map(({ holder }) => holder.address);
  assert.deepEqual(losers(650), Array(7).fill('greedy'));
  assert.deepEqual([losers(0), losers(5000).length], [[], 11]);
});

test('haste is only for the kinds that fill the memory, and a much smaller holder is left for long', () => {
  const of = (held, stalledFor, { movesBodies = true, ...holder } = {}) => ({
    holder: { sheddable: true, connection: {}, address: 'shared', answer: AnswerSize.long, ...holder },
    held,
    movesBodies,
    stalledFor,
  });
  const crowd = (kind = () => ({})) => Array.from({ length: 1000 }, (_, i) => of(64_000, 1, kind(i)));
  const isCut = (one, others, hoard) => stalledAmong([...others, one], 1, hoard).includes(one);
  const cutAfter = (held, others, kind) =>
    Array.from({ length: 101 }).findIndex((_, ticks) => isCut(of(held, ticks, kind), others));
  const heads = crowd(() => ({ movesBodies: false }));
  const uploads = crowd(() => ({ answer: AnswerSize.none }));
  const botnet = crowd((i) => ({ address: i }));
  for (const all of [heads, uploads, crowd(), botnet, [...heads, ...uploads]])
    assert.equal(stalledAmong(all, 1).length, all.length);
  assert.deepEqual(
    [cutAfter(MIB, crowd()), cutAfter(MIB, heads), cutAfter(MIB, uploads), cutAfter(MIB, crowd(), { address: 'own' })],
    [1, -1, -1, -1],
  );
  assert.equal(cutAfter(MIB, crowd(), { answer: AnswerSize.short }), -1);
  const some = crowd().slice(0, 100);
  assert.deepEqual([cutAfter(MIB, [...heads, ...some]), cutAfter(MIB, [...heads, ...crowd()])], [50, 1]);
  assert.deepEqual([cutAfter(31_999, crowd()), cutAfter(32_000, crowd())], [100, 1]);
  const connection = {};
  const moving = () => of(MIB, 0, { connection });
  assert.deepEqual(
    [isCut(moving(), [moving()], MIB), isCut(moving(), [moving(), moving()], MIB)],
    [false, true],
    'A connection with one stream is no hoarder',
  );
});

test('half-sent heads are kept to their part, and the large and old ones go first', () => {
  const of = (name, headInPieces, stalledFor) => ({ name, holder: { headInPieces }, stalledFor });
  const all = [of('old', 600, 9), of('download', undefined, 99), of('large', 600, 0), of('small', 30, 2)];
  const losers = (bytes) => surplusHeads(all, bytes).map(({ name }) => name);
  assert.deepEqual([losers(1230), losers(1229), losers(100)], [[], ['old'], ['large', 'old']]);
});

test('while memory is tight, the buffers of a head in pieces are freed without the collector', (t) => {
  const bytes = Buffer.from('0123456789');
  t.mock.property(pressure, 'tight', false);
  for (const tight of [false, true]) {
    pressure.tight = tight;
    const pieces = new Gathering(10);
    pieces.add(bytes, 0, 2);
    const first = pieces.buffer;
    pieces.add(bytes, 2, 10);
    const second = pieces.buffer;
    assert.deepEqual(second, bytes);
    pieces.clear();
    assert.deepEqual([first.length, second.length, pieces.size], tight ? [0, 0, 0] : [4, 10, 0]);
  }
});

test('requests wait for a place, and a modest client goes first', async (t) => {
  for (const [name, value] of Object.entries({ tight: true, places: 0, newcomers: 0 }))
    t.mock.property(pressure, name, value);
  const room = new WaitingRoom();
  const admitted = [];
  function enter(connection) {
    const exchange = new Exchange(connection, 'HTTP/2');
    room.enter(exchange).then((may) => may && admitted.push(exchange));
    return exchange;
  }
  const greedy = { address: 'greedy' };
  const crowd = Array.from({ length: 100 }, () => enter(greedy));
  const [neighbour, stranger] = [enter({ address: 'greedy' }), enter({ address: 'other' })];
  crowd[0].end('client_aborted');
  pressure.places = 16;
  room.update();
  await new Promise(setImmediate);
  assert.deepEqual([admitted.length, admitted.at(-1) === stranger, room.waiting], [16, true, 85]);
  stranger.end('complete');
  await new Promise(setImmediate);
  assert.equal(admitted.at(-1), neighbour);
});

test('with no memory left, a new request and a new connection get 503 and the cause', async (t) => {
  const { send } = await startProxy(t, (_request, response) => response.end());
  t.mock.property(pressure, 'tight', true);
  t.mock.method(pressure, 'enter', () => false);
  const refused = await send('/');
  assert.deepEqual([refused.status, refused.headers['retry-after']], [503, '1']);
  t.mock.property(pressure, 'full', true);
  for (const { headers } of [refused, await send('/')]) assert.match(headers['proxy-status'], /details="memory_full"/);
});

test('a closed socket counts with what it has to send, and one that is not yet accepted does not count', () => {
  const row = (state, queues) =>
    `   7: 0100007F:1F90 0100007F:C350 ${state} ${queues} 00:00000000 00000000     0        0 0 1\n`;
  assert.equal(parseSocketTable(row('04', '00001000:00000000') + row('01', '00000000:00020000')).orphaned, 4096);
});

test("the kernel's table gives the queues of a socket", {
  skip: process.platform !== 'linux' && 'ONLY LINUX HAS THE TABLE',
}, async (t) => {
  const server = await listen(t, net.createServer({ pauseOnConnect: true }));
  const client = net.connect(server.port, '127.0.0.1').on('error', () => {});
  t.after(() => client.destroy());
  const [accepted] = await once(server, 'connection');
  const queuesOf = (socket) => readSocketTable().queues.get(fstatSync(descriptorOf(socket)).ino);
  client.write('x'.repeat(5000));
  await eventually(() => assert.deepEqual(queuesOf(accepted), { unsent: 0, unread: 5000 }));
  client.write(Buffer.alloc(64 * MIB));
  await eventually(() => queuesOf(client).unsent > 0);
});

for (const secure of [false, true]) {
  test(`while memory is tight, a ${secure ? 'TLS' : 'plain'} socket's queues stay small in both directions, and nothing is lost`, {
    skip: process.platform !== 'linux' && 'ONLY LINUX HAS THE TABLE',
  }, async (t) => {
    t.mock.property(pressure, 'tight', true);
    const server = await listen(t, secure ? tls.createServer(certificate('localhost')) : net.createServer());
    const peer = (secure ? tls : net).connect({ port: server.port, host: '127.0.0.1', rejectUnauthorized: false });
    const [socket] = await once(server, secure ? 'secureConnection' : 'connection');
    t.after(() => [peer, socket].map((each) => each.on('error', () => {}).destroy()));
    const seen = { read: 0, drains: 0, received: 0 };
    const ignore = () => {};
    const wire = new Wire(socket, {
      onData(_buffer, length) {
        seen.read += length;
        if (seen.read > 4 * MIB && pressure.tight) wire.pause();
      },
      onDrain: () => seen.drains++,
      onEnd: ignore,
      onClose: ignore,
    });
    wire.start();
    peer.write(Buffer.alloc(32 * MIB));
    wire.write('', Buffer.alloc(32 * MIB));
    const queues = () => readSocketTable().queues.get(wire.inode);
    await eventually(() => seen.read > 4 * MIB && queues().unread > 0 && queues().unsent > 0);
    await sleep(200);
    assert.ok(queues().unread < MIB / 4 && queues().unsent < MIB / 4, JSON.stringify(queues()));

    pressure.tight = false;
    assert.deepEqual([wire.enlarge(), wire.enlarge()], [true, false]);
    wire.resume();
    peer.on('data', ({ length }) => (seen.received += length));
    await eventually(() => assert.deepEqual(seen, { read: 32 * MIB, drains: 1, received: 32 * MIB }));
  });
}
