import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { daily, left, tally } from '../../../support/rate-limit.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { CHAT, EVENTS, estimated, event, metered, provider, startLlm, USAGE } from './providers.ts';

const BUDGET = 100_000_000;

for (const store of ['memory', 'Redis']) {
  test(`${store}: fifty parallel streams of 500 tokens do not pass a budget of 1,000`, async (t) => {
    const redis = store === 'Redis' ? (await startRedis(t)).url : undefined;
    for (const [max_tokens, admitted] of [
      [490, 2],
      [undefined, 1],
    ]) {
      const held = [];
      const answer = provider();
      const handler = (...args) => (args[0].method === 'GET' ? answer(...args) : held.push(args));
      // A refill this slow adds no whole token while the test runs on Redis's clock.
      const spec = { limit: { tokens: 1, per: '24h', burst: 1000 }, entries: [{ key: 'run', value: `${admitted}` }] };
      const { post, send, charged } = await startLlm(t, { spec, handler, redis });
      const statuses = [];
      const call = async () => statuses.push((await post(CHAT, { stream: true, max_tokens })).status);
      const calls = Array.from({ length: 50 }, call);
      await eventually(() => held.length + statuses.length === 50);
      for (const args of held) answer(...args);
      await Promise.all(calls);
      assert.deepEqual(tally(statuses), { 200: admitted, 429: 50 - admitted });
      await charged(admitted * 500);
      assert.equal(left(await send('/v1/responses/resp_1')).llm, 1000 - admitted * 500);
    }
  });
}

test('the reservation is the prompt and the output limit of each choice', async (t) => {
  const { post, clock } = await startLlm(t);
  const data = 'A'.repeat(100_000);
  const part = (content) => ({ max_tokens: 1, messages: [{ content: [content] }] });
  async function reserved(path, body) {
    clock.now += 86_400_000;
    return BUDGET - left(await post(path, body)).llm;
  }
  for (const [path, body, output] of [
    [CHAT, {}, 1024],
    [CHAT, { max_tokens: -1 }, 1024],
    [CHAT, { max_output_tokens: 1 }, 1024],
    [CHAT, { max_tokens: 1, max_completion_tokens: 300, n: 3 }, 900],
    ['/v1/completions', { prompt: ['a', 'b'], max_tokens: 50 }, 100],
    ['/v1/responses', { max_output_tokens: 70 }, 70],
    ['/v1/embeddings', { input: 'Hi' }, 0],
    ['/v1beta/models/m:generateContent', { generationConfig: { maxOutputTokens: 20, candidateCount: 2 } }, 40],
    // Text is not taken for an image because of its key.
    ['/v1/messages', part({ source: { data, type: 'text' } }), 1],
    ['/v1/messages', part({ type: 'tool_use', input: { file_data: data } }), 1],
  ]) {
    assert.equal(await reserved(path, body), estimated(body) + output, JSON.stringify(body).slice(0, 99));
  }
  const image = await reserved('/v1/messages', part({ source: { data, type: 'base64' } }));
  assert.ok(image >= 1500 && image < 1550, `${image}`);
});

test('prices weigh each kind of token, and the dearest model that is named counts', async (t) => {
  const prices = [
    { model: 'small-*', input: 1, cachedInput: 0.25, cacheWrite: 2, output: 4 },
    { model: 'mid', input: 2, output: 8 },
    { model: 'large', input: 10, output: 40 },
  ];
  const answer = provider();
  const handler = (request, response) => {
    const model = request.headers['x-answer-as'];
    return model ? response.end(JSON.stringify({ model, usage: USAGE })) : answer(request, response);
  };
  const { post, charged } = await startLlm(t, { spec: { hitsAddend: { llm: { prices } } }, handler });
  const [small, mid, large] = [60 + 10 + 1600, 200 + 3200, 1000 + 16_000];
  for (const [path, model, cost, answersAs] of [
    [CHAT, 'small-1', small],
    ['/v1/responses', 'small-1', small],
    ['/v1/messages', 'small-1', 50 + 10 + 20 + 1600],
    ['/v1beta/models/small-1:generateContent', undefined, small],
    [CHAT, 'mid', mid],
    [CHAT, 'small-1', mid, 'mid'],
    [CHAT, 'mid', mid, 'small-1'],
    ['/openai/deployments/mid/chat/completions', 'small-1', mid],
    ['/v1beta/models/mid:generateContent', 'small-1', mid],
    [CHAT, 'unlisted', large],
    [CHAT, undefined, large],
  ]) {
    await post(path, { model }, answersAs && { 'X-Answer-As': answersAs });
    await charged(cost, `${path} ${model} ${answersAs}`);
  }
});

test('a stored response is free, even in debt, but a new call under its path is not', async (t) => {
  const { post, send, charged } = await startLlm(t, { spec: { limit: daily(900) } });
  assert.equal((await post(`${CHAT}/chatcmpl-1`, { metadata: {} })).status, 200);
  await post(`${CHAT}/chatcmpl-1`, { messages: [] });
  await charged(500);
  await post('/v1//Chat/completions/../../chat/%63ompletions/', { stream: true });
  await charged(500);
  assert.equal((await post(CHAT, {})).status, 429);
  for (const path of ['/v1/responses/resp_1', `${CHAT}/chatcmpl-1`]) assert.equal((await send(path)).status, 200);
  await charged(0);
});

test("a backend's error costs nothing", async (t) => {
  const faults = [
    ...[400, 429, 500, 503, 503].map((status) => (response) => response.writeHead(status).end('{"error":{}}')),
    (response) => response.writeHead(200, EVENTS).end(event({ type: 'error', error: { type: 'overloaded_error' } })),
    (response) => response.end(),
  ];
  const handler = (request, response) => request.resume().on('end', () => faults.shift()(response));
  const { post, send } = await startLlm(t, { spec: { limit: daily(1000) }, handler });
  while (faults.length > 1) await post(CHAT, { max_tokens: 900, stream: true });
  assert.equal(left(await send('/v1/models')).llm, 1000);
});

test('a hand-off is charged once, on whichever hops the descriptor is', async (t) => {
  const handOff = (request, response) =>
    request.resume().on('end', () => response.writeHead(307, { Location: CHAT }).end());
  const [app, model] = await Promise.all([startBackend(t, handOff), startBackend(t, provider())]);
  for (const routes of [['app', 'model'], ['model'], ['app']]) {
    const { post, charged } = metered(
      await startGateway(t, [
        gateway(),
        [service('app', app.port), route('app', { path: '/app' })],
        [service('model', model.port), route('model', { path: '/v1' })],
        policy('InternalRedirectPolicy', 'follow', 'app', { follow: { statusCodes: [307] } }),
        policy('RateLimitDescriptor', 'llm', routes, { limit: daily(BUDGET), hitsAddend: { llm: {} } }),
      ]),
    );
    for (const path of ['/app', `/app${CHAT}`]) {
      assert.match((await post(path, {})).text, /Hello/);
      await charged(500, `${routes} ${path}`);
      if (path === '/app' && !routes.includes('model')) continue;
      const { text } = await post(path, { stream: true });
      assert.match(text, /\[DONE\]/);
      assert.doesNotMatch(text, /total_tokens/);
      // Usage is asked for only on a hop that has the descriptor.
      const cost = routes.includes('model') ? 500 : estimated({ stream: true }) + 1024;
      await charged(cost, `${routes} ${path}, streamed`);
    }
  }
});
