import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { BodyCancelled, readUpTo, streamFrom } from '../../../gateway/engine/body.ts';
import { Cancellation } from '../../../gateway/engine/cancellation.ts';
import { ReplayableBody } from '../../../gateway/services/memory/replay.ts';

function replayable(chunks, limit, { budget = { limit: Infinity, used: 0 }, ...options } = {}) {
  const signal = new Cancellation();
  return { budget, signal, replay: new ReplayableBody(streamFrom(chunks, options), limit, signal, budget) };
}

test('wherever earlier readers stop, the last gets every byte, within the limit and the budget', async () => {
  const sizes = fc.array(fc.oneof(fc.nat(3), fc.nat(9000)), { maxLength: 12 });
  const stops = fc.array(fc.record({ reads: fc.nat(6), leavesOnePending: fc.boolean() }), { maxLength: 3 });
  async function holds(lengths, attempts, limit, room, announced) {
    let next = 0;
    const chunks = lengths.map((length) => Buffer.from(Array.from({ length }, () => next++ % 251)));
    const whole = Buffer.concat(chunks);
    const budget = { limit: room, used: 0 };
    const { replay } = replayable(chunks, limit, { budget, length: announced ? whole.length : undefined });

    let stream = replay.open();
    let got = [];
    for (const { reads, leavesOnePending } of attempts) {
      for (let i = 0; i < reads; i++) got.push((await stream.read()) ?? Buffer.alloc(0));
      assert.ok(budget.used <= Math.min(limit, room));
      if (replay.lost !== undefined) break;
      if (leavesOnePending) stream.read().catch(() => {});
      stream = replay.open();
      got = [];
    }
    if (whole.length <= limit && limit <= room) assert.equal(replay.lost, undefined);
    replay.release();
    got.push(await readUpTo({ ...stream, length: undefined }, Infinity));
    assert.ok(whole.equals(Buffer.concat(got)));
    assert.equal(budget.used, 0);
  }
  const property = fc.asyncProperty(sizes, stops, fc.nat(40_000), fc.nat(60_000), fc.boolean(), holds);
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test('an announced length reserves nothing, and a body is lost only when it is read past the limit', async () => {
  const small = replayable(['a'], 1e6, { length: 1e6 });
  await small.replay.open().read();
  assert.equal(small.budget.used, 4096);

  const large = replayable(['a', 'b'.repeat(10)], 10, { length: 11 });
  assert.equal(String(await large.replay.open().read()), 'a');
  assert.equal((await readUpTo(large.replay.open(), 11)).length, 11);
  assert.deepEqual([large.budget.used, large.replay.lost], [0, 'too_large']);
  assert.throws(() => large.replay.open(), /cannot be sent again/);
});

test('a reader pauses at the limit until the body is opened again or released', async () => {
  for (const ending of ['open', 'release']) {
    const { replay, budget } = replayable(['ab', 'cd', 'ef'], 3);
    const first = replay.open(600_000);
    await first.read();
    const paused = first.read();
    await new Promise(setImmediate);
    assert.equal(replay.lost, undefined);
    if (ending === 'open') {
      const second = replay.open();
      await assert.rejects(paused, BodyCancelled);
      assert.equal(String(await readUpTo(second, 6)), 'abcdef');
    } else {
      replay.release();
      assert.equal(`${await paused}${await readUpTo(first, 6)}`, 'cdef');
    }
    assert.equal(budget.used, 0);
  }
});

test('a body that was cut short fails its reader and is not replayed', async () => {
  function* failing() {
    yield 'a';
    throw new Error('reset');
  }
  const { replay, budget } = replayable(failing(), 10);
  await assert.rejects(readUpTo(replay.open(), 10), /reset/);
  assert.deepEqual([replay.lost, budget.used], ['cut_short', 0]);
});

test("a reader's cancel spares the source for a replay, and the signal does not", async () => {
  let cancelled = false;
  async function* stalling() {
    yield 'a';
    await new Promise(() => {});
  }
  const { replay, signal, budget } = replayable(stalling(), 10, { onCancel: () => (cancelled = true) });
  const first = replay.open();
  await first.read();
  const pending = first.read();
  first.cancel();
  await assert.rejects(pending, BodyCancelled);
  assert.equal(cancelled, false);

  const second = replay.open();
  assert.equal(String(await second.read()), 'a');
  signal.cancel();
  await assert.rejects(second.read(), BodyCancelled);
  assert.deepEqual([cancelled, budget.used], [true, 0]);
});
