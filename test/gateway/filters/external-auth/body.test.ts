import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { PassThrough, Readable } from 'node:stream';
import { test } from 'node:test';
import { Exchange } from '../../../../gateway/engine/exchange.ts';
import { Tally } from '../../../../gateway/engine/holding.ts';
import { eventually } from '../../../support/wait.ts';
import { answer } from '../redirect/site.ts';
import { assertCause, overHttp, startSite } from './site.ts';

const forwarding = (maxSize) => overHttp({}, { forwardBody: { maxSize } });

test('the service and the backend both get a body of up to maxSize, however it is framed', async (t) => {
  const { send, app, auth } = await startSite(t, forwarding(65_535));
  const bytes = randomBytes(65_535);
  for (const body of [bytes, Readable.from([bytes.subarray(0, 1), bytes.subarray(1)])]) {
    assert.equal((await send('/', { method: 'POST', headers: { 'Content-Type': 'a/b' }, body })).text, 'app');
    const { headers, chunks } = auth.last();
    assert.deepEqual([headers['content-length'], headers['content-type']], ['65535', 'a/b']);
    assert.ok(Buffer.concat(chunks).equals(bytes) && Buffer.concat(app.last().chunks).equals(bytes));
  }
});

test('a longer body is refused, and nobody is sent a part of it', async (t) => {
  const { send, app, auth } = await startSite(t, forwarding(4));
  for (const body of ['12345', Readable.from(['123', '45'])])
    assertCause(await send('/', { method: 'POST', body }), 413, 'request_too_large');
  assert.deepEqual([auth.requests.length, app.requests.length], [0, 0]);
});

test('without forwardBody a long upload waits for the verdict and then streams', async (t) => {
  const { send, app, auth } = await startSite(t, forwarding(0));
  const body = randomBytes(5 << 20);
  await send('/', { method: 'POST', body });
  assert.ok(Buffer.concat(app.last().chunks).equals(body));
  assert.equal(auth.last().text, '');
});

test('a retry sends the body again and does not ask again', async (t) => {
  const { send, app, auth } = await startSite(t, forwarding(10), { rule: { retry: { codes: [503], backoff: '1ms' } } });
  app.handle = (...args) => answer(app.requests.length === 1 ? 503 : 200)(...args);
  assert.equal((await send('/', { method: 'POST', body: Readable.from(['a', 'b']) })).status, 200);
  assert.deepEqual([app.requests.map(({ text }) => text), auth.requests.length], [['ab', 'ab'], 1]);
});

test('a body that is being gathered counts against the memory budget, and is refused once that is spent', async (t) => {
  const hold = t.mock.method(Exchange.prototype, 'hold');
  const { send, auth } = await startSite(t, forwarding(60_000));
  const body = new PassThrough();
  const sending = send('/', { method: 'POST', body });
  body.write(Buffer.alloc(40_000));
  await eventually(() => {
    const tally = new Tally();
    hold.mock.calls[0].this.tally(tally);
    return tally.replay >= 40_000;
  });
  hold.mock.calls[0].this.memory.isFull = true;
  body.end('more');
  assertCause(await sending, 503, 'memory_full');
  assert.equal(auth.requests.length, 0);
});
