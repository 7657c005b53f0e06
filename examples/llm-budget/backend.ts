// A stand-in for OpenAI's chat API and Anthropic's Messages API. Every prompt counts as 20 tokens, and every answer as
// many as `max_tokens` allows. Like a provider, it answers only to its own key.
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const WORDS = ['Hello', ' from', ' the', ' model.'];
const INPUT_TOKENS = 20;
const PROVIDER_KEY = 'provider-key';

interface Asked {
  model?: string;
  max_tokens?: number;
  stream?: boolean;
  stream_options?: { include_usage?: boolean };
}

/** One document, or the events of a stream. */
type Answer = object | string[];

function chat({ model, max_tokens = 100, stream, stream_options }: Asked): Answer {
  const usage = { prompt_tokens: INPUT_TOKENS, completion_tokens: max_tokens, total_tokens: INPUT_TOKENS + max_tokens };
  const common = { id: 'chatcmpl-1', object: stream ? 'chat.completion.chunk' : 'chat.completion', model };
  const message = { role: 'assistant', content: WORDS.join('') };
  if (!stream) return { ...common, choices: [{ index: 0, message, finish_reason: 'stop' }], usage };
  const chunks: object[] = [
    ...WORDS.map((content) => ({ index: 0, delta: { role: 'assistant', content }, finish_reason: null })),
    { index: 0, delta: {}, finish_reason: 'stop' },
  ].map((choice) => ({ ...common, choices: [choice] }));
  // As at OpenAI, a stream reports usage only when it is asked to.
  if (stream_options?.include_usage) chunks.push({ ...common, choices: [], usage });
  return [...chunks.map((chunk) => `data: ${JSON.stringify(chunk)}`), 'data: [DONE]'];
}

function messages({ model, max_tokens = 100, stream }: Asked): Answer {
  const common = { id: 'msg_1', type: 'message', role: 'assistant', model };
  const usage = { input_tokens: INPUT_TOKENS, output_tokens: max_tokens };
  if (!stream) return { ...common, content: [{ type: 'text', text: WORDS.join('') }], stop_reason: 'end_turn', usage };
  return [
    { type: 'message_start', message: { ...common, content: [], usage: { ...usage, output_tokens: 1 } } },
    { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
    ...WORDS.map((text) => ({ type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text } })),
    { type: 'content_block_stop', index: 0 },
    { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens: max_tokens } },
    { type: 'message_stop' },
  ].map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}`);
}

const APIS = new Map([
  ['/v1/chat/completions', chat],
  ['/v1/messages', messages],
]);

async function send(response: ServerResponse, status: number, answer: Answer): Promise<void> {
  if (!Array.isArray(answer)) {
    response.writeHead(status, { 'Content-Type': 'application/json' }).end(`${JSON.stringify(answer)}\n`);
    return;
  }
  response.writeHead(status, { 'Content-Type': 'text/event-stream' });
  for (const event of answer) {
    await sleep(50);
    response.write(`${event}\n\n`);
  }
  response.end();
}

const server = createServer(async (request, response) => {
  const api = APIS.get(request.url?.split('?')[0] ?? '');
  const asked = (await json(request).catch(() => null)) as Asked | null;
  if (request.headers.authorization !== `Bearer ${PROVIDER_KEY}`)
    return send(response, 401, { error: { message: "This is not the provider's key" } });
  if (api === undefined) return send(response, 404, { error: { message: `Try ${[...APIS.keys()].join(' or ')}` } });
  if (asked === null) return send(response, 400, { error: { message: 'The body must be JSON' } });
  return send(response, 200, api(asked));
});

server.listen(Number(process.env.PORT ?? 9001), process.env.HOST ?? '127.0.0.1', () => {
  console.log(`backend listens on port ${(server.address() as AddressInfo).port}`);
});
