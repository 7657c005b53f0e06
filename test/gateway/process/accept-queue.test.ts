import assert from 'node:assert/strict';
import { test } from 'node:test';
import { AcceptQueue, MAX_ACCEPTED } from '../../../gateway/process/workers/accept-queue.ts';

function startQueue() {
  const seen = { offered: [], closed: [], refusals: 0 };
  const queue = new AcceptQueue(
    ({ id }) => seen.offered.push(id),
    () => seen.refusals++,
  );
  const add = (id, address) => queue.add({ id, close: () => seen.closed.push(id) }, address);
  return Object.assign(seen, { queue, add });
}

test('a flood that fills the queue loses its oldest, and another client waits for only one of its connections', () => {
  const seen = startQueue();
  for (let id = 0; id <= MAX_ACCEPTED + 1; id++) seen.add(id, 'flood');
  seen.add('bystander', 'other');
  assert.deepEqual([seen.offered, seen.closed, seen.refusals], [[0], [1, 2], 2]);
  seen.queue.next();
  seen.queue.next();
  assert.deepEqual(new Set(seen.offered), new Set([0, 3, 'bystander']));
});

test('the bound holds for any number of clients, and closing leaves none open', () => {
  const seen = startQueue();
  const count = MAX_ACCEPTED + 11;
  for (let id = 0; id < count; id++) seen.add(id, `client ${id % 4000}`);
  assert.equal(seen.refusals, 10);
  seen.queue.close();
  assert.equal(new Set([...seen.offered, ...seen.closed]).size, count);
});
