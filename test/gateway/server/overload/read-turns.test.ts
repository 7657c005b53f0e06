import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ReadTurns } from '../../../../gateway/server/overload/read-turns.ts';

test('a client that has had its time in a turn waits, and goes on in order, while another reads freely', async (t) => {
  let now = 0;
  t.mock.method(performance, 'now', () => now);
  const turns = new ReadTurns();
  assert.equal(turns.ask('busy'), undefined);
  now += 10;
  const released = [];
  for (let i = 0; i < 10; i++) turns.ask('busy').then(() => released.push(i));
  assert.equal(turns.ask('other'), undefined);
  for (const count of [4, 8, 10]) {
    await nextTurn();
    assert.deepEqual(released, [...Array(count).keys()]);
  }
  assert.equal(turns.ask('busy'), undefined);
});
