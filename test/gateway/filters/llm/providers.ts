// Backends that answer as the providers do, and a gateway in front of them.
import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { daily, startLimited } from '../../../support/rate-limit.ts';
import { eventually } from '../../../support/wait.ts';

export const CHAT = '/v1/chat/completions';
export const EVENTS = { 'Content-Type': 'text/event-stream' };
export const DONE = 'data: [DONE]\n\n';
export const event = (data) => `${data.type ? `event: ${data.type}\n` : ''}data: ${JSON.stringify(data)}\n\n`;
export const delta = (content, finish_reason = null) => ({
  choices: [{ index: 0, delta: { content }, finish_reason }],
});
/** What the gateway takes a request's input to be before it is counted. */
export const estimated = (body) => Math.ceil(JSON.stringify(body).length / 4);

// Every provider reports 100 tokens of input, of which 40 were cached, and 400 of output.
export const USAGE = {
  prompt_tokens: 100,
  completion_tokens: 400,
  total_tokens: 500,
  prompt_tokens_details: { cached_tokens: 40 },
  completion_tokens_details: { reasoning_tokens: 390 },
};

function openai({ model, stream, stream_options }, piece, whole) {
  if (!stream) return { model, choices: [{ index: 0, ...whole, finish_reason: 'stop' }], usage: USAGE };
  const chunks = [piece('Hel', null), piece('lo', 'stop')].map((chunk) => ({ model, ...chunk }));
  if (stream_options?.include_usage !== true) return [...chunks.map(event), DONE];
  const counted = [...chunks.map((chunk) => ({ ...chunk, usage: null })), { model, choices: [], usage: USAGE }];
  return [...counted.map(event), DONE];
}

function responses({ model, stream }) {
  const usage = {
    input_tokens: 100,
    input_tokens_details: { cached_tokens: 40 },
    output_tokens: 400,
    total_tokens: 500,
  };
  const output = [{ type: 'message', role: 'assistant', content: [{ type: 'output_text', text: 'Hello' }] }];
  const response = { id: 'resp_1', object: 'response', model, error: null, output, usage };
  if (!stream) return response;
  return [
    { type: 'response.created', response: { ...response, output: [], usage: null } },
    { type: 'response.output_text.delta', delta: 'Hello' },
    { type: 'response.output_text.done', text: 'Hello' },
    { type: 'response.completed', response },
  ].map(event);
}

function anthropic({ model, stream }) {
  const usage = { input_tokens: 50, cache_read_input_tokens: 40, cache_creation_input_tokens: 10, output_tokens: 400 };
  const message = { type: 'message', role: 'assistant', model, content: [{ type: 'text', text: 'Hello' }], usage };
  if (!stream) return { ...message, stop_reason: 'end_turn' };
  return [
    { type: 'message_start', message: { ...message, content: [], usage: { ...usage, output_tokens: 1 } } },
    { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
    { type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text: 'Hello' } },
    { type: 'content_block_stop', index: 0 },
    { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { input_tokens: null, output_tokens: 400 } },
    { type: 'message_stop' },
  ].map(event);
}

function gemini(url) {
  const chunk = (text, candidatesTokenCount, finishReason) => ({
    candidates: [{ content: { role: 'model', parts: [{ text }] }, finishReason }],
    usageMetadata: {
      promptTokenCount: 100,
      cachedContentTokenCount: 40,
      thoughtsTokenCount: 390,
      candidatesTokenCount,
      totalTokenCount: 490 + candidatesTokenCount,
    },
    modelVersion: /models\/(.*):/.exec(url)[1],
  });
  if (url.includes(':generateContent')) return chunk('Hello', 10, 'STOP');
  const chunks = [chunk('Hel', 5), chunk('lo', 10, 'STOP')];
  if (url.includes('alt=sse')) return chunks.map((each) => `data: ${JSON.stringify(each)}\r\n\r\n`);
  return [`[${JSON.stringify(chunks[0], null, 2)}`, `,\r\n${JSON.stringify(chunks[1], null, 2)}`, ']'];
}

/** A document, or the pieces of a stream. */
export function answerTo(url, asked) {
  if (url.includes('/chat/')) return openai(asked, delta, { message: { role: 'assistant', content: 'Hello' } });
  if (url.includes('/completions'))
    return openai(asked, (text, finish_reason) => ({ choices: [{ text, finish_reason }] }), { text: 'Hello' });
  if (url.includes('/embeddings'))
    return { model: asked.model, data: [{ embedding: [0.5] }], usage: { prompt_tokens: 100, total_tokens: 100 } };
  if (url.includes('/responses')) return responses(asked);
  return url.includes('/messages') ? anthropic(asked) : gemini(url);
}

export function provider({ gzip = false, bodies = [] } = {}) {
  return async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (body === undefined) return;
    bodies.push(body);
    let answer: unknown;
    try {
      answer = answerTo(request.url, JSON.parse(body.toString() || '{}'));
    } catch {
      return response.writeHead(422).end();
    }
    const pieces = Array.isArray(answer) ? answer : [JSON.stringify(answer)];
    response.setHeader('Content-Type', /^[[{]/.test(pieces[0]) ? 'application/json' : 'text/event-stream');
    if (gzip && request.headers['accept-encoding']?.includes('gzip'))
      return response.setHeader('Content-Encoding', 'gzip').end(gzipSync(pieces.join('')));
    for (const piece of pieces.slice(0, -1)) response.write(piece);
    response.end(pieces.at(-1));
  };
}

export function posting(body, headers = {}) {
  const isRaw = typeof body === 'string' || Buffer.isBuffer(body) || body.pipe;
  return { method: 'POST', headers, body: isRaw ? body : JSON.stringify(body) };
}

/** `charged` waits until the final costs have grown by that much since it was last called. */
export function metered(started) {
  let before = 0;
  const total = () => started.metric('hopgate_rate_limit_tokens_total', { descriptor: 'default/llm' });
  return {
    ...started,
    total,
    post: (path, body, headers) => started.send(path, posting(body, headers)),
    async charged(expected, message) {
      await eventually(() => assert.equal(total() - before, expected, message), { timeout: 15_000 });
      before = total();
    },
  };
}

/** The descriptor `llm`, changed by `spec`, beside the descriptors `others`. */
export async function startLlm(t, { spec, others, gzip, ...options } = {}) {
  const bodies = [];
  const llm = { limit: daily(100_000_000), hitsAddend: { llm: {} }, ...spec };
  const started = await startLimited(t, { llm, ...others }, { handler: provider({ gzip, bodies }), ...options });
  return { ...metered(started), bodies };
}
