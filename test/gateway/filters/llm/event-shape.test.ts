import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { UsageReader } from '../../../../gateway/filters/llm/usage-reader.ts';
import { EventParser } from '../../../../gateway/services/format/event-parser.ts';

const PROVIDERS = {
  openAi: (text, n) =>
    `data: {"id":"c","model":"m","choices":[{"delta":{"content":"${text}"},"finish_reason":null}],"usage":null,"obfuscation":"${n}"}\n\n`,
  anthropic: (text, n) =>
    `event: content_block_delta\r\ndata: {"type":"content_block_delta","delta":{"text":"${text}"}${' '.repeat(n % 9)}}\r\n\r\n`,
  responses: (text, n) => `data: {"type":"response.output_text.delta","sequence_number":${n},"delta":"${text}"}\n\n`,
};
/** Events that look like those, and say more. */
const OTHERS = [
  (text) => `data: {"type":"response.output_text.done","text":"${text}"}\n\n`,
  (text) => `data: {"choices":[{"delta":{"content":"a"},"finish_reason":"${text}"}]}\n\n`,
  (text, n) => `data: {"text":"${text}","usageMetadata":{"candidatesTokenCount":${n}}}\n\n`,
  (text) => `data: {"text":"a\ndata: ${text}"}\n\n`,
  (text) => `data: {"text":"${text}"}{"text":"${text}"}\n\n`,
  (text) => `data: [{"text":"${text}"},{"text":"a"}]\n\n`,
  (text) => `data: {"text":"${text}"}\n\ndata: {"text":"b"}\n\n`,
  (text, n) => `data: {"text":"${text}","id":${n}\ndata: }\n\n`,
  (text) => `data: {"model":"${text}","text":"a"}\r\r`,
  () => 'data: {"choices":[],"usage":{"completion_tokens":7}}\n\n',
  () => ': ping\n\n',
];

/** What a reader knows after each piece, which it gets in chunks of `size`. */
function readings(pieces, size) {
  const reader = new UsageReader();
  let onlyUsage = 0;
  reader.onEvent = (_end, isOnlyUsage) => {
    onlyUsage += Number(isOnlyUsage);
  };
  return pieces.map((piece) => {
    const bytes = Buffer.from(piece);
    for (let at = 0; at < bytes.length; at += size) reader.write(bytes.subarray(at, at + size));
    const { report, model, outputTokens, isCounted, finished, failed } = reader;
    return { ...report.reported, model, outputTokens, isCounted, finished, failed, onlyUsage };
  });
}

test('whole events count the same as when they come byte by byte, and so never have a shape', () => {
  const words = ['', 'word', '\0', 'é', '\\"', '\\\\', '\\', '"', '\n', '} ', '","usage":{"total_tokens":3},"x":"'];
  const text = fc.array(fc.constantFrom(...words), { maxLength: 2 }).map((some) => some.join(''));
  const run = fc.tuple(
    fc.constantFrom(...Object.values(PROVIDERS), ...OTHERS),
    fc.array(fc.array(fc.tuple(text, fc.nat(120)), { minLength: 1, maxLength: 2 }), { maxLength: 5 }),
  );
  fc.assert(
    fc.property(fc.array(run, { maxLength: 4 }), (runs) => {
      const pieces = runs.flatMap(([event, chunks]) =>
        chunks.map((chunk) => chunk.map(([text, n]) => event(text, n)).join('')),
      );
      assert.deepEqual(readings(pieces, Infinity), readings(pieces, 1));
    }),
    { seed: 22, numRuns: 2000 },
  );
});

for (const [name, event] of Object.entries(PROVIDERS)) {
  test(`from the third on, the events of ${name} fit the shape of the second`, (t) => {
    const { mock } = t.mock.method(EventParser.prototype, 'write');
    const events = ['abcd', 'efgh', 'a \\"word', '', 'longer words'].map((text, n) => event(text, n * 7));
    assert.equal(readings(events, Infinity).at(-1).outputTokens, 7);
    assert.equal(mock.callCount(), 2);
  });
}

test('streams that share a shape count apart, also when more shapes have been seen than are kept', () => {
  const event = (model, text) => Buffer.from(PROVIDERS.openAi(text, 1).replace('"m"', `"${model}"`));
  const streams = Array.from({ length: 600 }, (_, i) => ({ reader: new UsageReader(), model: `m${i >> 1}`, i }));
  for (let turn = 0; turn < 5; turn++)
    for (const { reader, model, i } of streams) reader.write(event(model, 'abcd'.repeat(1 + (i % 2))));
  for (const { reader, model, i } of streams)
    assert.deepEqual([reader.model, reader.outputTokens], [model, i % 2 ? 10 : 5]);
});
