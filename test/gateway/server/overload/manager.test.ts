import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import { test } from 'node:test';
import { Handshake } from '../../../../gateway/server/listen/handshake.ts';
import { OverloadManager } from '../../../../gateway/server/overload/manager.ts';
import { Metrics } from '../../../../gateway/services/telemetry/metrics.ts';

/** So large that this process's own memory makes no difference. */
const BUDGET = 2 ** 34;
const [HEAVY, OTHER] = ['192.0.2.1', '192.0.2.2'];

/** One client holds that part of the budget in its streams, and the other has connections that have sent nothing. */
function surveyed(t, part, { streams = 2, silent = 0 } = {}) {
  const tally = (into) => Object.assign(into, { requests: into.requests + (part * BUDGET) / streams });
  const holders = [
    ...Array(streams).fill({ address: HEAVY, tally }),
    ...Array(silent).fill(new Handshake(new Socket(), OTHER)),
  ];
  const told = { apart: undefined };
  const managed = {
    holders: (visit) => holders.forEach(visit),
    cacheBytes: () => 0,
    onShortage() {},
    onRoom() {},
    keepApart: (apart) => Object.assign(told, { apart }),
  };
  const manager = new OverloadManager({ budget: BUDGET, workers: 1 }, managed, new Metrics());
  t.after(() => manager.close());
  return { apart: told.apart, refused: [HEAVY, OTHER, undefined].filter((each) => manager.refusesConnection(each)) };
}

test('a client over its share is kept apart only while memory is short', (t) => {
  assert.deepEqual(surveyed(t, 0.3), { apart: [], refused: [] });
  assert.deepEqual(surveyed(t, 0.6), { apart: [HEAVY], refused: [] });
});

test('a full pod refuses it, unless one stream is all that it has', (t) => {
  assert.deepEqual(surveyed(t, 0.78).refused, [HEAVY]);
  assert.deepEqual(surveyed(t, 0.78, { streams: 1 }).refused, []);
});

test('while memory is short, a client gets no more silent connections than could all speak at once', (t) => {
  assert.deepEqual(surveyed(t, 0.7, { silent: 1000 }).refused, []);
  assert.deepEqual(surveyed(t, 0.7, { silent: 10_000 }).refused, [OTHER]);
  assert.deepEqual(surveyed(t, 0.3, { silent: 80_000 }).refused, []);
});
