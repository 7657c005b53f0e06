import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startPods } from '../../../support/rate-limit.ts';
import { eventually } from '../../../support/wait.ts';
import { anyProvider, withJson } from './other-providers.ts';
import { CHAT, estimated, posting, startLlm } from './providers.ts';

const STOP = { onExhausted: 'Stop', limit: { tokens: 1_000_000, resets: 'Month' } };

for (const store of ['memory', 'Redis']) {
  test(`${store}: parallel calls on all pods cannot pass a hard cap by their output`, async (t) => {
    const held = [];
    const handler = withJson((_request, response, { max_tokens }) =>
      held.push(() => response.end(JSON.stringify({ usage: { prompt_tokens: 1, completion_tokens: max_tokens } }))),
    );
    const hitsAddend = { llm: { prices: [{ model: '*', input: 5, output: 20 }] } };
    const { pod, spent } = await startPods(t, store, 2, { llm: { ...STOP, hitsAddend } }, { handler });
    const statuses = [];
    const call = async (_, i) => statuses.push((await pod(i).send(CHAT, posting({ max_tokens: 15_000 }))).status);
    const calls = Array.from({ length: 12 }, call);
    await eventually(() => held.length + statuses.length === 12);
    assert.equal(held.length, 4);
    for (const answer of held) answer();
    await Promise.all(calls);
    // Three have their whole limit, and the fourth what is left after four estimates of the input.
    await eventually(async () => assert.equal(await spent('llm', {}), 4 * 5 + 20 * (45_000 + 4995)));
  });
}

test("the limit is set or lowered in each API's own field", async (t) => {
  let seen: object;
  const handler = withJson((_request, response, asked) => {
    seen = asked;
    response.writeHead(500).end();
  });
  const { post } = await startLlm(t, { spec: { ...STOP, limit: { tokens: 1000, resets: 'Month' } }, handler });
  const gemini = '/v1beta/models/m:generateContent';
  for (const [path, body, expected] of [
    [CHAT, {}, (n) => ({ max_tokens: n })],
    [CHAT, { max_tokens: 50 }, () => ({ max_tokens: 50 })],
    [CHAT, { max_tokens: null }, (n) => ({ max_tokens: n })],
    [CHAT, { max_completion_tokens: 1e9, n: 4 }, (n) => ({ max_tokens: n >> 2, max_completion_tokens: n >> 2, n: 4 })],
    [CHAT, { max_completion_tokens: 5 }, () => ({ max_tokens: 5, max_completion_tokens: 5 })],
    [CHAT, { max_tokens: 5, n_predict: -1 }, () => ({ max_tokens: 5, n_predict: 5 })],
    ['/v1/responses', { max_output_tokens: '99999' }, (n) => ({ max_output_tokens: n })],
    ['/v1/messages', { max_tokens: -1 }, (n) => ({ max_tokens: n })],
    [gemini, {}, (n) => ({ generationConfig: { maxOutputTokens: n } })],
    [gemini, { generation_config: { seed: 1 } }, (n) => ({ generation_config: { seed: 1, maxOutputTokens: n } })],
    ['/v1beta/interactions', {}, (n) => ({ generation_config: { max_output_tokens: n } })],
    ['/model/m/converse', { inferenceConfig: {} }, (n) => ({ inferenceConfig: { maxTokens: n } })],
    ['/model/m/invoke', { max_gen_len: 5000 }, (n) => ({ max_gen_len: n })],
    ['/api/chat', { options: { num_predict: -1 } }, (n) => ({ options: { num_predict: n } })],
  ]) {
    await post(path, body);
    assert.deepEqual(seen, expected(1000 - estimated(body)), `${path} ${JSON.stringify(body)}`);
  }
  assert.equal((await post('/v1/messages', { max_tokens: 3000, thinking: { budget_tokens: 2000 } })).status, 429);
  assert.match((await post('/completion', {})).headers['proxy-status'], /llm_uncapped/);
});

test('another spelling of the limit is used only where the backend suggests it', async (t) => {
  const seen = [];
  const handler = withJson((_request, response, { complaint, ...asked }) => {
    seen.push(asked);
    response.writeHead(asked.max_tokens ? 400 : 200).end(JSON.stringify({ error: { message: complaint } }));
  });
  const { post } = await startLlm(t, { spec: STOP, handler });
  assert.equal((await post(CHAT, { complaint: 'max_tokens is too large' })).status, 400);
  assert.equal((await post(CHAT, { complaint: 'Use max_completion_tokens' })).status, 200);
  assert.deepEqual(seen, [{ max_tokens: 4096 }, { max_tokens: 4096 }, { max_completion_tokens: 4096 }]);
});

test('a backend that refuses both spellings together gets only the one that the client sent', async (t) => {
  const seen = [];
  const message = "Setting 'max_tokens' and 'max_completion_tokens' at the same time is not supported.";
  const handler = withJson((_request, response, asked) => {
    seen.push(Object.keys(asked).length);
    response.writeHead(asked.max_tokens ? 400 : 200).end(JSON.stringify({ message }));
  });
  const { post } = await startLlm(t, { spec: STOP, handler });
  for (let i = 0; i < 2; i++) assert.equal((await post(CHAT, { model: 'm', max_completion_tokens: 50 })).status, 200);
  assert.deepEqual(seen, [3, 2, 2]);
});

test('embeddings need no limit', async (t) => {
  const { post, charged } = await startLlm(t, { spec: STOP, handler: anyProvider });
  await post('/v1/embeddings', { input: 'Hi' });
  await charged(100);
});
