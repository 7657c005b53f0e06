import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import { test } from 'node:test';
import { Handshake } from '../../../../gateway/server/listen/handshake.ts';
import { OverloadManager } from '../../../../gateway/server/overload/manager.ts';
import { Metrics } from '../../../../gateway/services/telemetry/metrics.ts';

/** So large that this process's own memory makes no difference. */
const BUDGET = 2 ** 34;
const [HEAVY, OTHER] = ['192.0.2.1', '192.0.2.2'];

/** One client holds that part of the budget, and has that many connections which have sent nothing. */
function surveyed(t, part, silent = 0) {
  const tally = (into) => Object.assign(into, { requests: part * BUDGET });
  const holders = [{ address: HEAVY, tally }, ...Array(silent).fill(new Handshake(new Socket(), HEAVY))];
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

test('then it gets no more silent connections than could all speak at once', (t) => {
  assert.deepEqual(surveyed(t, 0.7, 1000).refused, []);
  assert.deepEqual(surveyed(t, 0.7, 10_000).refused, [HEAVY]);
  assert.deepEqual(surveyed(t, 0.3, 80_000).refused, []);
});
