// Properties of the codec for HTTP/2 backends, for the quick suite and for `npm run fuzz`. node:http2 is the oracle.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { duplexPair } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { readUpTo, streamFrom } from '../../../../gateway/engine/body.ts';
import { Exchange } from '../../../../gateway/engine/exchange.ts';
import { Failure } from '../../../../gateway/engine/failure.ts';
import { HeaderList, isFieldValue, isToken } from '../../../../gateway/engine/headers.ts';
import { Request } from '../../../../gateway/engine/request.ts';
import { Http2Client } from '../../../../gateway/protocols/http2/backend/client.ts';
import { DEFAULT_LIMITS } from '../../../../gateway/services/limits.ts';
import { block, CONTINUATION, END_HEADERS, frame, HEADERS, SETTINGS } from '../../../support/frames.ts';
import { goAway, head, headers, reset } from './backend-support.ts';
import { damage, heads, id, sound } from './properties.ts';

function connection() {
  const [ours, theirs] = duplexPair();
  const { promise: greeted, resolve: onGreeted } = Promise.withResolvers();
  const client = new Http2Client(ours, DEFAULT_LIMITS, { onGreeted, onRoom() {}, onFailedToOpen() {}, onRetired() {} });
  const close = () => ours.closed || once(ours.destroy(), 'close');
  return { client, socket: theirs, greeted, close };
}

/** `calls` lists what the codec told the attempt. `outcome` resolves with the response's body, or with a failure. */
function send(client, method, fields, body) {
  const exchange = new Exchange({ address: '127.0.0.1', port: 80, tls: undefined }, 'HTTP/2');
  const request = new Request(exchange, method, 'a', '/b', '?c', HeaderList.from(fields), body);
  request.hop = { route: {}, handoffHeader: 'x-accel-redirect' };
  const { promise: outcome, resolve } = Promise.withResolvers();
  const attempt = {
    request,
    outcome,
    calls: [],
    respond(response) {
      attempt.calls.push('respond');
      attempt.response = response;
      resolve(readUpTo(response.body, 1 << 20).catch((error) => error));
    },
    done: () => attempt.calls.push('done'),
    fail(error) {
      attempt.calls.push('fail');
      resolve(error);
    },
  };
  client.send(attempt);
  return attempt;
}

const OPENING = [
  head(1, [['content-length', '4']]),
  headers(3, [[':status', '103']]),
  frame(HEADERS, 0, 3, block([[':status', '404']], { remember: true })),
  frame(CONTINUATION, END_HEADERS, 3, block([['x-a', 'b']], { remember: true })),
  frame(HEADERS, END_HEADERS, 5, '\xbf\xbe'),
].join('');
const ofBackends = fc.oneof(
  fc.constantFrom(0, 3, 0x7fff_ffff).map((lastId) => goAway(lastId)),
  fc.tuple(id, fc.constantFrom(0, 7)).map((parts) => reset(...parts)),
  fc.constantFrom(head(7), head(7, [], 1)),
);
const damaged = damage(OPENING, fc.oneof({ arbitrary: sound, weight: 4 }, { arbitrary: ofBackends, weight: 1 }));
const sizes = fc.array(fc.oneof(fc.nat(100), fc.nat(40_000)), { maxLength: 4 });

export const properties = {
  "heads and bodies pass to a backend and back unchanged, whatever its table's and window's sizes": (tally) =>
    fc.asyncProperty(
      heads,
      sizes,
      fc.record({
        headerTableSize: fc.constantFrom(0, 100, 4096, 65_536),
        initialWindowSize: fc.constantFrom(1000, 65_535, 1 << 20),
      }),
      fc.nat(4096),
      async (lists, lengths, settings, maxDeflateDynamicTableSize) => {
        const { client, socket, greeted, close } = connection();
        const options = { settings, maxDeflateDynamicTableSize, maxSendHeaderBlockLength: 1 << 20 };
        const session = http2.performServerHandshake(socket, options).on('error', () => {});
        const lines = [];
        session.on('stream', (stream, _head, _flags, raw) => {
          lines.push(raw.slice(0, 8).join(' '));
          stream.respond([':status', '200', ...raw.slice(8)], { sendDate: false });
          stream.on('error', () => {}).pipe(stream);
        });
        await greeted;
        const chunks = lengths.map((length, at) => Buffer.alloc(length, `${at}abcdef`));
        const attempts = lists.map((fields) => send(client, 'PUT', fields, streamFrom(chunks)));
        for (const [at, attempt] of attempts.entries()) {
          assert.deepEqual(await attempt.outcome, Buffer.concat(chunks));
          assert.deepEqual([...attempt.response.headers].flat(), lists[at].flat());
          assert.equal(lines[at], ':method PUT :scheme http :authority a :path /b?c');
        }
        tally.accepted++;
        session.destroy();
        await close();
      },
    ),

  "a backend's damaged frames, cut at any bytes, yield only sound responses, and end each attempt once": (tally) =>
    fc.asyncProperty(damaged, fc.array(fc.integer({ min: 1, max: 80 })), async (input, cuts) => {
      const { client, socket, greeted, close } = connection();
      socket.resume().write(frame(SETTINGS, 0, 0), 'latin1');
      await greeted;
      const bodies = [undefined, Buffer.alloc(70_000), streamFrom(['a', 'b']), undefined];
      const attempts = bodies.map((body) => send(client, body ? 'POST' : 'GET', [], body));
      let at = 0;
      for (const length of [...cuts, input.length]) {
        const piece = input.subarray(at, at + length);
        at += length;
        // Not through the socket, whose wire would catch what must not be thrown.
        client.onData(piece, piece.length);
        await turn();
      }
      tally[client.hasRoom ? 'accepted' : 'refused']++;
      await close();
      assert.deepEqual(client.streams.open, []);
      for (const { calls, response, outcome } of attempts) {
        assert.match(calls.join(), /^(respond,done|fail)$/);
        const body = await outcome;
        assert.ok(body instanceof Failure || Buffer.isBuffer(body), body);
        if (response === undefined) continue;
        assert.ok(response.status >= 200 && response.status <= 999);
        for (const [key, text] of response.headers) assert.ok(isToken(key) && isFieldValue(text), key);
        const stated = response.body && response.headers.get('content-length');
        if (stated !== undefined && Buffer.isBuffer(body)) assert.equal(body.length, Number(stated));
      }
    }),
};
