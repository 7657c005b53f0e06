import assert from 'node:assert/strict';
import { test } from 'node:test';
import Anthropic from '@anthropic-ai/sdk';
import OpenAI from 'openai';
import { blocksOf, openShell } from '../../docs/guide.ts';
import { send } from '../../support/http.ts';
import { requireTool } from '../../support/tools.ts';
import { eventually } from '../../support/wait.ts';

test("llm-budget.md with llama.cpp as the provider: the ledger has the server's own counts", async (t) => {
  const [server, weights] = [requireTool('llama-server'), requireTool('smollm2.gguf')];
  const shell = await openShell(t, [8080, 9001, 9002, 6390]);
  const blocks = blocksOf('llm-budget.md').filter(({ section }) => /^[1-4]\./.test(section));
  for (const block of blocks.filter(({ file }) => file !== undefined)) await shell.follow(block);
  // With no prompt cache, the server's metrics count every token of input.
  const flags =
    '--alias large-1 --api-key provider-key --metrics --no-cache-prompt --threads 1 --ctx-size 4096 --parallel 1';
  const standIn = /^PORT=9001 .*&$/m;
  const { text } = blocks.find(({ language }) => language === 'sh');
  assert.match(text, standIn);
  const llama = `echo on port 0; exec '${server}' --model '${weights}' --host 127.0.0.1 --port 9001 ${flags} &`;
  await shell.follow({ language: 'sh', text: text.replace(standIn, llama) });
  const ask = (path) => send(shell.ports[9001], path, { headers: { authorization: 'Bearer provider-key' } });
  await eventually(async () => (await ask('/health')).status === 200, { timeout: 90_000 });

  const baseURL = `http://127.0.0.1:${shell.ports[8080]}`;
  const openAi = new OpenAI({ baseURL: `${baseURL}/v1`, apiKey: 'search-key' });
  const anthropic = new Anthropic({ baseURL, apiKey: 'search-key', authToken: null });
  const [model, input] = ['large-1', 'Count from one to fifty.'];
  const messages = [{ role: 'user', content: input }];
  for (const stream of [false, true]) {
    for (const call of [
      () => openAi.chat.completions.create({ model, messages, max_tokens: 12, stream }),
      () => openAi.responses.create({ model, input, max_output_tokens: 16, stream }),
      () => anthropic.messages.create({ model, messages, max_tokens: 12, stream }),
    ]) {
      const answer = await call();
      if (stream) await Array.fromAsync(answer);
    }
  }

  const metrics = (await ask('/metrics')).text;
  const count = (name) => Number(new RegExp(`^llamacpp:${name} (\\S+)`, 'm').exec(metrics)[1]);
  const [read, written] = [count('prompt_tokens_total'), count('tokens_predicted_total')];
  assert.ok(read > 100 && written >= 6, metrics);
  const month = new Date().toISOString().slice(0, 7);
  await eventually(async () => {
    const { buckets } = JSON.parse(
      await shell.run(`hopgate usage default/spend --period ${month} --json --admin 127.0.0.1:9901`),
    );
    assert.deepEqual(
      buckets.map(({ entries, spent }) => [entries.team, spent]),
      [['search', read * 5 + written * 20]],
    );
  });
  t.diagnostic(`${read} tokens read and ${written} written`);
});
