import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { textOf } from '../../../../gateway/services/format/json-string.ts';
import { JsonWalker } from '../../../../gateway/services/format/json-walker.ts';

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

test('a chunk that is longer than one search is walked whole', () => {
  for (let shift = 0; shift < 8; shift++) {
    const strings = ['x'.repeat(shift), '\\"\\\\"a'.repeat(9000), ...Array(9000).fill('"\\')];
    const lengths = [];
    const walker = new JsonWalker(({ type, start, end }) => type === 'string' && lengths.push(end - start));
    walker.write(Buffer.from(JSON.stringify(strings)));
    assert.deepEqual([lengths, walker.documents], [strings.map((text) => JSON.stringify(text).length), 1]);
  }
});

test('a string reads as JSON.parse reads it, or not at all, whatever was read before', () => {
  const pieces = ['a', 'n', 'é', '\\', '\\\\', '\\n', '\\"', '\\u00e9', '\\u00', '\\x', '\t'];
  const texts = fc.array(fc.constantFrom(...pieces), { maxLength: 4 }).map((some) => some.join(''));
  const property = fc.property(texts, (text) => {
    const bytes = Buffer.from(text);
    const read = textOf(bytes, 0, bytes.length);
    if (!text.includes('\\')) assert.equal(read, text);
    else if (read === undefined) assert.throws(() => JSON.parse(`"${text}"`));
    else assert.equal(read, JSON.parse(`"${text}"`));
  });
  fc.assert(property, { ...RUNS, numRuns: 5000 });
});
