import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { rawExchange, startProxy, startRawBackend } from '../../../support/raw.ts';
import { DOUBTFUL, ONE_READING } from './loose-responses.ts';

async function trickle(peer, text) {
  for (const byte of text) {
    peer.write(byte);
    await sleep(1);
  }
}

for (const [how, write] of Object.entries({ whole: (peer, text) => peer.write(text), 'byte by byte': trickle })) {
  test(`a response with one reading is served in strict form, sent ${how}`, async (t) => {
    const answers = Object.entries(ONE_READING);
    const backend = await startRawBackend(t, (peer, head) => write(peer, answers[head.match(/\d+/)][1]));
    const { send } = await startProxy(t, backend);
    for (const [index, [name]] of answers.entries())
      assert.partialDeepStrictEqual(await send(`/${index}`), { status: 200, text: 'hello' }, name);
    assert.equal(backend.sockets.size, 1);
  });
}

test('a response with another reading gets 502', async (t) => {
  const answers = Object.entries(DOUBTFUL);
  const backend = await startRawBackend(t, (peer, head) => peer.write(answers[head.match(/\d+/)][1]));
  const { port } = await startProxy(t, backend);
  for (const [index, [name]] of answers.entries()) {
    const reply = await rawExchange(t, port(), `GET /${index} HTTP/1.0\r\n\r\n`);
    assert.match(reply, /^HTTP\/1\.1 502 .*upstream_protocol_error/s, name);
  }
});
