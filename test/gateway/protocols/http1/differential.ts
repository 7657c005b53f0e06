// Gives the same bytes to our codec and to node:http, and compares the messages that each finds in them.
import assert from 'node:assert/strict';
import http from 'node:http';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { readUpTo } from '../../../../gateway/engine/body.ts';
import { Exchange } from '../../../../gateway/engine/exchange.ts';
import { HeaderList } from '../../../../gateway/engine/headers.ts';
import { isTarget } from '../../../../gateway/engine/path.ts';
import { Request } from '../../../../gateway/engine/request.ts';
import { Response } from '../../../../gateway/engine/response.ts';
import { Http1Client } from '../../../../gateway/protocols/http1/client.ts';
import { Http1Server } from '../../../../gateway/protocols/http1/server.ts';
import { DEFAULT_LIMITS } from '../../../../gateway/services/limits.ts';

const CONNECTION = { address: '127.0.0.1', port: 80, tls: undefined };
const turn = () => new Promise(setImmediate);

const text = (characters, maxLength) => fc.string({ unit: fc.constantFrom(...characters), maxLength });
const content = fc.oneof(
  text('ab0\r\n\xff', 40),
  fc.constantFrom('GET /inner HTTP/1.1\r\nHost: a\r\n\r\n', '0\r\n\r\n'),
);
const field = fc
  .tuple(fc.constantFrom('X-A', 'x-b', 'X-Long-Name'), text('ab \t:,"\xe9', 12))
  .map(([name, value]) => `${name}:${value}\r\n`);
const fields = fc.array(field, { maxLength: 3 }).map((lines) => lines.join(''));
const chunk = fc
  .tuple(content.filter(Boolean), fc.constantFrom('', '', '00'), fc.constantFrom('', '', ';a', ';a=b', ';a="b;\\"c"'))
  .map(([data, zeros, extension]) => `${zeros}${data.length.toString(16)}${extension}\r\n${data}\r\n`);
const framedBody = fc.oneof(
  content.map((data) => `Content-Length: ${data.length}\r\n\r\n${data}`),
  fc
    .tuple(fc.array(chunk, { maxLength: 3 }), fields)
    .map(([chunks, trailers]) => `Transfer-Encoding: chunked\r\n\r\n${chunks.join('')}0\r\n${trailers}\r\n`),
);
const request = fc
  .tuple(
    fc.constantFrom('GET', 'POST', 'PUT', 'DELETE'),
    text('ab/?=%', 8),
    fields,
    fc.oneof(framedBody, fc.constant('\r\n')),
  )
  .map(([method, path, head, body]) => `${method} /${path} HTTP/1.1\r\nHost: a\r\n${head}${body}`);
const requests = fc.array(request, { minLength: 1, maxLength: 3 }).map((each) => each.join(''));
const response = fc
  .tuple(
    fc.constantFrom('', '', 'HTTP/1.1 103 Early Hints\r\n\r\n'),
    fc.constantFrom(200, 200, 404, 204, 304),
    fields,
    fc.oneof(
      framedBody,
      content.map((data) => `\r\n${data}`),
    ),
  )
  .map(([interim, status, head, body]) => `${interim}HTTP/1.1 ${status} Reason\r\n${head}${body}`);

const SPLICES = [
  ...[
    '',
    '\r',
    '\n',
    '\r\n',
    ' ',
    '\t',
    '\0',
    '\x0b',
    '\x7f',
    '\xa0',
    ':',
    ';',
    ',',
    '"',
    '0',
    '1',
    'f',
    '-',
    '+',
    'x',
  ],
  ...[
    'Content-Length: 0',
    'Content-Length: 3',
    'Transfer-Encoding: chunked',
    'Transfer-Encoding: identity',
    'Connection: close',
  ]
    .concat(
      'Connection: Content-Length',
      'Connection: transfer-encoding',
      'Content_Length: 3',
      'Transfer-Encoding: chunked,',
    )
    .map((line) => `${line}\r\n`),
];
const mutation = fc.record({
  at: fc.nat(),
  atLine: fc.boolean(),
  cut: fc.constantFrom(0, 0, 1, 2),
  splice: fc.constantFrom(...SPLICES),
});
const cuts = fc.array(fc.nat(), { maxLength: 6 });

function mutate(input, { at, atLine, cut, splice }) {
  const anywhere = at % (input.length + 1);
  const where = atLine ? input.indexOf('\n', anywhere) + 1 : anywhere;
  return input.slice(0, where) + splice + input.slice(where + cut);
}

function pieces(input, positions) {
  const bounds = [0, ...positions.map((at) => at % (input.length + 1)).sort((a, b) => a - b), input.length];
  return bounds
    .slice(1)
    .map((end, i) => input.slice(bounds[i], end))
    .filter(Boolean);
}

function memorySocket() {
  return new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() }).on('error', () => {});
}

async function feed(socket, parts, { thenEnd }) {
  await turn();
  for (const part of parts) {
    socket.push(Buffer.from(part, 'latin1'));
    await turn();
  }
  if (thenEnd) socket.push(null);
  await turn();
  await turn();
  socket.destroy();
}

function summary(start, headers, body, trailers) {
  const marked = (pairs) => pairs.filter(([name]) => /^x-/i.test(name)).map(([name, value]) => `${name}: ${value}`);
  return { start, fields: marked(headers), body: body.toString('latin1'), trailers: marked(trailers) };
}

async function ourSummary(start, { headers, body }) {
  const whole = await readUpTo(body, 1 << 20);
  return summary(start, [...headers], whole, [...(body?.trailers ?? [])]);
}

function theirSummary(start, message, found) {
  const pairs = (raw) => raw.flatMap((name, i) => (i % 2 ? [] : [[name, raw[i + 1]]]));
  const chunks = [];
  message.on('error', () => {}).on('data', (data) => chunks.push(data));
  message.on('end', () =>
    found.push(summary(start, pairs(message.rawHeaders), Buffer.concat(chunks), pairs(message.rawTrailers))),
  );
}

async function ourRequests(parts) {
  const found = [];
  const socket = memorySocket();
  const handle = async (message) => {
    const read = await ourSummary(`${message.method} ${message.target}`, message).catch(() => undefined);
    // A bad target is refused one step later, and the connection goes on.
    if (read) found.push({ ...read, refused: !isTarget(message.path, message.query) });
    return new Response(204);
  };
  new Http1Server(socket, CONNECTION, {
    limits: DEFAULT_LIMITS,
    handle,
    refused() {},
    finish: (_request, answer) => answer,
  });
  await feed(socket, parts, { thenEnd: false });
  return found;
}

const oracle = http.createServer({ requireHostHeader: false }, (message, answer) => {
  theirSummary(`${message.method} ${message.url}`, message, message.socket.found);
  message.on('end', () => answer.end());
});
oracle.on('clientError', (error, socket) => {
  socket.refusal ??= error.code;
});

async function theirRequests(input) {
  const socket = Object.assign(memorySocket(), { found: [] });
  oracle.emit('connection', socket);
  await feed(socket, [input], { thenEnd: false });
  return socket;
}

async function ourResponses(parts) {
  const found = [];
  const socket = memorySocket();
  const sent = new Request(new Exchange(CONNECTION, 'HTTP/1.1'), 'GET', 'a', '/', '', new HeaderList(), undefined);
  sent.hop = { route: { config: { rules: [] } }, handoffHeader: 'x-accel-redirect' };
  const respond = (message) =>
    ourSummary(String(message.status), message).then(
      (read) => found.push(read),
      () => {},
    );
  new Http1Client(socket, DEFAULT_LIMITS, { idleTime: 30_000, onIdle() {}, onClosed() {} }).send({
    request: sent,
    respond,
    done() {},
    fail() {},
  });
  await feed(socket, parts, { thenEnd: true });
  return found;
}

/** The lines that we accept from a backend and llhttp does not. `looseProperty` checks how we read them. */
const LOOSE_LINE = /^(?:[0-9a-f]+(?:[ \t]+|[ \t]*;[\t -~\x80-\xff]*)|HTTP\/1\.(?:\d {2,}|[2-9] )\d{3}.*)\r\n/i;
const STATUS_LINE_IN_LF = /^HTTP\/1\.\d [^\r\n]*\n/;

/** Whether llhttp stopped within such a line. */
function isLoose(input, stoppedAt) {
  // It counts the byte that it refuses in some states, and not in others.
  const lines = [1, 2].map((back) => input.slice(input.lastIndexOf('\n', stoppedAt - back) + 1));
  return stoppedAt > 0 && lines.some((line) => LOOSE_LINE.test(line) || STATUS_LINE_IN_LF.test(line));
}

async function theirResponses(input) {
  const socket = Object.assign(memorySocket(), { found: [] });
  const sent = http.request({ createConnection: () => socket }, (message) =>
    theirSummary(String(message.statusCode), message, socket.found),
  );
  sent.on('error', (error) => {
    socket.refusal ??= error.code;
    socket.looselyRead ||= isLoose(input, error.bytesParsed);
  });
  sent.end();
  await feed(socket, [input], { thenEnd: true });
  return socket;
}

/** llhttp knows a fixed list of methods and URL bytes. Refusing others says nothing about where a message ends. */
const NOT_ABOUT_FRAMING = ['HPE_INVALID_METHOD', 'HPE_INVALID_URL', 'HPE_INVALID_CONSTANT'];

/** llhttp obeys a `Connection: close` among trailers, which we drop (RFC 9110 section 6.5.1), and reads no further. */
const CONNECTION_IN_TRAILERS = /\r\n0+(?:;[^\r\n]*)?\r\n(?:[^\r\n]+\r\n)*connection:/i;

/** llhttp takes a tab after `chunked` for part of the coding, and reads nothing after an HTTP/1.0 1xx. */
const MISREAD_RESPONSE = /^HTTP\/1\.0 1|^HTTP.*\ntransfer-encoding:[ \t]*chunked *\t/is;

function compare(ours, theirs, isValid) {
  if (isValid) assert.equal(ours.length, theirs.found.length, 'a valid message was refused');
  for (const [index, { refused, ...message }] of ours.entries()) {
    const startsOddly = refused || !/^(?:\d+|(?:GET|POST|PUT|DELETE) [!-~]+)$/.test(message.start);
    if (index >= theirs.found.length && startsOddly && NOT_ABOUT_FRAMING.includes(theirs.refusal)) return;
    if (index >= theirs.found.length && theirs.looselyRead) return;
    assert.deepEqual(
      message,
      theirs.found[index],
      `we read ${JSON.stringify(message)}; node:http: ${theirs.refusal ?? JSON.stringify(theirs.found[index])}`,
    );
  }
}

function property(messages, ours, theirs, tally) {
  return fc.asyncProperty(
    messages,
    fc.array(mutation, { maxLength: 3, size: 'max' }),
    cuts,
    async (valid, mutations, positions) => {
      const input = mutations.reduce(mutate, valid);
      fc.pre(!MISREAD_RESPONSE.test(input));
      const [found, expected] = await Promise.all([ours(pieces(input, positions)), theirs(input)]);
      const stoppedEarly = expected.refusal === 'HPE_CLOSED_CONNECTION' && CONNECTION_IN_TRAILERS.test(input);
      compare(stoppedEarly ? found.slice(0, expected.found.length) : found, expected, input === valid);
      if (input !== valid) tally[found.length > 0 ? 'accepted' : 'refused']++;
    },
  );
}

/** `[strict, loose]`: one response as RFC 9112 spells it, and with the liberties that a backend may take. */
const respelled = fc
  .record({
    head: fields,
    trailers: fields,
    chunks: fc.array(fc.tuple(content.filter(Boolean), text(' \t', 3), fc.constantFrom('', ';', '; a = "b" ')), {
      maxLength: 3,
    }),
    ends: fc.constantFrom(['\r\n', '\r\n'], ['\n', '\r\n'], ['\n', '\n']),
  })
  .map(({ head, trailers, chunks, ends }) => {
    const spell = ([inHead, inBody], padded) =>
      `HTTP/1.1 200 OK\r\n${head}Transfer-Encoding: chunked\r\n\r\n`.replaceAll('\r\n', inHead) +
      chunks
        .map(([data, ...rest]) => `${data.length.toString(16)}${padded ? rest.join('') : ''}${inBody}${data}${inBody}`)
        .join('') +
      `0\r\n${trailers}\r\n`.replaceAll('\r\n', inBody);
    return [spell(['\r\n', '\r\n'], false), spell(ends, true)];
  });

/** A head is read only if its lines all end alike, and then as node:http reads its strict spelling. */
function looseProperty(tally) {
  const flipped = fc.option(fc.nat(), { freq: 2 });
  return fc.asyncProperty(respelled, flipped, cuts, async ([strict, loose], flip, positions) => {
    let input = loose;
    if (flip !== null) {
      const ends = [.../^.*?\n\r?\n/s.exec(loose)[0].matchAll(/\r?\n/g)];
      const { 0: end, index } = ends[flip % ends.length];
      input = loose.slice(0, index) + (end === '\n' ? '\r\n' : '\n') + loose.slice(index + end.length);
    }
    const [found, expected] = await Promise.all([ourResponses(pieces(input, positions)), theirResponses(strict)]);
    assert.deepEqual(found, flip === null ? expected.found : []);
    tally[found.length > 0 ? 'accepted' : 'refused']++;
  });
}

/** Each takes a tally, in which it counts what became of the damaged inputs. */
export const properties = {
  requests: (tally) => property(requests, ourRequests, theirRequests, tally),
  responses: (tally) => property(response, ourResponses, theirResponses, tally),
  'loose responses': looseProperty,
};
