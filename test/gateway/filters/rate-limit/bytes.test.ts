import assert from 'node:assert/strict';
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { describe, test } from 'node:test';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';
import { consume, holding, MIB, serveBytes, startPods, tally, zeroes } from '../../../support/rate-limit.ts';
import { connect } from '../../../support/raw.ts';
import { eventually } from '../../../support/wait.ts';

const SENT = { format: '%BYTES_SENT%' };
const RECEIVED = { format: '%BYTES_RECEIVED%' };
const sum = (results) => results.reduce((total, { status, bytes }) => total + (status === 200 ? bytes : 0), 0);
const quota = (size, more, hitsAddend = SENT) => ({ bytes: { limit: holding(size), hitsAddend, ...more } });

/** Answers none until `count` requests have been admitted. */
function together(count) {
  const held = [];
  return (...request) => {
    if (held.push(request) === count) for (const each of held) serveBytes(...each);
  };
}

for (const store of ['memory', 'Redis', 'Cluster']) {
  describe(store, () => {
    for (const [onExhausted, delivered] of [
      ['Finish', 12],
      ['Stop', 8],
    ]) {
      test(`${onExhausted}: thirty downloads of 4 MiB, all admitted on 9 MiB, deliver ${delivered}`, async (t) => {
        const { pod, spent } = await startPods(t, store, 3, quota(9 * MIB, { onExhausted }), { handler: together(30) });
        const results = await Promise.all(Array.from({ length: 30 }, (_, i) => consume(pod(i).open(`/${4 * MIB}`))));
        assert.deepEqual(tally(results.map(({ status }) => status)), { 200: delivered / 4, 429: 30 - delivered / 4 });
        assert.deepEqual([sum(results), await spent('bytes')], [delivered * MIB, delivered * MIB]);
        assert.ok(results.find(({ status }) => status === 429).headers['retry-after'] > 0);
      });
    }

    test('a length is charged at the head, and what was not sent comes back', async (t) => {
      const handler = (_request, response) => response.writeHead(200, { 'Content-Length': 5e9 }).write('x'.repeat(300));
      const { pod, spent } = await startPods(t, store, 1, quota(1000), { handler });
      const response = (await pod(0).open('/')).on('error', () => {});
      await once(response, 'data');
      assert.equal(await spent('bytes'), 5e9);
      response.socket.resetAndDestroy();
      await eventually(async () => assert.equal(await spent('bytes'), 300));
    });

    test('an unannounced length is charged as it flows, and exactly in the end', async (t) => {
      let upstream: ServerResponse;
      const handler = (_request, response) => {
        upstream = response;
        response.write(Buffer.alloc(3 * MIB));
      };
      const { pod, spent } = await startPods(t, store, 1, quota(2 * MIB), { handler });
      const download = consume(pod(0).open('/'));
      await eventually(async () => (await spent('bytes')) === 3 * MIB);
      assert.equal((await pod(0).send('/')).status, 429);
      upstream.end('tail');
      assert.equal((await download).whole, true);
      await eventually(async () => assert.equal(await spent('bytes'), 3 * MIB + 4));
    });

    test('Stop: streams of unknown length share the cap to the byte, and are cut visibly', async (t) => {
      const { pods, pod, spent } = await startPods(t, store, 2, quota(8 * MIB, { onExhausted: 'Stop' }), {
        handler: together(6),
      });
      const results = await Promise.all(
        Array.from({ length: 6 }, (_, i) => consume(pod(i).open(`/${20 * MIB}?chunked`))),
      );
      assert.deepEqual(
        results.filter(({ status, whole }) => status === 200 && whole),
        [],
      );
      assert.ok(sum(results) <= 8 * MIB);
      await eventually(async () => assert.equal(await spent('bytes'), 8 * MIB));
      assert.ok(pods.some(({ metric }) => metric('hopgate_rate_limit_cuts_total') > 0));
    });

    test('Pace: every stream gets an equal part of the rate, on whichever pod, and none is refused', async (t) => {
      const specs = {
        bytes: { limit: { tokens: '2Mi', per: '1s', burst: '64Ki' }, hitsAddend: SENT, onExhausted: 'Pace' },
      };
      const { pod, pods } = await startPods(t, store, 2, specs, { handler: together(6) });
      const counts = Array(6).fill(0);
      const total = () => counts.reduce((a, b) => a + b);
      const started = performance.now();
      const count = (i) => (bytes, response) => {
        counts[i] += bytes;
        if (total() >= 6 * MIB) response.destroy();
      };
      const streams = counts.map((_, i) =>
        consume(pod(i === 0 ? 0 : 1).open(i % 2 ? '/1e9' : '/1e9?chunked'), count(i)),
      );
      assert.deepEqual(tally((await Promise.all(streams)).map(({ status }) => status)), { 200: 6 });
      const seconds = (performance.now() - started) / 1000;
      assert.ok(total() <= 64 * 1024 + 2 * MIB * seconds, `${total()} bytes in ${seconds} s`);
      assert.ok(Math.max(...counts) < 2 * Math.min(...counts), `${counts}`);
      for (const { metric } of pods) assert.ok(metric('hopgate_rate_limit_redis_calls_total') <= 15 + 20 * seconds);
    });
  });
}

test('Stop: what cannot fit is refused before its first byte, with the headers that a script needs', async (t) => {
  const handler = (request, response) => serveBytes(request, response.setHeader('Access-Control-Allow-Origin', '*'));
  const { pod, spent } = await startPods(t, 'memory', 1, quota(8 * MIB, { onExhausted: 'Stop' }), { handler });
  for (const method of ['GET', 'POST']) {
    const { status, text, headers } = await pod(0).send(`/${200 * MIB}`, { method });
    assert.deepEqual([status, headers['retry-after'], headers['access-control-allow-origin']], [429, undefined, '*']);
    assert.match(text, /can never fit: it costs 209715200 and the limit holds at most 8388608/);
  }
  assert.equal((await pod(0).send(`/${200 * MIB}`, { method: 'HEAD' })).status, 200);
  assert.equal(await spent('bytes'), 0);
  assert.equal((await consume(pod(0).open(`/${8 * MIB}?chunked`))).whole, true, 'exactly the cap fits');
});

test('Stop: a stream that outruns a quick refill is cut too', async (t) => {
  const specs = { bytes: { limit: { tokens: '1Mi', per: '1s' }, hitsAddend: SENT, onExhausted: 'Stop' } };
  const { pod } = await startPods(t, 'memory', 1, specs, { handler: serveBytes });
  assert.equal((await consume(pod(0).open('/1e9?chunked'))).whole, false);
});

test("Finish: a POST's response is never withheld, and a shadow neither refuses, cuts nor slows", async (t) => {
  const shadow = (onExhausted) => ({ limit: holding(10), hitsAddend: SENT, shadow: true, onExhausted });
  const specs = { ...quota(10), stop: shadow('Stop'), pace: shadow('Pace') };
  const { pod, spent } = await startPods(t, 'memory', 1, specs, { handler: together(2) });
  const results = await Promise.all(
    ['/5000', '/5000?chunked'].map((path) => consume(pod(0).open(path, { method: 'POST' }))),
  );
  assert.equal(sum(results), 10_000);
  await eventually(async () =>
    assert.deepEqual(await Promise.all(Object.keys(specs).map((name) => spent(name))), Array(3).fill(10_000)),
  );
});

test('Stop: an upload that cannot fit is not invited, and one of unknown length is cut at the cap', async (t) => {
  let [received, complete] = [0, 0];
  const handler = (request, response) => {
    request.on('data', (chunk) => (received += chunk.length)).on('end', () => response.end(`${++complete}`));
  };
  const { pod, spent } = await startPods(t, 'Redis', 1, quota(MIB, { onExhausted: 'Stop' }, RECEIVED), { handler });
  const announcing = await connect(t, pod(0).port());
  announcing.write(`PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: ${MIB + 1}\r\n\r\n`);
  assert.match(await announcing.ended, /^HTTP\/1.1 429/);

  const { status, text } = await pod(0).send('/', { method: 'PUT', body: Readable.from(zeroes(2 * MIB)) });
  assert.deepEqual([status, text], [429, `Rate limit "bytes" exceeded: the body was cut after ${MIB} bytes.\n`]);
  await eventually(async () => assert.deepEqual([await spent('bytes'), received, complete], [MIB, MIB, 0]));
});

test('Pace: an upload is slowed, however far over the burst it is', async (t) => {
  const specs = {
    bytes: { limit: { tokens: '1Mi', per: '1s', burst: 1000 }, hitsAddend: RECEIVED, onExhausted: 'Pace' },
  };
  const { pod } = await startPods(t, 'memory', 1, specs, { handler: serveBytes });
  const started = performance.now();
  assert.equal((await pod(0).send('/1', { method: 'PUT', body: Buffer.alloc(MIB / 2) })).status, 200);
  assert.ok(performance.now() - started >= 490);
});

test('Pace: a backend that we have paused is not timed out for it', async (t) => {
  const specs = {
    bytes: { limit: { tokens: '200Ki', per: '1s', burst: 1000 }, hitsAddend: SENT, onExhausted: 'Pace' },
  };
  const { pod } = await startPods(t, 'memory', 1, specs, { handler: serveBytes, limits: { idleTimeout: 1000 } });
  assert.equal((await consume(pod(0).open(`/${700 * 1024}`))).whole, true);
});

test('an upload that its client lets time out is still charged', async (t) => {
  const { port } = await startBackend(t, (request) => request.resume());
  const descriptor = policy('RateLimitDescriptor', 'bytes', 'app', quota(MIB, {}, RECEIVED).bytes);
  const site = await startGateway(t, [
    gateway(),
    service('app', port),
    route('app', { timeouts: { request: '200ms' } }),
    descriptor,
  ]);
  assert.equal((await site.send('/', { method: 'PUT', body: 'x'.repeat(500) })).status, 504);
  await eventually(() => assert.equal(site.metric('hopgate_rate_limit_tokens_total'), 500));
});

test('calls to Redis grow with time, not with streams or chunks', async (t) => {
  const responses = [];
  const handler = (_request, response) => responses.push(response) && response.write('.');
  const { pod, spent } = await startPods(t, 'Redis', 1, quota(1024 * MIB, { onExhausted: 'Stop' }), { handler });
  let received = 0;
  const streams = Array.from({ length: 50 }, () => consume(pod(0).open('/'), (bytes) => (received += bytes)));
  await eventually(() => received === 50);
  const [before, started] = [pod(0).metric('hopgate_rate_limit_redis_calls_total'), performance.now()];
  for (let round = 1; round <= 40; round++) {
    for (const response of responses) response.write(Buffer.alloc(10_000));
    await eventually(() => received === 50 + round * 500_000, { interval: 1 });
  }
  const calls = pod(0).metric('hopgate_rate_limit_redis_calls_total') - before;
  assert.ok(calls <= 3 + (performance.now() - started) / 90, `${calls} calls for 2,000 chunks`);
  for (const response of responses) response.end();
  await Promise.all(streams);
  await eventually(async () => assert.equal(await spent('bytes'), received));
});

describe('when Redis is lost in mid-stream', () => {
  for (const [onExhausted, onStoreFailure, whole] of [
    ['Stop', 'Deny', false],
    ['Stop', 'Local', true],
    ['Finish', 'Deny', true],
  ]) {
    test(`${onExhausted} with ${onStoreFailure} ${whole ? 'goes on, and Redis is told later' : 'cuts the stream'}`, async (t) => {
      let upstream: ServerResponse;
      const handler = (_request, response) => {
        upstream = response;
        response.write('.');
      };
      const specs = quota(64 * MIB, { onExhausted, onStoreFailure });
      const { pod, redis, spent } = await startPods(t, 'Redis', 1, specs, { handler, rateLimiter: { deadline: 1000 } });
      let received = 0;
      const download = consume(pod(0).open('/'), (bytes) => (received += bytes));
      await eventually(() => received === 1);
      redis.freeze();
      upstream.end(Buffer.alloc(4 * MIB));
      assert.equal((await download).whole, whole);
      redis.thaw();
      await eventually(async () => assert.equal(await spent('bytes'), received));
    });
  }
});

test("a hand-off's X-Accel-Limit-Rate slows that response alone, and is not passed on", async (t) => {
  const { port } = await startBackend(t, (request, response) => {
    if (!request.url.startsWith('/app')) return serveBytes(request, response);
    response.writeHead(200, { 'X-Accel-Redirect': '/60000', 'X-Accel-Limit-Rate': request.url.split('?')[1] }).end();
  });
  const routes = [route('app', { path: '/app' }), route('store', { backend: 'app', internal: true })];
  const site = await startGateway(t, [
    gateway(),
    service('app', port),
    routes,
    policy('InternalRedirectPolicy', 'p', 'app', { handoff: {} }),
  ]);
  const crawling = await site.open('/app?1');
  const started = performance.now();
  const { bytes, headers } = await consume(site.open('/app?100000'));
  assert.ok(performance.now() - started >= 490);
  assert.deepEqual([bytes, headers['content-length'], headers['x-accel-limit-rate']], [60_000, '60000', undefined]);
  for (const none of ['off', '0', '1k', '-1']) assert.equal((await consume(site.open(`/app?${none}`))).bytes, 60_000);
  assert.equal(crawling.complete, false);
  crawling.destroy();
});
