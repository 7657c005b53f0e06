import assert from 'node:assert/strict';
import net from 'node:net';
import { test } from 'node:test';
import { Acceptor } from '../../../../gateway/server/listen/acceptor.ts';
import { eventually } from '../../../support/wait.ts';

test('a turn of the event loop accepts many connections, and no second gateway can join the port', {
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

for (const [bind, flooder] of [
  ['127.0.0.1', '127.0.0.1'],
  ['::', '127.0.0.1'],
  ['::', '::1'],
]) {
  test(`on ${bind}, nobody's connection waits behind those of ${flooder} while it is kept apart`, {
    skip: process.platform !== 'linux' && 'ONLY LINUX SHARES A PORT',
  }, async (t) => {
    const peers = [];
    const acceptor = new Acceptor((socket) => {
      peers.push(socket.remoteAddress);
      socket.destroy();
    });
    await acceptor.listen(bind, 0);
    t.after(() => acceptor.close());
    const connect = (host, localAddress) =>
      net.connect({ port: acceptor.port, host, localAddress }).on('error', () => {});
    // The kernel has queued them all before the first is accepted.
    async function acceptedBeforeTheLast() {
      for (let i = 0; i < 1500; i++) connect(flooder);
      connect('127.0.0.1', '127.0.0.2');
      await eventually(() => peers.length === 1501);
      return peers.splice(0).findIndex((peer) => peer.endsWith('127.0.0.2'));
    }
    acceptor.keepApart([
      ...Array.from({ length: 30 }, (_, i) => `2001:db8:${i}::1`),
      'fe80::1%br-0',
      'no address',
      flooder,
    ]);
    assert.ok((await acceptedBeforeTheLast()) <= 8);
    acceptor.keepApart([]);
    assert.ok((await acceptedBeforeTheLast()) > 64);
  });
}

test('nor behind those that a client has left queued when it is no longer kept apart', {
  skip: process.platform !== 'linux' && 'ONLY LINUX SHARES A PORT',
}, async (t) => {
  const peers = [];
  const acceptor = new Acceptor((socket) => {
    peers.push(socket.remoteAddress);
    socket.destroy();
  });
  await acceptor.listen('127.0.0.1', 0);
  t.after(() => acceptor.close());
  async function connect(count, localAddress) {
    for (let i = 0; i < count; i++)
      net.connect({ port: acceptor.port, host: '127.0.0.1', localAddress }).on('error', () => {});
    // Node dials on the next tick, and accepts none before the next turn.
    await new Promise(process.nextTick);
  }
  acceptor.keepApart(['127.0.0.1']);
  await connect(1500);
  acceptor.keepApart([]);
  await connect(100, '127.0.0.2');
  await eventually(() => peers.length === 1600);
  assert.ok(peers.lastIndexOf('127.0.0.2') < 500);
});
