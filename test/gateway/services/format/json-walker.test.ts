import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { chunksOf } from '../../../../gateway/engine/body.ts';
import { HeaderList } from '../../../../gateway/engine/headers.ts';
import { JsonWalker } from '../../../../gateway/services/format/json-walker.ts';
import { editBody } from '../../../../gateway/services/format/request-body.ts';
import { HeldBody } from '../../../../gateway/services/memory/held-body.ts';

const RUNS = { seed: 16, numRuns: 300 };
const sizes = fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1 });
const values = fc.oneof(fc.jsonValue({ maxDepth: 3, stringUnit: 'binary' }), fc.jsonValue({ maxDepth: 3 }));
const documents = fc
  .tuple(fc.oneof(fc.array(values), fc.dictionary(fc.string(), values)), fc.constantFrom('', '\t', '\r\n '))
  .map(([value, indent]) => Buffer.from(JSON.stringify(value, null, indent)));

function cut(bytes, steps) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length)
    chunks.push(bytes.subarray(at, at + steps[chunks.length % steps.length]));
  return chunks;
}

/** Each value with its path, and a container after its members. */
function* valuesIn(value, path = []) {
  if (typeof value === 'object' && value !== null) {
    for (const [key, member] of Object.entries(value))
      yield* valuesIn(member, [...path, Array.isArray(value) ? Number(key) : key]);
  }
  yield [path, value];
}

test('the walker shows what JSON.parse reads, and where it stands, under any chunking', () => {
  const property = fc.property(documents, sizes, (bytes, steps) => {
    const seen = [];
    const walker = new JsonWalker(({ path, type, start, end }) => {
      const value = JSON.parse(bytes.toString('utf8', start, end));
      if (type === 'string') assert.equal(walker.text(), value);
      if (type === 'literal') assert.equal(JSON.parse(walker.text()), value);
      seen.push([[...path], value]);
    });
    for (const chunk of cut(bytes, steps)) walker.write(chunk);
    assert.deepEqual([walker.complete, walker.documents], [true, 1]);
    assert.deepEqual(seen, [...valuesIn(JSON.parse(bytes))]);
  });
  fc.assert(property, RUNS);
});

test('the walker takes a run of tokens for one document exactly when JSON.parse does', () => {
  const tokens = fc.array(fc.constantFrom('{', '}', '[', ']', ',', ':', '"a"', '"a":', '1 '), { maxLength: 6 });
  const property = fc.property(fc.constantFrom('{}', '[]'), tokens, sizes, ([open, close], inner, steps) => {
    const text = open + inner.join('') + close;
    const walker = new JsonWalker(() => {});
    for (const chunk of cut(Buffer.from(text), steps)) walker.write(chunk);
    if (walker.complete && walker.documents === 1) JSON.parse(text);
    else assert.throws(() => JSON.parse(text));
  });
  fc.assert(property, { ...RUNS, numRuns: 3000 });
});

test('editBody replaces a range of any body, and keeps its length true', async () => {
  const forms = fc.constantFrom('buffer', 'held');
  const bodies = fc.uint8Array({ minLength: 1, maxLength: 60 }).map((bytes) => Buffer.from(bytes));
  const inputs = [bodies, sizes, fc.nat(), fc.nat(), fc.string({ unit: 'grapheme' }), forms];
  const property = fc.asyncProperty(...inputs, async (bytes, steps, a, b, text, form) => {
    const [start, end] = [a % (bytes.length + 1), b % (bytes.length + 1)].sort((x, y) => x - y);
    const body = form === 'buffer' ? bytes : new HeldBody(cut(bytes, steps), undefined);
    const request = { body, headers: HeaderList.from({ 'Content-Digest': 'stale' }) };
    editBody(request, [{ start, end, text }]);
    const expected = Buffer.concat([bytes.subarray(0, start), Buffer.from(text), bytes.subarray(end)]);
    assert.equal(request.body.length, expected.length);
    assert.deepEqual(Buffer.concat(await Array.fromAsync(chunksOf(request.body))), expected);
    assert.equal(request.headers.has('content-digest'), false);
  });
  await fc.assert(property, RUNS);
});

test('a long string ends where JSON.parse says, wherever its quotes and backslashes meet the end of a write', () => {
  const text = fc.array(fc.constantFrom('"', '\\', '\\\\"', 'x'.repeat(31), 'y'), { maxLength: 40 });
  const steps = fc.array(fc.integer({ min: 1, max: 150 }), { minLength: 1 });
  const property = fc.property(fc.array(text, { maxLength: 4 }), steps, (texts, sizes) => {
    const strings = texts.map((pieces) => pieces.join(''));
    const bytes = Buffer.from(JSON.stringify(strings));
    const seen = [];
    const walker = new JsonWalker(() => walker.type === 'string' && seen.push(walker.text()));
    let at = 0;
    for (const { length } of cut(bytes, sizes)) {
      walker.write(bytes, at, at + length);
      at += length;
    }
    assert.deepEqual([seen, walker.documents], [strings, 1]);
  });
  fc.assert(property, { ...RUNS, numRuns: 2000 });
});
