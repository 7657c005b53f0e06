import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sumOf } from '../../../../gateway/filters/llm/counts.ts';
import { UsageReader } from '../../../../gateway/filters/llm/usage-reader.ts';
import { DONE, delta, EVENTS, event, startLlm } from './providers.ts';

const opening = (id, input_tokens, more = {}) =>
  event({ type: 'message_start', message: { id, usage: { input_tokens, output_tokens: 1 }, ...more } });
const TEXT = event({ type: 'content_block_delta', delta: { type: 'text_delta', text: 'Hello' } });
const closing = (output_tokens) =>
  event({ type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens } });
const STOP = event({ type: 'message_stop' });

/** Each gives one whole message with those counts. */
const MESSAGES = {
  anthropic: (input, output) => opening(`msg_${input}`, input) + TEXT + closing(output) + STOP,
  'anthropic, under one id': (input, output) => opening('msg', input) + TEXT + closing(output) + STOP,
  'anthropic, with no stop': (input, output) => opening('msg', input) + TEXT + closing(output),
  'anthropic, with no text': (input, output) => opening('msg', input) + closing(output) + STOP,
  chat: (prompt_tokens, completion_tokens) =>
    event(delta('Hello', 'stop')) + event({ choices: [], usage: { prompt_tokens, completion_tokens } }) + DONE,
  responses: (input_tokens, output_tokens) =>
    event({ type: 'response.created', response: { usage: null } }) +
    event({ type: 'response.completed', response: { usage: { input_tokens, output_tokens } } }),
  converse: (inputTokens, outputTokens) =>
    [{ delta: { text: 'Hello' } }, { stopReason: 'end_turn' }, { usage: { inputTokens, outputTokens } }]
      .map(event)
      .join(''),
  ollama: (prompt_eval_count, eval_count) =>
    `${JSON.stringify({ response: 'Hello', done_reason: 'stop', prompt_eval_count, eval_count })}\n`,
};

function read(text, size = Infinity) {
  const [reader, bytes] = [new UsageReader(), Buffer.from(text)];
  for (let at = 0; at < bytes.length; at += size) reader.write(bytes.subarray(at, at + size));
  reader.end();
  const { input, output } = sumOf(reader.report.parts);
  return { input, output, isExact: reader.hasWholeCount && !reader.report.isDamaged };
}

for (const [name, message] of Object.entries(MESSAGES)) {
  test(`the messages of one stream add up: ${name}`, () => {
    for (const size of [1, 50, Infinity]) {
      const text = message(1000, 400) + message(20, 7) + message(300, 50);
      assert.deepEqual(read(text, size), { input: 1320, output: 457, isExact: true });
    }
    assert.deepEqual(read(message(3, 2).repeat(2500)), { input: 7500, output: 5000, isExact: true });
  });
}

test('a message that breaks off keeps its counts, and a repeated opening counts once', () => {
  const rest = TEXT + closing(7) + STOP;
  assert.deepEqual(read(opening('a', 900) + TEXT + opening('b', 20) + rest), { input: 920, output: 8, isExact: false });
  assert.deepEqual(read(opening('a', 900) + rest + opening('b', 20) + TEXT), { input: 920, output: 8, isExact: false });
  assert.deepEqual(read(opening('a', 900) + opening('a', 900) + rest), { input: 900, output: 7, isExact: true });
});

test("an earlier message's model and tier are paid for", async (t) => {
  const prices = [
    { model: 'small', input: 1, output: 1, tiers: { priority: 3 } },
    { model: 'large', input: 10, output: 10 },
  ];
  const small = opening('b', 20, { model: 'small' }) + TEXT + closing(7) + STOP;
  const firsts = [{ model: 'large' }, { model: 'small', usage: { input_tokens: 100, service_tier: 'priority' } }];
  const handler = (request, response) =>
    request.resume().on('end', () => {
      response.writeHead(200, EVENTS).end(opening('a', 100, firsts.shift()) + TEXT + closing(400) + STOP + small);
    });
  const { post, charged } = await startLlm(t, { spec: { hitsAddend: { llm: { prices } } }, handler });
  for (const cost of [527 * 10, 500 * 3 + 27]) {
    await post('/v1/messages', { model: 'small', stream: true, max_tokens: 400 });
    await charged(cost);
  }
});
