import assert from 'node:assert/strict';
import { test } from 'node:test';
import { EmptyHeap } from '../../../../gateway/server/overload/empty-heap.ts';

test('the heap is shrunk once, when a load has left and the rest of the traffic is steady', () => {
  const heap = new EmptyHeap(1000);
  const trafficBySecond = [100, 500, 500, 400, 250, 100, 110, 100, 100];
  const due = trafficBySecond.map((traffic, second) => heap.isDue(traffic, 10 * second, 30 + traffic));
  assert.deepEqual(due, [false, false, false, false, false, false, true, false, false]);
});
