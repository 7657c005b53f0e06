// The answers of Bedrock, Ollama, Cohere and Gemini's Interactions. Each reports 100 tokens of input and 400 of output.
import { EventStreamCodec } from '@smithy/core/event-streams';
import { answerTo, event } from './providers.ts';

const codec = new EventStreamCodec(
  (bytes) => Buffer.from(bytes).toString(),
  (text) => Buffer.from(text),
);
const string = (value) => ({ type: 'string', value });

export function frame(type, payload) {
  const headers = { ':message-type': string('event'), ':event-type': string(type) };
  return Buffer.from(codec.encode({ headers, body: Buffer.from(JSON.stringify(payload)) }));
}

const json = (document, headers) => ({ type: 'application/json', pieces: [JSON.stringify(document)], headers });
const events = (list) => ({ type: 'text/event-stream', pieces: list.map(event) });
const frames = (pieces) => ({ type: 'application/vnd.amazon.eventstream', pieces });

function converse(url) {
  const usage = { inputTokens: 60, cacheReadInputTokens: 40, outputTokens: 400, totalTokens: 500 };
  const message = { role: 'assistant', content: [{ text: 'Hello' }] };
  if (!url.endsWith('stream')) return json({ output: { message }, stopReason: 'end_turn', usage });
  return frames([
    frame('contentBlockDelta', { contentBlockIndex: 0, delta: { text: 'Hello' } }),
    frame('messageStop', { stopReason: 'end_turn' }),
    frame('metadata', { usage }),
  ]);
}

function invoke(url) {
  const counts = { 'X-Amzn-Bedrock-Input-Token-Count': 100, 'X-Amzn-Bedrock-Output-Token-Count': 400 };
  if (!url.endsWith('stream')) return json({ generation: 'Hello' }, counts);
  const metrics = { 'amazon-bedrock-invocationMetrics': { inputTokenCount: 100, outputTokenCount: 400 } };
  const chunk = (data) => frame('chunk', { bytes: btoa(JSON.stringify(data)) });
  return frames([chunk({ generation: 'Hello' }), chunk({ generation: '', ...metrics })]);
}

function ollama({ model, stream }) {
  const message = { role: 'assistant', content: 'Hello' };
  const last = { model, done: true, done_reason: 'stop', prompt_eval_count: 100, eval_count: 400 };
  if (!stream) return json({ message, ...last });
  const lines = [{ model, message, done: false }, last];
  return { type: 'application/x-ndjson', pieces: lines.map((line) => `${JSON.stringify(line)}\n`) };
}

function cohere({ stream }) {
  const usage = {
    billed_units: { input_tokens: 100, output_tokens: 400 },
    tokens: { input_tokens: 600, output_tokens: 402 },
  };
  if (!stream) return json({ message: { content: [{ type: 'text', text: 'Hello' }] }, usage });
  return events([
    { type: 'content-delta', delta: { message: { content: { text: 'Hello' } } } },
    { type: 'message-end', delta: { finish_reason: 'COMPLETE', usage } },
  ]);
}

function interactions({ model, stream }) {
  const usage = { total_input_tokens: 100, total_output_tokens: 10, total_thought_tokens: 390, total_tokens: 500 };
  const interaction = { id: 'i', model, status: 'completed', usage };
  if (!stream) return json(interaction);
  return events([
    { event_type: 'step.delta', delta: { type: 'text', text: 'Hello' } },
    { event_type: 'interaction.completed', interaction },
  ]);
}

/** The Content-Type, the pieces and any further headers of any API's answer. */
export function anyAnswerTo(url, asked) {
  if (url.includes('/converse')) return converse(url);
  if (url.includes('/invoke')) return invoke(url);
  if (url === '/api/chat') return ollama(asked);
  if (url === '/v2/chat') return cohere(asked);
  if (url.endsWith('/interactions')) return interactions(asked);
  const answer = answerTo(url, asked);
  return Array.isArray(answer) ? { type: 'text/event-stream', pieces: answer } : json(answer);
}

export function respond(response, { type, pieces, headers }) {
  response.writeHead(200, { 'Content-Type': type, ...headers });
  for (const piece of pieces) response.write(piece);
  response.end();
}

/** `handler` is given the parsed body too. */
export function withJson(handler) {
  return async (request, response) => {
    const bytes = await request.toArray().catch(() => undefined);
    if (bytes !== undefined) handler(request, response, JSON.parse(Buffer.concat(bytes).toString() || '{}'));
  };
}

export const anyProvider = withJson((request, response, asked) => respond(response, anyAnswerTo(request.url, asked)));

/** A path and a body for each API, streamed and not. */
export const CALLS = [
  ...['/v1/chat/completions', '/v1/responses', '/v1/messages', '/api/chat', '/v2/chat', '/v1beta/interactions'].flatMap(
    (path) => [false, true].map((stream) => [path, { model: 'm', stream }]),
  ),
  ...['converse', 'converse-stream', 'invoke', 'invoke-with-response-stream'].map((end) => [`/model/m/${end}`, {}]),
  ...['generateContent', 'streamGenerateContent?alt=sse'].map((method) => [`/v1beta/models/m:${method}`, {}]),
];
