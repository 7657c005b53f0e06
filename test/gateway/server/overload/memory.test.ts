import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { UNLIMITED } from '../../../../gateway/engine/memory.ts';
import { descriptorOf } from '../../../../gateway/protocols/wire/internals.ts';
import { KernelQueue } from '../../../../gateway/protocols/wire/kernel-queue.ts';
import { Wire } from '../../../../gateway/protocols/wire/wire.ts';
import { isStalled, Shares } from '../../../../gateway/server/overload/shares.ts';
import { orphanedBytes } from '../../../../gateway/server/overload/socket-table.ts';
import { headroom, TRIGGERS } from '../../../../gateway/server/overload/triggers.ts';
import { divideBudget } from '../../../../gateway/services/memory/budget.ts';
import { listen } from '../../../support/http.ts';
import { eventually } from '../../../support/wait.ts';

const MIB = 1 << 20;
const ON_LINUX = { skip: process.platform !== 'linux' && 'ONLY LINUX IS ASKED' };

/** Both ends of a connection. The accepted one is not being read. */
async function socketPair(t) {
  const server = await listen(t, net.createServer({ pauseOnConnect: true }));
  const client = net.connect(server.port, '127.0.0.1').on('error', () => {});
  const [[accepted]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
  t.after(() => [client, accepted].map((each) => each.destroy()));
  return [client, accepted];
}

test("the budget is the flag, else the cgroup's limit, else 768Mi a worker and the cache", () => {
  const inMib = (given, limit, heapLimit = 4096 * MIB) => {
    const { share, cache, warning } = divideBudget({ workers: 1, ...given }, limit, heapLimit);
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
  assert.deepEqual(inMib({ cacheMemory: 600 * MIB }, 1024 * MIB, 512 * MIB), [
    1024,
    288,
    "The cache gets 288Mi of 1024Mi, as Node's heap is limited to 512Mi",
  ]);
  assert.deepEqual(inMib({}, 100 * MIB), [128, 0, 'The memory limit is 100Mi, and 1 worker needs at least 128Mi']);
});

test('either monitor triggers an action, and traffic always has some room', () => {
  const triggered = (reading) =>
    Object.keys(TRIGGERS).filter((action) => headroom(action, { budget: 1000, room: 600, ...reading }) <= 0);
  assert.deepEqual(triggered({ traffic: 290, resident: 700 }), []);
  assert.deepEqual(triggered({ traffic: 460, resident: 700 }), ['shrink_buffers', 'refuse_over_share', 'cut_stalled']);
  assert.deepEqual(triggered({ traffic: 100, resident: 810 }), ['shrink_buffers']);
  assert.deepEqual(triggered({ traffic: 20, resident: 990 }), []);
});

test('a peer that leaves bytes waiting for 5 s is stalled, and one that has none waiting never is', () => {
  const stalledAt = (step) => {
    const holder = { progress: 0 };
    return Array.from({ length: 200 }).findIndex((_, tick) => {
      const [moved, awaited] = step(tick);
      holder.progress += moved;
      return isStalled(holder, awaited, tick);
    });
  };
  const cases = {
    idle: [() => [0, 0], -1],
    paced: [() => [10, 0], -1],
    'always with a message on its way': [() => [100, 100], -1],
    slow: [() => [1000, MIB], -1],
    paused: [() => [0, MIB], 50],
    trickling: [() => [100, MIB], 50],
    'paused after a quiet time': [(tick) => [0, tick < 100 ? 0 : MIB], 150],
  };
  for (const [name, [step, tick]] of Object.entries(cases)) assert.equal(stalledAt(step), tick, name);
});

test('the client that holds most loses its largest first, and keeps its share', () => {
  const of = (address, mib, isStalled = false) => ({
    holder: { address, sheddable: true },
    bytes: mib * MIB,
    isStalled,
  });
  const seen = [of('one', 30, true), of('greedy', 9), ...Array.from({ length: 10 }, () => of('greedy', 5, true))];
  const shares = new Shares(seen, 320 * MIB);
  const names = (victims) => victims.map(({ holder, bytes }) => `${holder.address} ${bytes / MIB}`);
  assert.deepEqual(names(shares.overShare(seen, 10 * MIB)), ['greedy 9', 'greedy 5']);
  assert.deepEqual(names(shares.overShare(seen, 999 * MIB)), ['greedy 9', ...Array(8).fill('greedy 5')]);
  assert.deepEqual(names(shares.stalled(seen, 40 * MIB)), [...Array(6).fill('greedy 5'), 'one 30']);
});

test('a closed socket counts with what it has to send, and one that is not yet accepted does not count', () => {
  const row = (state, queues, inode = 0) =>
    `   7: 0100007F:1F90 0100007F:C350 ${state} ${queues} 00:00000000 00000000     0        0 ${inode} 1\n`;
  const rows = [row('04', '00001000:00000000'), row('01', '00000000:00020000'), row('01', '00002000:00000000', 70)];
  assert.equal(orphanedBytes(rows.join('')), 4096);
});

test("the kernel tells what a socket's queues hold", ON_LINUX, async (t) => {
  const [client, accepted] = await socketPair(t);
  function queueOf(socket, mayFill = false) {
    const queue = new KernelQueue();
    queue.read(descriptorOf(socket), mayFill);
    return queue;
  }
  assert.equal(queueOf(accepted, true).bytes, 0);
  client.write('x'.repeat(5000));
  await eventually(() => queueOf(accepted).bytes >= 5000);
  assert.equal(queueOf(accepted).unsent, 0);
  assert.ok(queueOf(accepted).bytes < 32 * 1024);
  assert.ok(queueOf(accepted, true).bytes >= 64 * 1024, 'A buffer that has begun to fill counts whole');
  client.write(Buffer.alloc(64 * MIB));
  await eventually(() => queueOf(client).unsent > 0);
  const { bytes, unsent } = queueOf(client);
  assert.ok(bytes >= unsent, `${bytes} bytes hold ${unsent}`);
  client.destroy();
  await eventually(() => orphanedBytes() > 0);
});

test(
  'the kernel takes little for a slow peer while memory is short, and its usual megabytes afterwards',
  ON_LINUX,
  async (t) => {
    const [socket] = await socketPair(t);
    const memory = { ...UNLIMITED, isShort: true };
    const wire = new Wire(socket, {}, memory);
    function unsent() {
      wire.readQueue();
      return wire.queue.unsent;
    }
    wire.write('', Buffer.alloc(8 * MIB));
    assert.ok(unsent() > 0 && unsent() < MIB / 2, `It took ${unsent()} bytes`);
    memory.isShort = false;
    wire.write('more');
    await eventually(() => unsent() > MIB / 2);
  },
);

test('only a client over its share is counted for more than its receive buffer holds', ON_LINUX, async (t) => {
  const [sender, socket] = await socketPair(t);
  const wire = new Wire(socket, {}, { ...UNLIMITED, isShort: true, isShortFor: (address) => address === 'heavy' });
  function countedFor(client) {
    wire.readFor(client);
    wire.readQueue();
    return wire.queue.bytes;
  }
  wire.pause();
  sender.write('x'.repeat(5000));
  await eventually(() => countedFor('light') >= 5000);
  assert.ok(countedFor('light') < 32 * 1024);
  assert.ok(countedFor('heavy') >= 64 * 1024);
});

test(
  "while memory is short any client's receive buffer stays small, however quickly it has been read",
  ON_LINUX,
  async (t) => {
    const [sender, socket] = await socketPair(t);
    let read = 0;
    function onData(_buffer, length) {
      read += length;
      if (read > 32 * MIB) wire.pause();
    }
    const wire = new Wire(socket, { onData, onEnd() {}, onClose() {} }, { ...UNLIMITED, isShort: true });
    wire.start();
    sender.write(Buffer.alloc(64 * MIB));
    await eventually(() => read > 32 * MIB);
    await sleep(200);
    wire.readQueue();
    assert.ok(wire.queue.bytes > 0 && wire.queue.bytes < MIB / 4, `It holds ${wire.queue.bytes} bytes`);
  },
);
