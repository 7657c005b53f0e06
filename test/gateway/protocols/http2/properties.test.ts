import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { HeaderList } from '../../../../gateway/engine/headers.ts';
import { Code } from '../../../../gateway/protocols/http2/frames.ts';
import { HpackDecoder } from '../../../../gateway/protocols/http2/hpack/decoder.ts';
import { Encoder } from '../../../../gateway/protocols/http2/hpack/encoder.ts';
import { properties as ofBackends } from './backend-properties.ts';
import { properties } from './properties.ts';

for (const [name, property] of Object.entries({ ...properties, ...ofBackends })) {
  test(name, async () => {
    const tally = { accepted: 0, refused: 0 };
    await fc.assert(property(tally), { seed: 9113, numRuns: 300, includeErrorInReport: true });
    assert.ok(tally.accepted > 30, JSON.stringify(tally));
  });
}

function decode(hex) {
  const fields = [];
  const bytes = Buffer.from(hex, 'hex');
  new HpackDecoder().decode(bytes, 0, bytes.length, { take: ({ name, text }) => fields.push([name, text]) });
  return fields;
}

test('a header block that cannot be decoded names its fault', () => {
  const cases = {
    80: /entry that its table does not have/,
    be: /entry that its table does not have/,
    ffffffffffff00: /number .* too long/,
    ff: /ends inside a field/,
    '0405ab': /ends inside a string/,
    '3fe21f': /may have 4096 bytes/,
    8220: /only at the start/,
    // EOS; a whole byte of padding; padding with a zero in it.
    '0484ffffffff': /Huffman/,
    '04821fff': /Huffman/,
    '04811e': /Huffman/,
  };
  for (const [hex, message] of Object.entries(cases)) {
    assert.throws(() => decode(hex), { code: Code.compressionError, message }, hex);
  }
});

test('spaces and tabs around a value go, as in HTTP/1.1, and a no-break space stays', () => {
  assert.deepEqual(decode('0001780620a061a02009'), [['x', '\xa0a\xa0']]);
});

test('a repeated response header shrinks to a byte, but a cookie is never compressed', () => {
  const encoder = new Encoder();
  const twice = (fields) => [1, 2].map(() => encoder.encode(undefined, HeaderList.from(fields)).toString('hex'))[1];
  assert.equal(twice({ 'Content-Type': 'text/html' }), 'be');
  assert.equal(twice({ 'Set-Cookie': 'a' }), '1f280161');
});
