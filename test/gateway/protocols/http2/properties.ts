// Properties of the HTTP/2 codec, for the quick suite and for `npm run fuzz`. node:http2 is the oracle for HPACK.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { duplexPair } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { readUpTo } from '../../../../gateway/engine/body.ts';
import { replyToError } from '../../../../gateway/engine/failure.ts';
import { isFieldValue, isToken } from '../../../../gateway/engine/headers.ts';
import { Response } from '../../../../gateway/engine/response.ts';
import { Http2Server } from '../../../../gateway/protocols/http2/server.ts';
import { DEFAULT_LIMITS } from '../../../../gateway/services/limits.ts';
import {
  block,
  CONTINUATION,
  DATA,
  END_HEADERS,
  END_STREAM,
  frame,
  get,
  HEADERS,
  PADDED,
  PING,
  PREFACE,
  PRIORITY,
  post,
  pseudo,
  RST_STREAM,
  SETTINGS,
  setting,
  WINDOW_UPDATE,
  word,
} from '../../../support/frames.ts';

/** A connection whose every request is answered with its own headers and body. */
function mirror() {
  const [ours, theirs] = duplexPair();
  const requests = [];
  const handle = (request) => {
    const seen = { request, body: undefined };
    requests.push(seen);
    return readUpTo(request.body, 1 << 20).then((body) => {
      seen.body = body;
      return new Response(200, request.headers.clone(), body);
    }, replyToError);
  };
  const callbacks = {
    limits: DEFAULT_LIMITS,
    handle,
    refused() {},
    shedsLoad: () => false,
    finish: (_request, response) => response,
  };
  const server = new Http2Server(ours, { address: '127.0.0.1', port: 80, tls: undefined }, callbacks);
  const close = () => once(ours.destroy(), 'close');
  return { server, socket: theirs, requests, close };
}

const anyByte = fc.integer({ min: 0x21, max: 0xfe }).map((code) => String.fromCharCode(code < 0x7f ? code : code + 1));
const value = fc.oneof(
  fc.constantFrom('', 'a', 'gzip, deflate', 'text/html'),
  fc.string({ unit: anyByte, maxLength: 200, size: 'max' }),
  // Plain text, which the oracle Huffman-codes, with one byte whose code may be any length.
  fc.tuple(fc.nat(3000), anyByte).map(([length, byte]) => 'e'.repeat(length) + byte),
);
const name = fc.oneof(
  fc.constantFrom(
    'accept',
    'accept-encoding',
    'cache-control',
    'link',
    'set-cookie',
    'vary',
    'via',
    'www-authenticate',
  ),
  fc.stringMatching(/^x-[a-z0-9!#$%&'*+.^_`|~-]{1,20}$/),
);
export const heads = fc.array(fc.array(fc.tuple(name, value), { maxLength: 15, size: 'max' }), {
  minLength: 1,
  maxLength: 8,
});

export const id = fc.constantFrom(1, 3, 5, 7);
const flags = fc.constantFrom(0, END_STREAM, END_HEADERS, END_HEADERS | END_STREAM, PADDED, 0x25);
const bytes = fc.uint8Array({ maxLength: 20 }).map((array) => Buffer.from(array).toString('latin1'));
export const sound = fc.oneof(
  fc
    .tuple(id, fc.constantFrom(0, END_STREAM), fc.constantFrom('', 'ab', 'abcd'))
    .map(([on, end, text]) => frame(DATA, end, on, text)),
  id.map((on) => frame(HEADERS, END_HEADERS | END_STREAM, on, block([['x-sum', '1']], { remember: true }))),
  id.map((on) => frame(RST_STREAM, 0, on, word(8))),
  fc.tuple(id, fc.constantFrom(0, 1, 0x7fff_ffff)).map(([on, more]) => frame(WINDOW_UPDATE, 0, on, word(more))),
  fc.tuple(fc.constantFrom(1, 4), fc.constantFrom(0, 1, 70_000)).map(([which, to]) => setting(which, to)),
  fc.constantFrom(frame(PING, 0, 0, '12345678'), frame(PRIORITY, 0, 9, `${word(1)}\0`)),
);
const wild = fc.tuple(fc.nat(10), flags, fc.nat(9), bytes).map((parts) => frame(...parts));
const OPENING = [
  frame(SETTINGS, 0, 0),
  post(1, [['content-length', '4']]),
  frame(HEADERS, 0, 3, block(pseudo('PUT'), { remember: true })),
  frame(CONTINUATION, END_HEADERS, 3, block([['cookie', 'a=b']])),
  get(5, '/five', [['x-a', 'b']]),
  frame(HEADERS, END_HEADERS, 7, '\xc1\xc0\xbf\xbe'),
].join('');

/** `opening`, then frames that are mostly `usual`, with up to two bytes changed. */
export const damage = (opening, usual) =>
  fc
    .tuple(
      fc.array(fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: wild, weight: 1 }), {
        maxLength: 12,
        size: 'max',
      }),
      fc.array(fc.tuple(fc.nat(1000), fc.nat(255)), { maxLength: 2 }),
    )
    .map(([frames, changes]) => {
      const input = Buffer.from(opening + frames.join(''), 'latin1');
      for (const [at, byte] of changes) if (at < input.length) input[at] = byte;
      return input;
    });
const damaged = damage(PREFACE + OPENING, sound);

export const properties = {
  'header lists pass both ways unchanged, whatever the sizes of the tables': (tally) =>
    fc.asyncProperty(heads, fc.constantFrom(0, 100, 4096, 65_536), fc.nat(4096), async (lists, ours, theirs) => {
      const { socket, close } = mirror();
      const session = http2.connect('http://a', {
        createConnection: () => socket,
        settings: { headerTableSize: ours },
        maxDeflateDynamicTableSize: theirs,
        maxSendHeaderBlockLength: 1 << 20,
      });
      for (const fields of lists) {
        const [, , raw] = await once(session.request([...pseudo(), ...fields].flat()).resume(), 'response');
        assert.deepEqual(raw.slice(0, -4), [':status', '200', ...fields.flat()]);
      }
      tally.accepted++;
      session.destroy();
      await close();
    }),

  'damaged frames, cut at any bytes, yield only sound requests, and leave nothing open': (tally) =>
    fc.asyncProperty(damaged, fc.array(fc.integer({ min: 1, max: 80 })), async (input, cuts) => {
      const { server, socket, requests, close } = mirror();
      socket.resume();
      let at = 0;
      for (const length of [...cuts, input.length]) {
        const piece = input.subarray(at, at + length);
        at += length;
        // Not through the socket, whose wire would catch what must not be thrown.
        server.onData(piece, piece.length);
        await turn();
      }
      tally[server.takesStreams ? 'accepted' : 'refused']++;
      await close();
      assert.deepEqual(server.streams.open, []);
      for (const { request, body } of requests) {
        assert.ok(request.exchange.ending !== undefined && isToken(request.method));
        for (const [key, text] of request.headers) assert.ok(isToken(key) && isFieldValue(text), key);
        const stated = request.headers.get('content-length');
        if (stated !== undefined && body !== undefined) assert.equal(body.length, Number(stated));
      }
    }),
};
