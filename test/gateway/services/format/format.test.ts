import assert from 'node:assert/strict';
import { test } from 'node:test';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { chunksOf, streamFrom } from '../../../../gateway/engine/body.ts';
import { Exchange } from '../../../../gateway/engine/exchange.ts';
import { HeaderList } from '../../../../gateway/engine/headers.ts';
import { Request } from '../../../../gateway/engine/request.ts';
import { Response } from '../../../../gateway/engine/response.ts';
import { acceptOnlyReadableCodings, MAX_DECODED_BYTES } from '../../../../gateway/services/format/decoder.ts';
import { compileFormat } from '../../../../gateway/services/format/index.ts';
import { ResponseField, watchedField, watchField } from '../../../../gateway/services/format/response-field.ts';

const EVENTS = { 'content-type': 'text/event-stream; charset=utf-8' };

function newRequest(headers = []) {
  const exchange = new Exchange({ address: '192.0.2.7', port: 80, tls: undefined }, 'HTTP/1.1');
  return new Request(exchange, 'GET', 'a.test', '/p', '?q=1', HeaderList.from(headers), undefined);
}

async function scan(body, { path = 'usage.total', headers = {}, size = 1 } = {}) {
  const field = new ResponseField(new Response(200, HeaderList.from(headers)), path);
  const bytes = Buffer.from(body);
  for (let at = 0; at < bytes.length; at += size) await field.write(bytes.subarray(at, at + size));
  await field.end();
  return field;
}

test('operators read the request, the response and the exchange', () => {
  const request = newRequest([
    ['X-Tenant', 'acme'],
    ['x-tenant', 'other'],
  ]);
  const { exchange } = request;
  const read = (name, argument) => compileFormat([{ name, argument }])(request);
  assert.equal(read('RESP', 'x-cost'), undefined);
  exchange.response = new Response(201, HeaderList.from({ 'X-Cost': '5' }));
  exchange.state.set('plan', 3).set('object', {});
  Object.assign(exchange, { bytesSent: 10, bytesReceived: 20, traceId: 'abc' });
  for (const [name, argument, expected] of [
    ['REQ', 'x-tenant', 'acme'],
    ['REQ', ':path', '/p?q=1'],
    ['REQ', 'host', 'a.test'],
    ['REQ', 'x-absent?:METHOD', 'GET'],
    ['REQ', 'no name', undefined],
    ['RESP', 'x-cost', '5'],
    ['TRAILER', 'x-cost', undefined],
    ['FILTER_STATE', 'plan', '3'],
    ['FILTER_STATE', 'object', undefined],
    ['BYTES_SENT', undefined, '10'],
    ['BYTES_RECEIVED', undefined, '20'],
    ['RESPONSE_CODE', undefined, '201'],
    ['PROTOCOL', undefined, 'HTTP/1.1'],
    ['TRACE_ID', undefined, 'abc'],
    ['DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT', undefined, '192.0.2.7'],
  ]) {
    assert.equal(read(name, argument), expected, `${name}(${argument})`);
  }
  assert.match(read('START_TIME'), /^\d{4}-\d\d-\d\dT[\d:.]+Z$/);
  exchange.response.headers.add('grpc-status', '0');
  assert.equal(read('TRAILER', 'x-cost'), '5');
});

test('a format has no value when one of its operators has none', () => {
  const format = compileFormat(['t:', { name: 'REQ', argument: 'x-tenant' }, '/', { name: 'PROTOCOL' }]);
  assert.equal(format(newRequest({ 'x-tenant': 'acme' })), 't:acme/HTTP/1.1');
  assert.equal(format(newRequest()), undefined);
});

test('the scanner agrees with JSON.parse on any document, however it is cut', async () => {
  const key = fc.constantFrom('a', 'b', '0', 'é"\\', '}');
  const { container } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 4 }, fc.integer(), fc.constantFrom(null, true, 1.5e21, '"a":{[,\\'), tie('container')),
    container: fc.oneof(fc.array(tie('value'), { maxLength: 3 }), fc.dictionary(key, tie('value'))),
  }));
  let found = 0;
  const agrees = async (document, path, size, indent) => {
    const value = path.reduce((node, step) => (typeof node === 'object' ? node?.[step] : undefined), document);
    const expected = value === undefined || value === null ? undefined : typeof value === 'object' ? '' : `${value}`;
    if (expected) found++;
    const field = await scan(JSON.stringify(document, null, indent), { path: path.join('.'), size });
    assert.equal(field.value, expected);
  };
  const path = fc.array(key, { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(container, path, fc.integer({ min: 1, max: 40 }), fc.nat(2), agrees);
  await fc.assert(property, { seed: 6, numRuns: 1500 });
  assert.ok(found > 50, `only ${found} documents had the field`);
});

test('JSON bodies: look-alikes, escapes, NDJSON, depth and truncation', async () => {
  for (const [body, expected] of [
    ['{"text":"\\"usage\\":{\\"total\\":1}","x":{"usage":{"total":2}},"usage":{"total":3}}', '3'],
    ['\ufeff {"us\\u0061ge":{"total":"4"}}', '4'],
    ['{"usage":{"total":1}}\n{"usage":{"total":5}}\n{"usage":null}\n', '5'],
    [`{"deep":${'['.repeat(100_000)}${']'.repeat(100_000)},"usage":{"total":6}}`, '6'],
    [`{"usage":{"total":${'1'.repeat(5000)}}}`, ''],
    ['{"usage":{"total":12', undefined],
    ['<html>{"usage":{"total":1}}', undefined],
  ]) {
    assert.equal((await scan(body, { size: 7 })).value, expected, body.slice(0, 60));
  }
});

test('server-sent events: the last one with the field counts, with any line ending', async () => {
  const lines = [
    '\ufeffdata: {"usage":{"total":1}}',
    '',
    'data: {"broken":"',
    '',
    'event: usage',
    'data:{"usage":',
    ': {"usage":{"total":7}}',
    'data: {"total":900}}',
    '',
    'metadata: {"usage":{"total":8}}',
    'data: [DONE]',
    '',
    '',
  ];
  for (const ending of ['\n', '\r\n', '\r']) {
    for (const size of [1, 1000]) {
      const { value, settled } = await scan(lines.join(ending), { headers: EVENTS, size });
      assert.deepEqual({ value, settled }, { value: '900', settled: true });
    }
  }
  const running = await scan(`${lines[0]}\n\ndata: {"text":"more"}\n\n`, { headers: EVENTS });
  assert.deepEqual([running.value, running.settled], ['1', false]);
});

test('compressed bodies are read, and broken ones give no value', async () => {
  const json = '{"usage":{"total":42}}';
  for (const [coding, body, expected] of [
    ['gzip', zlib.gzipSync(json), '42'],
    ['GZIP', Buffer.concat([zlib.gzipSync(json), Buffer.alloc(20)]), '42'],
    ['gzip', zlib.gzipSync(json).subarray(0, -8), '42'],
    ['deflate', zlib.deflateSync(json), '42'],
    ['deflate', Buffer.concat([zlib.deflateRawSync(json), Buffer.from('trailing bytes')]), '42'],
    ['br', zlib.brotliCompressSync(json), '42'],
    ['zstd', zlib.zstdCompressSync(json), '42'],
    ['identity', json, '42'],
    ['gzip', json, undefined],
    ['compress', json, undefined],
  ]) {
    assert.equal((await scan(body, { headers: { 'content-encoding': coding }, size: 5 })).value, expected, coding);
  }
});

test('a body that expands past the bound is given up', async () => {
  const member = zlib.gzipSync(Buffer.alloc(MAX_DECODED_BYTES / 16, 'x'));
  const body = Buffer.concat([zlib.gzipSync('{"usage":{"total":1}}'), ...Array(17).fill(member)]);
  assert.equal((await scan(body, { headers: { 'content-encoding': 'gzip' }, size: 65_536 })).value, undefined);
});

test('a watched stream passes unchanged, also when it outruns the decoder', async () => {
  const compressed = zlib.gzipSync(`{"text":"${'x'.repeat(4 << 20)}","usage":{"total":9}}`, { level: 0 });
  const chunks = Array.from({ length: 65 }, (_, i) => compressed.subarray(i << 16, (i + 1) << 16));
  const { exchange } = newRequest();
  const response = new Response(200, HeaderList.from({ 'content-encoding': 'gzip' }), streamFrom(chunks));
  watchField(exchange, response, 'usage.total');
  assert.ok(Buffer.concat(await Array.fromAsync(chunksOf(response.body))).equals(compressed));
  const field = watchedField(exchange, 'usage.total');
  await field.end();
  assert.equal(field.value, '9');
});

test('codings that cannot be read are not offered to the backend', () => {
  for (const [offered, passed] of [
    ['gzip, Br;q=0.5', 'gzip, Br;q=0.5'],
    ['dcz, gzip;q=0.5, *', 'gzip;q=0.5'],
    ['compress', 'identity'],
  ]) {
    const headers = HeaderList.from({ 'accept-encoding': offered });
    acceptOnlyReadableCodings(headers);
    assert.equal(headers.get('accept-encoding'), passed);
  }
});
