import assert from 'node:assert/strict';
import { test } from 'node:test';
import { HitForPass } from '../../../../gateway/filters/cache/request/hit-for-pass.ts';

const visit = (key, authorized = false) => ({
  key,
  wants: { authorized, credentials: [] },
  keyHash: 0,
  markedUntil: 0,
});

test('a mark holds for its own key and kind of client, until it ends or is deleted', () => {
  let now = 1;
  const hitForPass = new HitForPass(() => now);
  hitForPass.add(visit('/a'), 10);
  hitForPass.add(visit('/b', true), 20);
  const marked = () =>
    [visit('/a'), visit('/a', true), visit('/b'), visit('/b', true)].map((one) => hitForPass.has(one));
  assert.deepEqual(marked(), [true, false, false, true]);
  now += 10;
  assert.deepEqual(marked(), [false, false, false, true]);
  hitForPass.delete(visit('/b', true));
  assert.deepEqual(marked(), [false, false, false, false]);
});

test('thousands of like keys keep their marks, and a flood marks no other key', () => {
  let now = 1;
  const hitForPass = new HitForPass(() => now);
  const keys = (prefix, length) => Array.from({ length }, (_, i) => `${prefix}/${i}/items`);
  for (const key of keys('/app', 5000)) hitForPass.add(visit(key));
  assert.ok(keys('/app', 5000).filter((key) => hitForPass.has(visit(key))).length > 4950);
  now++;
  for (const key of keys('/flood', 100_000)) hitForPass.add(visit(key));
  assert.deepEqual(
    keys('/other', 10_000).filter((key) => hitForPass.has(visit(key))),
    [],
  );
  now++;
  hitForPass.add(visit('/latest'));
  assert.ok(hitForPass.has(visit('/latest')));
});

test('a request that took a mark away can put it back', () => {
  const hitForPass = new HitForPass(() => 1);
  hitForPass.add(visit('/a'));
  const overflowing = visit('/a');
  assert.ok(hitForPass.has(overflowing));
  hitForPass.delete(overflowing);
  hitForPass.add(overflowing);
  assert.ok(hitForPass.has(visit('/a')));
});

test('steady traffic keeps a mark alive, and an error shortens it at once', () => {
  let now = 1;
  const hitForPass = new HitForPass(() => now);
  const pass = (duration) => {
    const one = visit('/a');
    const marked = hitForPass.has(one);
    hitForPass.add(one, duration);
    return marked;
  };
  assert.equal(pass(100), false);
  for (now = 2; now < 500; now++) assert.equal(pass(100), true);
  pass(5);
  now += 5;
  assert.equal(hitForPass.has(visit('/a')), false);
});
