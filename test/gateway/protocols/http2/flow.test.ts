import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { describe, test } from 'node:test';
import { Code, MAX_31_BITS, Setting } from '../../../../gateway/protocols/http2/frames.ts';
import {
  ACK,
  connectFrames,
  DATA,
  END_STREAM,
  frame,
  GOAWAY,
  get,
  PADDED,
  PING,
  post,
  RST_STREAM,
  SETTINGS,
  setting,
  WINDOW_UPDATE,
  word,
} from '../../../support/frames.ts';
import { connectHttp2, sendHttp2 } from '../../../support/http2.ts';
import { echo, startProxy } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const sized = (request, response) => response.end('a'.repeat(Number(request.url.slice(1))));
const widen = (id, increment) => frame(WINDOW_UPDATE, 0, id, word(increment));

describe('HTTP/2 flow control', { concurrency: true }, () => {
  test('a response keeps to its window, also after it is lowered, and only what left is counted', async (t) => {
    const { port, metric } = await startProxy(t, sized);
    const client = await connectFrames(t, port(), setting(Setting.initialWindowSize, 10));
    const has = async (length) => {
      await eventually(() => client.body(1).length >= length);
      await client.roundTrip();
      assert.equal(client.body(1).length, length);
    };
    client.write(get(1, '/1000'));
    await has(10);
    client.write(setting(Setting.initialWindowSize, 0) + widen(1, 10));
    await has(10);
    client.write(widen(1, 7));
    await has(17);
    client.socket.destroy();
    await eventually(() => metric('hopgate_incomplete_requests_total') === 1);
    assert.equal(metric('hopgate_sent_bytes_total'), 17);
  });

  test("streams take turns at the connection's window", async (t) => {
    const { port, metric } = await startProxy(t, sized);
    const client = await connectFrames(t, port(), setting(Setting.initialWindowSize, MAX_31_BITS));
    client.write(get(1, '/65535'));
    await client.wholeBody(1);
    client.write(get(3, '/30000') + get(5, '/30000'));
    await eventually(() => client.frames(1).length === 3 && metric('hopgate_upstream_active_requests') === 0);
    client.write(widen(0, 2 * 16_384));
    await client.roundTrip();
    assert.deepEqual([client.body(3).length, client.body(5).length], [16_384, 16_384]);
    client.write(widen(0, 1 << 20));
    assert.deepEqual([(await client.wholeBody(3)).length, (await client.wholeBody(5)).length], [30_000, 30_000]);
  });

  test('a stream that is not read holds up no other, and times out', async (t) => {
    const { port } = await startProxy(t, sized, { limits: { idleTimeout: 1500 } });
    const client = await connectFrames(t, port(), setting(Setting.initialWindowSize, 100));
    client.write(get(1, '/1000000') + get(3, '/50'));
    assert.equal((await client.wholeBody(3)).length, 50);
    assert.equal(await client.resetCode(1), Code.cancel);
  });

  test('a window that opens a byte at a time does not keep a stream alive', async (t) => {
    const { port } = await startProxy(t, sized, { limits: { idleTimeout: 1500 } });
    const client = await connectFrames(t, port(), setting(Setting.initialWindowSize, 0) + get(1, '/30000'));
    await eventually(() => {
      client.write(widen(1, 1));
      return client.frames(RST_STREAM, 1).length > 0;
    });
    assert.equal(await client.resetCode(1), Code.cancel);
  });

  test("a backend that stalls in mid-body is not counted as the client's abort, in either protocol", async (t) => {
    const stall = (_request, response) => response.write('a');
    const { port, send, metric } = await startProxy(t, stall, { limits: { idleTimeout: 1500 } });
    const client = await connectFrames(t, port(), frame(SETTINGS, 0, 0) + get(1));
    await assert.rejects(send('/'), { code: 'ECONNRESET' });
    assert.equal(await client.resetCode(1), Code.internalError);
    assert.equal(metric('hopgate_incomplete_requests_total', { ending: 'failed' }), 2);
  });

  test('padding counts against the window, and is no part of the body', async (t) => {
    const client = await connectFrames(t, (await startProxy(t, echo)).port());
    const padded = frame(DATA, PADDED, 1, `\xffa${'\0'.repeat(255)}`);
    client.write(post(1) + padded.repeat(200) + frame(DATA, END_STREAM, 1));
    assert.equal(await client.wholeBody(1), 'a'.repeat(200));
    assert.equal((await client.next(WINDOW_UPDATE, 1)).payload.readUInt32BE(), 128 * 257);
  });

  test('many large bodies pass both ways at once, whole', async (t) => {
    const session = connectHttp2(t, (await startProxy(t, echo)).port(), { maxSessionMemory: 100 });
    const bodies = Array.from({ length: 20 }, (_, i) => randomBytes(i * 50_021));
    const replies = await Promise.all(bodies.map((body) => sendHttp2(session, { ':method': 'POST' }, { body })));
    for (const [i, { body }] of replies.entries()) assert.ok(body.equals(bodies[i]), `body ${i}`);
  });

  test('a drain serves a request that crossed its GOAWAY, and refuses one that follows the last', async (t) => {
    const held = [];
    const { port, gateway } = await startProxy(t, (_request, response) => held.push(response));
    const client = await connectFrames(t, port());
    await client.roundTrip();
    const closing = gateway.close(60_000);
    client.write(get(1));
    const ping = await client.next(PING, 0, ({ flags }) => flags !== ACK);
    client.write(frame(PING, ACK, 0, String(ping.payload)) + get(3));
    assert.equal(await client.resetCode(3), Code.refusedStream);
    assert.deepEqual(
      client.frames(GOAWAY).map(({ payload }) => payload.readUInt32BE()),
      [MAX_31_BITS, 1],
    );
    await eventually(() => held.length === 1);
    held[0].end('late');
    assert.equal(await client.wholeBody(1), 'late');
    await closing;
  });
});
