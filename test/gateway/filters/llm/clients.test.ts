import assert from 'node:assert/strict';
import { test } from 'node:test';
import Anthropic from '@anthropic-ai/sdk';
import { GoogleGenAI } from '@google/genai';
import OpenAI from 'openai';
import { startLlm } from './providers.ts';

const messages = [{ role: 'user', content: 'Hi' }];
const model = 'small-1';
const joined = async (stream, textOf) => (await Array.fromAsync(await stream, textOf)).join('');

for (const gzip of [false, true]) {
  const coding = gzip ? 'gzip' : 'plain';

  test(`openai, ${coding}: chat, completions, Responses and embeddings`, async (t) => {
    const { port, charged } = await startLlm(t, { gzip });
    const client = new OpenAI({ baseURL: `http://127.0.0.1:${port()}/v1`, apiKey: 'test', maxRetries: 0 });
    const { chat, completions, responses, embeddings } = client;
    const stream = true;
    const calls = [
      async () => (await chat.completions.create({ model, messages })).choices[0].message.content,
      // A chunk of usage that was not asked for would make these throw, as it has no choices.
      () => joined(chat.completions.create({ model, messages, stream }), (chunk) => chunk.choices[0].delta.content),
      () => joined(completions.create({ model, prompt: 'Hi', stream }), (chunk) => chunk.choices[0].text),
      async () => (await completions.create({ model, prompt: 'Hi' })).choices[0].text,
      async () => (await responses.create({ model, input: 'Hi' })).output_text,
      () => joined(responses.create({ model, input: 'Hi', stream }), (event) => event.delta),
    ];
    for (const call of calls) {
      assert.equal(await call(), 'Hello');
      await charged(500, String(call));
    }
    const asking = chat.completions.create({ model, messages, stream, stream_options: { include_usage: true } });
    assert.equal(await joined(asking, (chunk) => chunk.usage?.total_tokens), '500');
    await charged(500);

    assert.equal((await responses.retrieve('resp_1')).usage.total_tokens, 500);
    const { data } = await embeddings.create({ model, input: 'Hi', encoding_format: 'float' });
    assert.deepEqual(data[0].embedding, [0.5]);
    await charged(100);
  });

  test(`@anthropic-ai/sdk, ${coding}: Messages`, async (t) => {
    const { port, charged } = await startLlm(t, { gzip });
    const client = new Anthropic({ baseURL: `http://127.0.0.1:${port()}`, apiKey: 'test', maxRetries: 0 });
    const asked = { model, messages, max_tokens: 1000 };
    assert.equal((await client.messages.create(asked)).content[0].text, 'Hello');
    await charged(500);
    assert.equal(await client.messages.stream(asked).finalText(), 'Hello');
    await charged(500);
  });

  test(`@google/genai, ${coding}: a document, events, and the array that it does not ask for`, async (t) => {
    const { port, post, charged } = await startLlm(t, { gzip });
    const httpOptions = { baseUrl: `http://127.0.0.1:${port()}` };
    const { models } = new GoogleGenAI({ vertexai: false, apiKey: 'test', httpOptions });
    assert.equal((await models.generateContent({ model, contents: 'Hi' })).text, 'Hello');
    await charged(500);
    assert.equal(await joined(models.generateContentStream({ model, contents: 'Hi' }), ({ text }) => text), 'Hello');
    await charged(500);
    await post(`/v1beta/models/${model}:streamGenerateContent`, { contents: [] }, { 'Accept-Encoding': 'gzip' });
    await charged(500);
  });
}
