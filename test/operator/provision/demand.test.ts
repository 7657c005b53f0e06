import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PeakReplicas, podsNeeded } from '../../../operator/provision/demand.ts';

const autoscaling = { minReplicas: 2, maxReplicas: 8, scaleDownStabilization: '5m' };
const holding = (...parts) => parts.map((fullness) => ({ fullness, refusing: false, inFlight: 0 }));
const refusing = (...parts) => holding(...parts).map((load) => ({ ...load, refusing: true }));
const MINUTE = 60_000;

for (const [what, loads, pods] of [
  ['idle pods need none', holding(0, 0), 0],
  ['pods with room need no more', holding(0.55, 0.55), 2],
  ['pods that are short of room need more before they refuse', holding(0.65, 0.65), 3],
  ['pods that have been added do not ask for still more', holding(0.65, 0.65, 0), 3],
  ['a pod that refuses adds one, however empty the others are', [...refusing(1), ...holding(0)], 3],
  ['and only one, however long it goes on', [...refusing(1), ...holding(0, 0, 0, 0)], 3],
  ['refusals for want of CPU count too', refusing(0, 0), 4],
  ['no pod counts as more than full', holding(1e9, 0), 2],
  ['maxReplicas holds', refusing(1, 1, 1, 1), 8],
]) {
  test(what, () => assert.equal(podsNeeded(loads, autoscaling), pods));
}

function follow(demand, steps) {
  return steps.map(([minute, loads, ready = loads.length]) => {
    demand.update(loads, ready, autoscaling, minute * MINUTE);
    return demand.pods;
  });
}

test('demand rises at once, and falls to the most that the last five minutes needed', () => {
  const steps = [
    [0, holding(1, 1, 0.9)],
    [2, holding(1, 0.7, 0)],
    [4, holding(0, 0, 0)],
    [6, holding(0, 0, 0)],
    [8, holding(0, 0, 0)],
  ];
  assert.deepEqual(follow(new PeakReplicas(0, 0), steps), [5, 5, 5, 3, 0]);
});

test("a new leader keeps its predecessor's number for five minutes after it has heard from every pod", () => {
  const steps = [
    [0, [], 3],
    [10, holding(0, 0), 3],
    [14, holding(0, 0, 0)],
    [16, holding(0, 0, 0)],
  ];
  assert.deepEqual(follow(new PeakReplicas(3, 0), steps), [3, 3, 3, 0]);
});
