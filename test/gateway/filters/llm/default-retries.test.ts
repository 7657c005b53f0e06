// The official clients as they come, with nothing set but an address and a key.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import Anthropic from '@anthropic-ai/sdk';
import { BedrockRuntimeClient, ConverseCommand, ConverseStreamCommand } from '@aws-sdk/client-bedrock-runtime';
import { GoogleGenAI } from '@google/genai';
import OpenAI from 'openai';
import { eventually } from '../../../support/wait.ts';
import { startSite } from './site.ts';

const messages = [{ role: 'user', content: 'Hi' }];
const joined = async (stream, textOf) => (await Array.fromAsync(await stream, textOf)).join('');

/** Each gives its two ways to call a model, and what its errors say of a spent budget and of an unknown model. */
const CLIENTS = {
  OpenAI(url, apiKey) {
    const { completions } = new OpenAI({ baseURL: `${url}/v1`, apiKey }).chat;
    return {
      plain: async (model) => (await completions.create({ model, messages })).choices[0].message.content,
      streamed: (model) =>
        joined(completions.create({ model, messages, stream: true }), (chunk) => chunk.choices[0].delta.content),
      spent: { status: 429, code: 'insufficient_quota' },
      unknown: { status: 404, code: 'model_not_found' },
    };
  },
  Anthropic(baseURL, apiKey) {
    const client = new Anthropic({ baseURL, apiKey, authToken: null }).messages;
    return {
      plain: async (model) => (await client.create({ model, messages, max_tokens: 1000 })).content[0].text,
      streamed: (model) => client.stream({ model, messages, max_tokens: 1000 }).finalText(),
      spent: { status: 429, message: /rate_limit_error/ },
      unknown: { status: 404, message: /not_found_error/ },
    };
  },
  Google(baseUrl, apiKey) {
    const { models } = new GoogleGenAI({ vertexai: false, apiKey, httpOptions: { baseUrl } });
    return {
      plain: async (model) => (await models.generateContent({ model, contents: 'Hi' })).text,
      streamed: (model) => joined(models.generateContentStream({ model, contents: 'Hi' }), ({ text }) => text),
      spent: { status: 429, message: /RESOURCE_EXHAUSTED/ },
      unknown: { status: 404, message: /NOT_FOUND/ },
    };
  },
  Bedrock(endpoint, token) {
    const auth = { token: { token }, authSchemePreference: ['httpBearerAuth'] };
    const client = new BedrockRuntimeClient({ endpoint, region: 'eu-west-1', defaultsMode: 'legacy', ...auth });
    const asking = (modelId) => ({ modelId, messages: [{ role: 'user', content: [{ text: 'Hi' }] }] });
    return {
      plain: async (model) => (await client.send(new ConverseCommand(asking(model)))).output.message.content[0].text,
      streamed: async (model) =>
        joined(
          (await client.send(new ConverseStreamCommand(asking(model)))).stream,
          (event) => event.contentBlockDelta?.delta.text,
        ),
      spent: { name: 'ServiceQuotaExceededException' },
      unknown: { name: 'ResourceNotFoundException' },
    };
  },
};

for (const [name, connect] of Object.entries(CLIENTS)) {
  describe(name, { concurrency: true }, () => {
    async function start(t, options) {
      const site = await startSite(t, options);
      return { ...site, client: connect(`http://127.0.0.1:${site.port()}`, 'search-key') };
    }

    test('is charged for what answered, streamed or not, also after a failover', async (t) => {
      const { client, primary, charged } = await start(t);
      for (const cost of [500, 1500]) {
        for (const call of [client.plain, client.streamed]) {
          assert.equal(await call('fast'), 'Hello');
          await charged(cost);
        }
        primary.fault = (response) => response.writeHead(429).end();
      }
      await assert.rejects(client.plain('slow'), client.unknown);
    });

    test('fails at once on a spent budget', async (t) => {
      const { client, primary, charged } = await start(t, {
        spec: { onExhausted: 'Stop', limit: { tokens: 500, resets: 'Month' } },
      });
      await client.plain('fast');
      await charged(500);
      for (const call of [client.plain, client.streamed]) await assert.rejects(call('fast'), client.spent);
      assert.equal(primary.calls.length, 1);
    });

    test('pays the reservation for each try that is timed out', async (t) => {
      const spec = { hitsAddend: { llm: {}, reserve: 700 } };
      const { client, primary, total, metric } = await start(t, { spec, rule: { timeouts: { request: '200ms' } } });
      primary.fault = () => {};
      await assert.rejects(client.plain('fast'), (error) => (error.status ?? error.$metadata.httpStatusCode) === 504);
      assert.ok(total() >= 700);
      await eventually(() => assert.equal(total(), 700 * metric('hopgate_requests_total')));
    });
  });
}
