import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { streamFrom, toStream } from '../../../../gateway/engine/body.ts';
import { MemoryBody } from '../../../../gateway/filters/cache/memory/body.ts';
import { Fill } from '../../../../gateway/filters/cache/memory/fill.ts';
import { MemoryStore } from '../../../../gateway/filters/cache/memory/store.ts';

const CONTENT = createHash('shake128', { outputLength: 900_000 }).digest();
const sha256 = (bytes) => createHash('sha256').update(bytes).digest();

const scenarios = fc.record({
  size: fc.oneof(fc.nat(CONTENT.length), fc.constantFrom(0, 1, 65_536, 131_072, CONTENT.length)),
  chunks: fc
    .array(fc.constantFrom(1, 5000, 65_536, 150_000), { minLength: 1, maxLength: 3 })
    .map((sizes) => [...sizes, 30_000]),
  announced: fc.boolean(),
  truncated: fc.constantFrom(false, false, true),
  capacity: fc.constantFrom(0, 200_000, 5_000_000),
  limit: fc.constantFrom(100_000, 5_000_000),
  follower: fc.option(fc.nat(3), { nil: undefined }),
  readers: fc.array(
    fc.record({
      pause: fc.nat(4),
      leavesAfter: fc.constantFrom(Infinity, Infinity, 0, 2),
      from: fc.nat(3),
      to: fc.nat(3),
    }),
    { minLength: 1, maxLength: 4 },
  ),
});

/** What a reader got, and how it ended. */
async function drain(stream, { pause, leavesAfter = Infinity }) {
  const chunks = [];
  const result = (ending) => ({ ending, bytes: Buffer.concat(chunks) });
  while (chunks.length < leavesAfter) {
    for (let i = 0; i < pause; i++) await turn();
    const chunk = await stream.read().catch(() => undefined);
    if (!chunk) return result(chunk === null ? 'ended' : 'failed');
    chunks.push(chunk);
  }
  stream.cancel();
  return result('left');
}

test('at any pace, budget and limit, readers get the right bytes and the budget gets all back', async () => {
  let resumed = 0;
  const property = fc.asyncProperty(scenarios, async (scenario) => {
    const { size, announced, truncated, limit } = scenario;
    const content = CONTENT.subarray(0, size);
    const budget = new MemoryStore(scenario.capacity, Date.now, { value: 0 });
    function* source() {
      for (let sent = 0, i = 0; sent < size; i++) {
        const chunk = content.subarray(sent, sent + scenario.chunks[i % scenario.chunks.length]);
        sent += chunk.length;
        yield chunk;
      }
      if (truncated) throw new Error('Cut short');
    }
    function resume(offset, digest) {
      resumed++;
      assert.deepEqual(digest, sha256(content.subarray(0, offset)));
      return toStream(content.subarray(offset));
    }

    const body = new MemoryBody(budget, announced ? size : undefined);
    const fill = new Fill(body, streamFrom(source()), {
      budget,
      limit,
      keep: body.reserve(body.length ?? 0),
      now: Date.now,
      onResult() {},
    });
    const following = scenario.follower !== undefined && drain(fill.follow(), { pause: scenario.follower });
    const readings = scenario.readers.map(async (reader) => {
      const [from, to] = [reader.from, reader.to].map((quarters) => Math.floor((size * quarters) / 4));
      const [start, end] = announced && from < to ? [from, to] : [0, undefined];
      const { ending, bytes } = await drain(body.open(start, end, { resume }), reader);
      const wanted = content.subarray(start, end);
      assert.ok(bytes.equals(ending === 'ended' ? wanted : wanted.subarray(0, bytes.length)));
      assert.ok(ending !== 'failed' || truncated);
    });
    await Promise.all(readings);
    const followed = await following;
    if (followed && !truncated && size <= limit)
      assert.ok(followed.ending === 'ended' && followed.bytes.equals(content));
    if ((await fill.result) === 'complete') {
      assert.ok(!truncated && size <= Math.min(limit, scenario.capacity));
      assert.equal(budget.used, size);
      assert.ok((await drain(toStream(body.open(0, undefined, { resume })), { pause: 0 })).bytes.equals(content));
    }
    body.release();
    await turn();
    assert.equal(budget.used, 0);
  });
  await fc.assert(property, { seed: 9111, numRuns: 250 });
  assert.ok(resumed > 5);
});
