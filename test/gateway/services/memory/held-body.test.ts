import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import fc from 'fast-check';
import { BodyCancelled, chunksOf } from '../../../../gateway/engine/body.ts';
import { HeaderList } from '../../../../gateway/engine/headers.ts';
import { editBody } from '../../../../gateway/services/format/request-body.ts';
import { held } from './held.ts';

const BLOCK = 32_768;
const BYTES = randomBytes(4 * BLOCK);
/** Offsets at and around the ends of blocks, and anywhere else. */
const offsets = fc.oneof(
  fc.nat(BYTES.length),
  fc.tuple(fc.nat(3), fc.integer({ min: -2, max: 2 })).map(([blocks, more]) => Math.abs(blocks * BLOCK + more)),
);
const piecesOf = (body) => Array.fromAsync(chunksOf(body));

test('editBody replaces a range of any body, and keeps its length true', async () => {
  const inputs = [offsets, offsets, offsets, offsets, fc.string({ unit: 'grapheme' }), fc.boolean()];
  const property = fc.asyncProperty(...inputs, async (a, b, c, cut, text, isHeld) => {
    const [start, end, size] = [a, b, c].sort((x, y) => x - y);
    const bytes = BYTES.subarray(0, size);
    const body = isHeld ? held(bytes.subarray(0, cut), bytes.subarray(cut)) : bytes;
    const request = { body, headers: HeaderList.from({ 'Content-Digest': 'stale' }) };
    editBody(request, [{ start, end, text }]);
    held(Buffer.alloc(size));
    const expected = Buffer.concat([bytes.subarray(0, start), Buffer.from(text), bytes.subarray(end)]);
    assert.equal(request.body.length, expected.length);
    assert.ok(Buffer.concat(await piecesOf(request.body)).equals(expected));
    assert.equal(request.headers.has('content-digest'), false);
  });
  await fc.assert(property, { seed: 16, numRuns: 300 });
});

test("a body's memory goes to the next only when no clone needs it, and no reader is left with a view of it", async () => {
  const memoryOf = (body) => new Set(body.chunks.map(({ buffer }) => buffer));
  const body = held(BYTES);
  const [memory, read, lent, dropped] = [memoryOf(body), body.clone(), body.clone(), body.clone()];
  for (const each of [body, dropped, dropped]) each.cancel();
  const given = await piecesOf(read);
  assert.ok(memoryOf(held(Buffer.alloc(BYTES.length))).isDisjointFrom(memory));

  const borrowed = [];
  assert.equal(await lent.read((chunk) => borrowed.push(Buffer.from(chunk)) > 0), null);
  assert.equal(memoryOf(held(Buffer.alloc(BYTES.length))).intersection(memory).size, 4);
  for (const pieces of [given, borrowed]) assert.ok(Buffer.concat(pieces).equals(BYTES));
  await assert.rejects(dropped.read(), BodyCancelled);
  assert.throws(() => body.clone(), BodyCancelled);
});
