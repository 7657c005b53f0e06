import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { left } from '../../../support/rate-limit.ts';
import { eventually } from '../../../support/wait.ts';
import { answerTo, CHAT, DONE, delta, EVENTS, estimated, event, posting, startLlm, USAGE } from './providers.ts';

const BUDGET = 100_000_000;
const COUNT = event({ choices: [], usage: USAGE }) + DONE;

/** The client reads `opening` and hangs up. `upstream` is the backend's response, which is still open. */
async function leaveAfter(t, opening, { path = CHAT, body = { stream: true }, headers = EVENTS, ...hitsAddend }) {
  const { promise, resolve } = Promise.withResolvers();
  const handler = (request, response) => {
    if (request.method === 'GET') return response.end();
    response.writeHead(200, headers).write(opening);
    resolve(response);
  };
  const spec = { hitsAddend: hitsAddend.format ? hitsAddend : { llm: {}, ...hitsAddend } };
  const started = await startLlm(t, { spec, handler });
  const response = await started.open(path, posting(body));
  const { socket } = response;
  let seen = 0;
  for await (const chunk of response) {
    seen += chunk.length;
    if (seen < opening.length) continue;
    // After an orderly close the gateway waits a while, in case the client has only stopped sending.
    socket.resetAndDestroy();
    break;
  }
  const spent = async () => BUDGET - left(await started.send('/v1/models')).llm;
  return { ...started, spent, upstream: await promise };
}

describe('a client that leaves', { concurrency: true }, () => {
  test('early pays the reservation, and the backend is cut off', async (t) => {
    const body = { stream: true, max_tokens: 2000 };
    const { charged, upstream } = await leaveAfter(t, event(delta('Hi')), { body });
    await once(upstream, 'close');
    await charged(estimated(body) + 2000);
  });

  test('pays for the output that it saw, where that is more', async (t) => {
    const body = { stream: true, max_tokens: 1 };
    const { charged } = await leaveAfter(t, event(delta('word'.repeat(100))).repeat(3), { body, reserve: 10 });
    await charged(estimated(body) + 300);
  });

  test("pays Anthropic's count of the input, and the whole limit if it asked for thinking", async (t) => {
    const body = { stream: true, max_tokens: 3000, thinking: { type: 'enabled' } };
    const opening = answerTo('/v1/messages', body).slice(0, 3).join('');
    const { charged } = await leaveAfter(t, opening, { path: '/v1/messages', body, reserve: 10 });
    await charged(100 + 3000);
  });

  test("pays Gemini's running count with its thoughts", async (t) => {
    const path = '/v1beta/models/m:streamGenerateContent';
    const { charged } = await leaveAfter(t, answerTo(path)[0], { path, headers: {}, reserve: 10 });
    await charged(495);
  });

  test('just before the count pays for the reasoning in it', async (t) => {
    const { charged, spent, upstream } = await leaveAfter(t, event(delta('word'.repeat(10), 'stop')), { reserve: 1 });
    await eventually(async () => (await spent()) > 1);
    upstream.end(COUNT);
    await charged(500);
    assert.equal(await spent(), 500);
  });

  test('gets nothing back from a count that comes later', async (t) => {
    const { charged, spent, upstream } = await leaveAfter(t, event(delta('word'.repeat(900), 'stop')), { reserve: 1 });
    const estimate = await eventually(async () => (await spent()) > 900 && spent());
    upstream.end(COUNT);
    await charged(estimate);
  });

  test('after the count pays the count', async (t) => {
    const body = { stream: true, stream_options: { include_usage: true } };
    const { spent } = await leaveAfter(t, answerTo(CHAT, body).join(''), { body });
    await eventually(async () => assert.equal(await spent(), 500));
  });

  test('with the last announced byte of a compressed body pays the count', async (t) => {
    const data = Array.from({ length: 200_000 }, (_, i) => i);
    const opening = gzipSync(JSON.stringify({ data, usage: USAGE }));
    const headers = { 'Content-Encoding': 'gzip', 'Content-Length': opening.length };
    await (await leaveAfter(t, opening, { body: {}, headers })).charged(500);
  });

  test('before the head pays the count that follows', async (t) => {
    const held = [];
    const handler = (request, response) => (request.method === 'GET' ? response.end() : held.push(response));
    const { open, send, charged } = await startLlm(t, { spec: { hitsAddend: { llm: {}, reserve: 1 } }, handler });
    const client = new AbortController();
    const call = open(CHAT, { ...posting({ messages: ['Hi'] }), signal: client.signal });
    await eventually(() => held.length === 1);
    client.abort();
    await assert.rejects(call);
    await eventually(async () => left(await send('/v1/models')).llm < BUDGET - 1);
    held[0].end(JSON.stringify({ usage: USAGE }));
    await charged(500);
  });

  test('pays at least the reserve of %RESP_JSON% where chunks carry a zero or running count', async (t) => {
    const forms = [
      [EVENTS, 'usage', (chunks) => chunks.map(event).join('')],
      [{}, 'usage', (chunks) => chunks.map((chunk) => `${JSON.stringify(chunk)}\n`).join('')],
      [{}, '0.usage', (chunks) => JSON.stringify(chunks).slice(0, -1)],
    ];
    for (const [headers, path, spell] of forms) {
      for (const counts of [[0], [0, 0], [3], [3, 4]]) {
        for (const output of [delta('Hi'), { text: 'Hi' }]) {
          const opening = spell(counts.map((total_tokens) => ({ ...output, usage: { total_tokens } })));
          const format = `%RESP_JSON(${path}.total_tokens)%`;
          await (await leaveAfter(t, opening, { headers, format, reserve: 200 })).charged(200, opening);
        }
      }
    }
  });
});

test('a backend that gives no count, or zeros, costs at least the reservation', async (t) => {
  const endings = [DONE, event({ choices: [], usage: { total_tokens: 0 } }) + DONE];
  const handler = (_request, response) => response.writeHead(200, EVENTS).end(event(delta('Hi')) + endings.pop());
  const { post, charged } = await startLlm(t, { handler });
  const body = { stream: true, max_tokens: 700 };
  while (endings.length > 0) {
    await post(CHAT, body);
    await charged(estimated(body) + 700);
  }
});
