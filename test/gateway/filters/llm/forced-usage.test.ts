import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import fc from 'fast-check';
import { UsageReader } from '../../../../gateway/filters/llm/usage-reader.ts';
import { UsageRemover } from '../../../../gateway/filters/llm/usage-remover.ts';
import { answerTo, CHAT, delta, EVENTS, event, startLlm } from './providers.ts';

const FULL = answerTo(CHAT, { stream: true, stream_options: { include_usage: true } });
const ASKED_FOR = FULL.toSpliced(-2, 1);

test('a stream reports usage however its options are spelled, and the client does not see it', async (t) => {
  const { post, charged, bodies } = await startLlm(t);
  const options = ['null', '{}', '{ }', '[1]', '"x"', '{"other":1}'];
  const values = ['false', 'null', '0', '"true"', '{"a":[]}'];
  const spellings = [
    ...options.map((each) => `"stream":true,"stream_options":${each}`),
    ...values.map((each) => `"stream_options": { "other": 1, "include_usage" : ${each} },"stream":true`),
    ...['true', '1', '"true"', '"false"', '[1]'].map((each) => `"stream":${each}`),
    '"\\u0073tream":true,"stream_options":{"include_\\u0075sage":false}',
    '"stream":true,"stream_options.include_usage":true',
  ];
  for (const spelling of spellings) {
    const body = ` {"user":"é😀",${spelling}}\n`;
    assert.equal((await post(CHAT, body)).text, ASKED_FOR.join(''), spelling);
    await charged(500, spelling);
    const sent = JSON.parse(body);
    const other = sent.stream_options?.other;
    assert.deepEqual(JSON.parse(bodies.at(-1)), {
      ...sent,
      stream_options: { ...(other && { other }), include_usage: true },
    });
  }
});

test('a request that needs no change reaches the backend byte for byte', async (t) => {
  const { post, charged, bodies } = await startLlm(t);
  const asking = '{ "stream":true, "stream_options":{"include_usage":true}, "seed":12345678901234567890 }';
  assert.equal((await post(CHAT, asking)).text, FULL.join(''));
  const plain = ['{"stream": false}', '{"stream":null}', '{}'];
  for (const body of plain) await post(CHAT, body);
  assert.deepEqual(bodies.map(String), [asking, ...plain]);
  await charged(4 * 500);
});

test('a body of megabytes is changed in one place, with or without a length', async (t) => {
  const { post, charged, bodies, backend, metric } = await startLlm(t);
  const body = JSON.stringify({
    messages: ['é'.repeat(3 << 20)],
    stream: true,
    stream_options: { include_usage: false },
  });
  for (const sent of [body, Readable.from([body.slice(0, -4), body.slice(-4)])]) {
    assert.equal((await post(CHAT, sent)).text, ASKED_FOR.join(''));
    assert.ok(String(bodies.at(-1)) === body.replace('false', 'true'));
    assert.equal(Number(backend.requests.at(-1).headers['content-length']), bodies.at(-1).length);
    await charged(500);
  }
  assert.equal(metric('hopgate_replay_bytes'), 0);
});

test('a stream with a Content-Length loses its usage and stays whole', async (t) => {
  for (const padding of ['', event(delta('x'.repeat(1 << 20)))]) {
    const crlf = (pieces) => (padding + pieces.join('')).replaceAll('\n', '\r\n');
    const handler = (_request, response) => response.setHeaders(new Headers(EVENTS)).end(crlf(FULL));
    const { post, charged } = await startLlm(t, { handler });
    assert.ok((await post(CHAT, { stream: true })).text === crlf(ASKED_FOR));
    await charged(500);
  }
});

test('exactly the event of usage is taken out, under any line ending and chunking', () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  const property = fc.property(fc.constantFrom('\n', '\r\n', '\r'), sizes, fc.string(), (ending, steps, text) => {
    const opening = [': ping\n\n', event({ choices: [], prompt_filter_results: [] }), event(delta(`${text}[DONE]`))];
    const spell = (pieces) => [...opening, ...pieces].join('').replaceAll('\n', ending);
    const bytes = Buffer.from(spell(FULL));
    const reader = new UsageReader();
    const remover = new UsageRemover(reader);
    const kept = [];
    for (let at = 0, i = 0; at < bytes.length; i++) {
      const from = at;
      at += steps[i % steps.length];
      kept.push(remover.write(bytes.subarray(from, at)));
    }
    reader.end();
    assert.equal(String(Buffer.concat([...kept, remover.end() ?? Buffer.alloc(0)])), spell(ASKED_FOR));
    assert.deepEqual([reader.report.reported.total, reader.isCounted, reader.finished], [500, true, true]);
  });
  fc.assert(property, { seed: 16, numRuns: 300 });
});
