// The same response from an HTTP/1.1 backend and from an HTTP/2 one must reach the client alike.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { DATA, END_STREAM, frame } from '../../../support/frames.ts';
import { H2C } from '../../../support/http2.ts';
import { startProxy, startRawBackend } from '../../../support/raw.ts';
import { cause, headers, startFrameBackend } from './backend-support.ts';

const lines = (fields) => `${fields.map(([name, value]) => `${name}:${value}\r\n`).join('')}\r\n`;

function overHttp1({ status = '200', fields = [], body = 'hello', trailers, hints }) {
  const start = `${hints ? `HTTP/1.1 103 X\r\n${lines(hints)}` : ''}HTTP/1.1 ${status} X\r\n`;
  const chunks = `${body.length.toString(16)}\r\n${body}\r\n0\r\n${lines(trailers ?? [])}`;
  if (trailers) return start + lines([...fields, ['transfer-encoding', 'chunked']]) + chunks;
  return start + lines(fields) + (fields.some(([, value]) => value === 'chunked') ? chunks : body);
}

function overHttp2(id, { status = '200', fields = [], body = 'hello', trailers, hints }) {
  return [
    hints ? headers(id, [[':status', '103'], ...hints]) : '',
    headers(id, [[':status', status], ...fields]),
    frame(DATA, trailers ? 0 : END_STREAM, id, body),
    trailers ? headers(id, trailers, END_STREAM) : '',
  ].join('');
}

/** What a client makes of a reply, less the framing and what differs from one request to the next. */
function seen(reply) {
  if (reply.status === 502) return cause(reply);
  const { date, 'x-request-id': id, 'content-length': length, 'transfer-encoding': coding, ...fields } = reply.headers;
  return { status: reply.status, fields, text: reply.text, trailers: { ...reply.trailers } };
}

async function startPair(t) {
  let script: object;
  const one = await startRawBackend(t, (peer) => {
    // The connection ends with the response, and its head need not say so: the next request must not cross the close.
    peer.socket.end(overHttp1(script), 'latin1');
  });
  const two = await startFrameBackend(t, (peer, { id }) => peer.write(overHttp2(id, script)));
  const edges = [await startProxy(t, one), await startProxy(t, two, H2C)];
  return async (response) => {
    script = response;
    const ask = ({ send }) => send('/', { method: response.method }).then(seen, () => 'cut off');
    const [expected, actual] = await Promise.all(edges.map(ask));
    assert.deepEqual(actual, expected, JSON.stringify(response));
    return actual;
  };
}

const BAD = '502 upstream_protocol_error';
const FIELDS = [
  [[['content-security-policy', "default-src 'self'; "]], { 'content-security-policy': "default-src 'self';" }],
  [[['x-a', ' \t a b\t']], { 'x-a': 'a b' }],
  [[['x-a', '']], { 'x-a': '' }],
  [[['x-a', '\xa0caf\xe9']], { 'x-a': '\xa0caf\xe9' }],
  [[['X-Upper', 'a']], { 'x-upper': 'a' }],
  ...['keep-alive', 'proxy-connection', 'Proxy-Authenticate', 'upgrade', 'te', 'host'].map((name) => [
    [[name, 'a']],
    {},
  ]),
  [Object.entries({ connection: 'X-Private', 'x-private': 'a', 'x-b': 'b' }), { 'x-b': 'b' }],
  ...['\0', '\x01', '\x7f', '\r', '\n'].map((byte) => [[['x-a', `a${byte}b`]], BAD]),
  ...['', 'x a', 'x-a ', 'x\xe9', 'x(a)'].map((name) => [[[name, 'a']], BAD]),
  ...['', '-1', '+5', '5, 5', '0x5', '9'.repeat(16)].map((length) => [[['content-length', length]], BAD]),
  [Array(2).fill(['content-length', '5']), BAD],
  [Array(201).fill(['x-a', 'a']), BAD],
  [[['x-a', 'a'.repeat(70_000)]], BAD],
];

test('each kind of field is treated as over HTTP/1.1, in a head, a hint and trailers', async (t) => {
  const compare = await startPair(t);
  for (const [fields, expected] of FIELDS) {
    const outcome = await compare({ fields });
    const { connection, ...passed } = outcome.fields ?? {};
    assert.deepEqual(expected === BAD ? outcome : passed, expected);
    await compare({ hints: fields });
    // Longer trailers do not come in one read with their head.
    if (lines(fields).length < 10_000) await compare({ trailers: fields });
  }
});

test('statuses, codings and lengths are treated as over HTTP/1.1', async (t) => {
  const compare = await startPair(t);
  const length = (value) => [['content-length', value]];
  for (const status of ['20', '2000', '099', '2x0', '', '101']) assert.equal(await compare({ status }), BAD);
  for (const status of ['204', '304', '599', '999']) await compare({ status, fields: length('5') });
  for (const coding of ['chunked', 'gzip', '', 'unheard-of']) {
    await compare({ fields: [['transfer-encoding', coding]] });
    assert.equal(await compare({ fields: [['transfer-encoding', coding], ...length('5')] }), BAD);
  }
  assert.equal((await compare({ fields: length('5 ') })).text, 'hello');
  assert.equal((await compare({ fields: length('2') })).text, 'he');
  assert.equal((await compare({ fields: length('0') })).text, '');
  assert.equal(await compare({ fields: length('9') }), 'cut off');
  assert.equal((await compare({ method: 'HEAD', fields: length('9') })).text, '');
  const trailers = Object.entries({ 'x-sum': '1 ', 'set-cookie': 'a=b', 'x-hopgate-a': 'b' });
  assert.deepEqual((await compare({ trailers })).trailers, { 'x-sum': '1' });
});

test('random fields are treated as over HTTP/1.1', async (t) => {
  const compare = await startPair(t);
  const name = fc.constantFrom('x-a', 'X-A', 'x-b', 'set-cookie', 'Connection', 'keep-alive', 'Host', 'expect', 'x y');
  const piece = fc.constantFrom('a', ' ', '\t', ',', 'x-a', 'x-b', 'close', '\xff', ':', 'b', '"', '\x02');
  const fields = fc.array(fc.tuple(name, fc.string({ unit: piece, maxLength: 3 })), { maxLength: 4 });
  const response = fc.record({ fields, trailers: fields, hints: fields }, { requiredKeys: ['fields'] });
  await fc.assert(
    fc.asyncProperty(response, async (each) => void (await compare(each))),
    { seed: 9113, numRuns: 200, includeErrorInReport: true },
  );
});
