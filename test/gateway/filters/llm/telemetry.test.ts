import assert from 'node:assert/strict';
import { test } from 'node:test';
import { eventually } from '../../../support/wait.ts';
import { startCollector } from '../../services/telemetry/collector.ts';
import { capture } from '../../services/telemetry/story.ts';
import { CHAT, DONE, delta, EVENTS, event, posting, startLlm, USAGE } from './providers.ts';

async function startObserved(t, options) {
  const [output, collector] = [capture(), await startCollector(t)];
  const telemetry = { output, env: {} };
  const started = await startLlm(t, { accessLog: true, otlp: collector.url, telemetry, ...options });
  async function reported() {
    await started.gateway.close(30_000);
    await eventually(() => output.lines().length === 1);
    return { line: JSON.parse(output.text).llm, attributes: (await collector.tree()).attributes };
  }
  return { ...started, reported };
}

test('the log line, the span and the metrics show the model and each count', async (t) => {
  const { post, metric, reported } = await startObserved(t);
  await post('/v1/messages', { model: 'small 1', stream: true });
  const { line, attributes } = await reported();
  const model = 'small_1';
  const counts = { input_tokens: 100, cached_input_tokens: 40, cache_write_tokens: 10, output_tokens: 400 };
  assert.deepEqual(line, { model, ...counts, estimated: false });
  assert.equal(attributes['gen_ai.response.model'], model);
  const about = ['provider.name', 'operation.name', 'request.model'].map((name) => attributes[`gen_ai.${name}`]);
  assert.deepEqual(about, ['anthropic', 'chat', model]);
  const names = ['input_tokens', 'cache_read.input_tokens', 'cache_write.input_tokens', 'output_tokens'];
  assert.deepEqual(
    names.map((name) => Number(attributes[`gen_ai.usage.${name}`])),
    Object.values(counts),
  );
  const types = ['input', 'cached_input', 'cache_write', 'output'];
  assert.deepEqual(
    types.map((type) => metric('hopgate_llm_tokens_total', { model, type })),
    [50, 40, 10, 400],
  );
  assert.equal(metric('hopgate_llm_calls_total', { model, usage: 'reported' }), 1);
});

test('a count that comes after the client has left is the one reported', async (t) => {
  const held = [];
  const handler = (_request, response) => {
    held.push(response);
    response.writeHead(200, EVENTS).write(event(delta('Hi', 'stop')));
  };
  const { open, metric, reported } = await startObserved(t, { handler });
  (await open(CHAT, posting({ stream: true }))).on('error', () => {}).socket.resetAndDestroy();
  await eventually(() => metric('hopgate_requests_total') === 1);
  held[0].end(event({ choices: [], usage: USAGE }) + DONE);
  await eventually(() => metric('hopgate_llm_calls_total') === 1);
  const { line, attributes } = await reported();
  assert.deepEqual([line.output_tokens, Number(attributes['gen_ai.usage.output_tokens'])], [400, 400]);
});

test('the names of models are bounded in number and length', async (t) => {
  const { post, charged, gateway } = await startLlm(t);
  for (let i = 0; i < 60; i++) await post(CHAT, { model: `${i}`.padEnd(500, 'x') });
  await charged(60 * 500);
  const labels = [...gateway.metrics.counters.get('hopgate_llm_calls_total').all.values()].map(
    ({ values }) => values[0],
  );
  assert.equal(labels.length, 51);
  assert.ok(labels.every((label) => label.length <= 128));
});
