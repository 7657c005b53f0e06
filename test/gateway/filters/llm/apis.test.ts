import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { daily, left } from '../../../support/rate-limit.ts';
import { eventually } from '../../../support/wait.ts';
import { anyAnswerTo, anyProvider, CALLS, respond, withJson } from './other-providers.ts';
import { CHAT, EVENTS, estimated, event, startLlm, USAGE } from './providers.ts';

const priced = (...prices) => ({ hitsAddend: { llm: { prices } } });
/** Answers with the request's own `answer`. */
const echo = withJson((_request, response, { answer }) =>
  Array.isArray(answer)
    ? response.writeHead(200, EVENTS).end(answer.map(event).join(''))
    : response.end(JSON.stringify(answer)),
);

test('each API is charged its input and its output, streamed or not', async (t) => {
  const spec = priced({ model: '*', input: 1, output: 10 });
  const { post, charged } = await startLlm(t, { spec, handler: anyProvider });
  for (const [path, body] of CALLS) {
    await post(path, body);
    await charged(4100, `${path} ${body.stream}`);
  }
});

test("each of Anthropic's iterations is charged once, at its own model's price", async (t) => {
  const spec = priced({ model: 'small', input: 1, output: 4 }, { model: 'large', input: 5, output: 20 });
  const { post, charged } = await startLlm(t, { spec, handler: echo });
  const own = { input_tokens: 100, output_tokens: 10 };
  const more = { input_tokens: 100_000, output_tokens: 2000 };
  for (const [iterations, cost] of [
    [[{ type: 'message', ...own }], 140],
    [
      [
        { type: 'message', model: 'small', ...own },
        { type: 'advisor_message', model: 'large', ...more },
      ],
      540_140,
    ],
    [
      [
        { type: 'compaction', ...more },
        { type: 'message', ...own },
      ],
      108_140,
    ],
    [[{ type: 'not_invented_yet', ...more }], 108_140],
  ]) {
    const usage = { ...own, iterations };
    const start = { type: 'message_start', message: { model: 'small', usage: { ...own, output_tokens: 1 } } };
    for (const answer of [{ model: 'small', usage }, [start, { type: 'message_delta', usage }]]) {
      await post('/v1/messages', { model: 'small', max_tokens: 10, answer });
      await charged(cost, JSON.stringify(answer));
    }
  }
});

test('tiers and writes for an hour have their own prices, and a tier without one is refused', async (t) => {
  const row = { model: 'm', input: 1, cacheWrite: 1.25, output: 4, tiers: { priority: 2, flex: 0.5 } };
  const { post, charged } = await startLlm(t, { spec: priced(row), handler: echo });
  const written = { cache_creation_input_tokens: 300, cache_creation: { ephemeral_1h_input_tokens: 100 } };
  const cacheDetails = [{ ttl: '1h', inputTokens: 100 }];
  const usageMetadata = { promptTokenCount: 100, totalTokenCount: 500, trafficType: 'ON_DEMAND_PRIORITY' };
  for (const [path, service_tier, answer, cost] of [
    [CHAT, 'priority', { usage: USAGE }, 3400],
    [CHAT, 'priority', { service_tier: 'default', usage: USAGE }, 1700],
    [CHAT, 'auto', { service_tier: 'priority', usage: USAGE }, 3400],
    [CHAT, 'flex', { service_tier: 'flex', usage: USAGE }, 850],
    ['/v1/models/m:generateContent', undefined, { usageMetadata }, 3400],
    ['/v1/messages', undefined, { usage: { input_tokens: 0, output_tokens: 1, ...written } }, 454],
    [
      '/model/m/converse',
      undefined,
      { usage: { inputTokens: 0, outputTokens: 1, cacheWriteInputTokens: 300, cacheDetails } },
      454,
    ],
  ]) {
    await post(path, { model: 'm', service_tier, answer });
    await charged(cost, JSON.stringify(answer));
  }
  for (const [path, body, headers] of [
    [CHAT, { service_tier: 'scale' }],
    ['/v1/messages', { speed: 'fast' }],
    ['/model/m/invoke', {}, { 'X-Amzn-Bedrock-PerformanceConfig-Latency': 'optimized' }],
  ])
    assert.match((await post(path, { model: 'm', ...body }, headers)).headers['proxy-status'], /llm_tier_unpriced/);
});

test('what would be charged later is refused', async (t) => {
  const { post, send, backend } = await startLlm(t, { handler: echo });
  for (const [path, body = {}] of [
    ['/v1/responses', { background: true }],
    ['/v1/responses', { background: 'true', stream: true }],
    ['/v1beta/interactions', { background: 1 }],
    ['/v1/batches'],
    ['/v1/messages/batches'],
    ['/v1beta/models/m:batchGenerateContent'],
    ['/v1/threads/t/runs'],
    ['/async-invoke'],
  ])
    assert.match((await post(path, body)).headers['proxy-status'], /llm_deferred/, path);
  assert.equal(backend.requests.length, 0);
  assert.equal((await send('/v1/batches')).status, 200);
  assert.equal((await post('/v1/responses', { background: false })).status, 200);
});

test('counting tokens is free, and a recording costs its usage', async (t) => {
  const handler = (request, response) => {
    const usage = { type: 'tokens', input_tokens: 1200, output_tokens: 300, total_tokens: 1500 };
    const answer = request.url.includes('audio') ? { text: 'Hi', usage } : { input_tokens: 9 };
    request.resume().on('end', () => response.end(JSON.stringify(answer)));
  };
  const { post, charged } = await startLlm(t, { spec: { limit: daily(100_000) }, handler });
  const vertex = '/v1/projects/p/locations/l/publishers';
  for (const path of [`${vertex}/anthropic/models/count-tokens:rawPredict`, `${vertex}/google/models/m:computeTokens`])
    assert.equal(left(await post(path, { messages: ['x'.repeat(500_000)] })).llm, 100_000);
  const form = Buffer.concat([Buffer.from('--b\r\n\r\n'), Buffer.alloc(2 << 20, 7)]);
  await post('/v1/audio/transcriptions', form, { 'Content-Type': 'multipart/form-data; boundary=b' });
  await charged(1500);
});

test('a stream comes from a provider that refuses stream_options, which is then asked no more', async (t) => {
  const handler = withJson((request, response, asked) =>
    asked.stream_options || asked.bad
      ? response.writeHead(422).end(JSON.stringify({ detail: asked.bad ?? 'Unknown field: stream_options' }))
      : respond(response, anyAnswerTo(request.url, asked)),
  );
  const { post, charged, backend } = await startLlm(t, { handler });
  const body = { stream: true, max_tokens: 700, messages: ['x'.repeat(200_000)] };
  assert.equal((await post(CHAT, { ...body, bad: 'No such role' })).text, '{"detail":"No such role"}');
  for (const requests of [3, 4]) {
    assert.match((await post(CHAT, body)).text, /Hel.*\[DONE\]/s);
    assert.equal(backend.requests.length, requests);
    await charged(estimated(body) + 700);
  }
});

test('a metered call may take longer to begin than other requests', async (t) => {
  const handler = (request, response) => sleep(900).then(() => anyProvider(request, response));
  const { post, send } = await startLlm(t, { handler, limits: { responseTimeout: 100, idleTimeout: 400 } });
  assert.equal((await post(CHAT, {})).status, 200);
  assert.equal((await send('/v1/responses/r')).status, 504);
});

test('no damage to its usage, and no unknown framing, makes a call cheaper than its estimate', async (t) => {
  let answer: object;
  const handler = withJson((_request, response) => respond(response, answer));
  const { post, total, metric } = await startLlm(t, { handler });
  const COUNT = /"(\w*(?:tokens|Tokens|TokenCount|eval_count))":(\d+)/g;
  const every = (change) => (text) => text.replace(COUNT, change);
  const only = (keys, value) => every((all, key) => (keys.test(key) ? value(key) : all));
  const [INPUT, OUTPUT] = [/prompt|input/i, /completion|output|candidates|^eval|^total_?tokens?(?:count)?$/i];
  const values = ['-1', '0', 'null', '""', '"many"', '0.5', 'NaN', '[]', '{}', 'true'];
  const damage = fc.oneof(
    fc.tuple(fc.constantFrom(INPUT, OUTPUT, /./), fc.constantFrom(...values)).map(([keys, value]) => ({
      name: `${keys} ${value}`,
      change: only(keys, (key) => `"${key}":${value}`),
    })),
    fc.constantFrom(INPUT, OUTPUT).map((keys) => ({ name: `no ${keys}`, change: only(keys, () => '"other":1') })),
    fc.double({ min: 0, max: 0.999, noNaN: true }).map((part) => ({
      name: `cut at ${part}`,
      change: (text) => text.slice(0, Math.floor(text.length * part)),
    })),
    fc.constantFrom(
      { name: 'Base64', isUnknown: true, change: (text) => Buffer.from(text.repeat(40)).toString('base64') },
      { name: 'other keys', isUnknown: true, change: (text) => JSON.stringify({ said: text.repeat(40) }) },
      { name: 'other lines', isUnknown: true, change: (text) => `0:${JSON.stringify(text)}\n`.repeat(40) },
    ),
  );
  const inBody = CALLS.filter(([path]) => path !== '/model/m/invoke');
  const property = fc.asyncProperty(fc.constantFrom(...inBody), damage, async ([path, body], { change, isUnknown }) => {
    const { type, pieces } = anyAnswerTo(path, { ...body, stream_options: { include_usage: true } });
    const text = Buffer.concat(pieces.map((piece) => Buffer.from(piece))).toString('latin1');
    const damaged = Buffer.from(change(text), 'latin1');
    answer = { type, pieces: [damaged] };
    const [before, calls] = [total(), metric('hopgate_llm_calls_total')];
    await post(path, body);
    await eventually(() => metric('hopgate_llm_calls_total') > calls, { interval: 1 });
    const cost = total() - before;
    const estimate = estimated(body) + Math.max(1024, isUnknown ? damaged.length / 4 : 0);
    // Where the damage has spared a whole count, such as Cohere's second or Gemini's running one, that count stands.
    assert.ok(cost >= estimate || (!isUnknown && [500, 1002].includes(cost)), `${cost} for ${damaged}`);
  });
  await fc.assert(property, { seed: 32, numRuns: 600 });
});

test("the counts that other providers add to OpenAI's are charged", async (t) => {
  let answer: string;
  const handler = withJson((_request, response) => response.end(answer));
  const prices = [{ model: '*', input: 2, cachedInput: 1, cacheWrite: 3, output: 10 }];
  const { post, charged } = await startLlm(t, { spec: { hitsAddend: { llm: { prices }, reserve: 9000 } }, handler });
  const usage = { prompt_tokens: 100, completion_tokens: 10, total_tokens: 110 };
  const inChoice = { choices: [{ delta: { content: 'Hi' }, finish_reason: 'stop', usage }] };
  for (const [name, event, cost, n] of [
    ['Moonshot', inChoice, 300],
    ['Moonshot, for one choice of two', inChoice, 9000, 2],
    ['Mistral', { usage: { ...usage, num_cached_tokens: 50 } }, 250],
    ['Alibaba', { usage: { ...usage, prompt_tokens_details: { cache_creation_input_tokens: 50 } } }, 350],
    ['Perplexity', { usage: { ...usage, citation_tokens: 1000, reasoning_tokens: 5000 } }, 52_300],
    ['reasoning within the output', { usage: { ...usage, reasoning_tokens: 8 } }, 300],
  ]) {
    answer = `data: ${JSON.stringify(event)}\n\n`;
    await post('/v1/chat/completions', { stream: true, n });
    await charged(cost, name);
  }
});
