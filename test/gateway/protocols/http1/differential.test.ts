import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { properties } from './differential.ts';

for (const [name, property] of Object.entries(properties)) {
  test(`${name}: whatever we accept, cut anywhere, node:http frames the same`, async () => {
    const tally = { accepted: 0, refused: 0 };
    await fc.assert(property(tally), { seed: 9112, numRuns: 1000 });
    assert.ok(tally.accepted > 50 && tally.refused > 50, JSON.stringify(tally));
  });
}
