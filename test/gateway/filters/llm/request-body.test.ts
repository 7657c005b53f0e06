import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { brotliCompressSync, deflateSync, gzipSync, zstdCompressSync } from 'node:zlib';
import { MAX_READ_BYTES } from '../../../../gateway/services/format/request-body.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { H2C, startHttp2Backend } from '../../../support/http2.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { daily, left } from '../../../support/rate-limit.ts';
import { eventually } from '../../../support/wait.ts';
import { CHAT, posting, startLlm } from './providers.ts';

const HUGE = Buffer.from(JSON.stringify({ messages: ['x'.repeat(MAX_READ_BYTES)] }));
const KEEP = { Connection: 'keep-alive' };
const BY_MODEL = [{ key: 'model', format: '%REQ_JSON(model)%' }];
const UNREADABLE = [
  '{"stream":false,"stream":true}',
  '{"model":"a","\\u006dodel":"b"}',
  '{"model":"a","Model":"b"}',
  '{"ſtream":true}',
  '{"mo\\del":"a"}',
  '{"stream":true,"stream_options":{"include_usage":true},"stream_options":{}}',
  '{"stream":true,}',
  '{"stream":true',
  '{}{"stream":true}',
  '/**/{"stream":true}',
  'stream=true',
  Buffer.from('{"stream":true}', 'utf16le'),
].map((body) => [400, 'request_unreadable', body]);
const REFUSED = [
  ...UNREADABLE,
  [400, 'request_unreadable', '{}', { 'Content-Type': 'application/json; charset=utf-7' }],
  [415, 'request_coding_unknown', '{}', { 'Content-Encoding': 'compress' }],
  [400, 'bad_request', '{"not":"gzip"}', { 'Content-Encoding': 'gzip' }],
  [413, 'request_too_large', gzipSync(HUGE), { 'Content-Encoding': 'gzip' }],
];

test('a request that cannot be read for certain is refused with its cause', async (t) => {
  const { post, send, backend, metric } = await startLlm(t);
  const tooLong = [413, 'request_too_large', '{', { 'Content-Length': MAX_READ_BYTES + 1 }];
  for (const [status, cause, body, headers] of [...REFUSED, tooLong]) {
    const response = await post(CHAT, body, { ...KEEP, ...headers });
    assert.equal(response.status, status, String(body).slice(0, 99));
    assert.ok(response.headers['proxy-status'].includes(cause), response.headers['proxy-status']);
  }
  const upgrade = { Connection: 'Upgrade', Upgrade: 'websocket', 'Sec-WebSocket-Version': 13 };
  const headers = { ...upgrade, 'Sec-WebSocket-Key': 'dGhlIHNhbXBsZSBub25jZQ==' };
  assert.equal((await send('/v1/responses', { headers })).status, 426);
  assert.equal(backend.requests.length, 0);
  await eventually(() => metric('hopgate_replay_bytes') === 0);
});

test('a shadow descriptor passes each of those on unchanged, and counts the others', async (t) => {
  const { post, bodies, charged } = await startLlm(t, { spec: { shadow: true, entries: BY_MODEL } });
  await post(CHAT, { stream: true });
  await charged(500);
  for (const [, , body, headers] of REFUSED) {
    await post(CHAT, body, headers);
    assert.ok(bodies.pop()?.equals(Buffer.from(body)), String(body).slice(0, 99));
  }
  for (const body of [HUGE, Readable.from([HUGE])]) {
    assert.equal((await post(CHAT, body)).status, 200);
    assert.ok(bodies.pop().equals(HUGE));
  }
});

test('what only a shadow descriptor reads is not refused by another', async (t) => {
  const watching = { shadow: true, limit: daily(9), entries: [{ key: 'user', format: '%REQ_JSON(user)%' }] };
  const { post, charged, bodies } = await startLlm(t, { others: { watching } });
  assert.equal((await post(CHAT, '{"user":"a","user":"b","stream":true}')).status, 200);
  await charged(500);
  await post('/v1/files', HUGE);
  assert.ok(bodies.at(-1).equals(HUGE));
});

test('a compressed request is decoded, and costs what a plain one does', async (t) => {
  const { post, charged, backend } = await startLlm(t);
  const codings = { gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync, zstd: zstdCompressSync };
  for (const [coding, compress] of Object.entries(codings)) {
    const headers = { 'Content-Encoding': coding, 'Content-Type': 'application/json; charset=UTF-8' };
    assert.equal((await post(CHAT, compress('{"stream":true}'), headers)).status, 200);
    assert.equal(backend.requests.at(-1).headers['content-encoding'], undefined);
    await charged(500, coding);
  }
});

test('%REQ_JSON% keys buckets and overrides on the value, however it is spelled', async (t) => {
  const spec = {
    entries: [
      { ...BY_MODEL[0], onMissing: 'Deny' },
      { key: 'tier', format: '%REQ_JSON(metadata.tiers.0)%' },
    ],
    limit: daily(10),
    overrides: [{ entries: { model: 'large' }, limit: daily(1) }],
    hitsAddend: { number: 1 },
  };
  const { post } = await startLlm(t, { spec });
  for (const [body, status, remaining] of [
    ['{"model":"small"}', 200, 9],
    ['{"messages":[{"model":"other"}], "model" : "\\u0073mall"}', 200, 8],
    ['{"model":"small","metadata":{"tiers":[10]}}', 200, 9],
    ['{"model":"small","metadata":{"tiers":[1e1]}}', 200, 8],
    ['{"model":"large"}', 200, 0],
    ['{"model":"large"}', 429, 0],
    ['{"model":"small","model":"large"}', 400],
    ['{}', 400],
  ]) {
    const response = await post(CHAT, body);
    assert.deepEqual([response.status, left(response).llm], [status, remaining], body);
  }
});

for (const protocol of ['HTTP/1.1', 'h2c']) {
  test(`long prompts that share memory in turn each reach a slow backend as they were sent, over ${protocol}`, async (t) => {
    const handler = async (request, response) => {
      await once(request, 'readable');
      await setImmediate();
      response.end(hash('sha1', await buffer(request)));
    };
    const backend = await (protocol === 'h2c' ? startHttp2Backend : startBackend)(t, handler);
    const { send } = await startGateway(t, [
      gateway(),
      [service('model', backend.port, protocol === 'h2c' ? H2C : {}), route('model')],
      policy('RateLimitDescriptor', 'llm', 'model', { entries: BY_MODEL, limit: daily(1e9), hitsAddend: { llm: {} } }),
    ]);
    const client = async (_, i) => {
      for (const size of [3_000_000, 69_000, 300_000, 21_000]) {
        const body = JSON.stringify({ messages: [`"${i}`.repeat(size / 3)], model: 'small' });
        assert.equal((await send(CHAT, posting(body))).text, hash('sha1', body));
      }
    };
    await Promise.all(Array.from({ length: 8 }, client));
  });
}

test('a call with trailers reaches the backend whole, though two fields are added side by side', async (t) => {
  const handler = async (request, response) => response.end(await buffer(request));
  const { port } = await startLlm(t, { handler, spec: { onExhausted: 'Stop' } });
  const call = http.request({ host: '127.0.0.1', port: port(), method: 'POST', path: CHAT, agent: false });
  call.write('{"stream":true,"messages":["Hi"]}');
  call.addTrailers({ 'X-Sum': '1' });
  const [response] = await once(call.end(), 'response');
  const { max_tokens: cap, ...rest } = JSON.parse(await buffer(response));
  assert.ok(cap > 0);
  assert.deepEqual(rest, { stream_options: { include_usage: true }, stream: true, messages: ['Hi'] });
});
