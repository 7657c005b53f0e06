import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { readUpTo, streamFrom } from '../../../gateway/engine/body.ts';
import { Response } from '../../../gateway/engine/response.ts';
import { BodyCopy, MAX_BACKLOG } from '../../../gateway/filters/body-copy.ts';
import { MAX_IN_FLIGHT, requestMirror } from '../../../gateway/filters/request-mirror.ts';
import { Metrics } from '../../../gateway/services/telemetry/metrics.ts';
import { startBackend } from '../../support/http.ts';
import { service } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';
import { request } from '../routing/fixtures.ts';
import { startRule } from '../routing/one-rule.ts';

const countBytes = async (incoming, response) => {
  const chunks = await incoming.toArray().catch(() => []);
  response.end(String(Buffer.concat(chunks).length));
};

async function start(t, mirrorHandler, shares = [{}]) {
  const mirrors = await Promise.all(shares.map(() => startBackend(t, mirrorHandler)));
  const filters = shares.map((share, index) => ({
    type: 'RequestMirror',
    requestMirror: { backendRef: { name: `mirror-${index}`, port: 80 }, ...share },
  }));
  const services = mirrors.map(({ port }, index) => service(`mirror-${index}`, port));
  const started = await startRule(t, { filters }, countBytes, services);
  return { ...started, mirrors, count: (outcome) => started.metric('hopgate_mirror_requests_total', { outcome }) };
}

test('each mirror gets the whole request, and its answer goes nowhere', async (t) => {
  const received = [];
  const record = async (incoming, response) => {
    received.push(Buffer.concat(await incoming.toArray()));
    response.writeHead(500).end('from the mirror');
  };
  const { send, mirrors, count } = await start(t, record, [{}, {}]);
  const body = randomBytes(300_000);
  for (const headers of [{}, { 'Transfer-Encoding': 'chunked' }]) {
    const { status, text } = await send('/a?b', { method: 'PUT', headers: { ...headers, 'X-A': '1' }, body });
    assert.deepEqual([status, text], [200, '300000']);
  }
  await eventually(() => count('answered') === 4);
  assert.equal(received.filter((copy) => copy.equals(body)).length, 4);
  for (const { method, url, headers } of mirrors.flatMap(({ requests }) => requests)) {
    assert.deepEqual([method, url, headers['x-a']], ['PUT', '/a?b', '1']);
  }
});

test('a percentage or a fraction is mirrored', async (t) => {
  const shares = [{ percent: 25 }, { fraction: { numerator: 1, denominator: 2 } }, { percent: 0 }];
  const { send, mirrors, count } = await start(t, undefined, shares);
  for (let sent = 0; sent < 20; sent++) await send('/');
  await eventually(() => count('answered') === 15);
  assert.deepEqual(
    mirrors.map(({ requests }) => requests.length),
    [5, 10, 0],
  );
});

test('a mirror that reads nothing is given up, and the upload goes on', async (t) => {
  const { send, count } = await start(t, () => {});
  const body = Buffer.alloc(48 * 1024 * 1024);
  assert.equal((await send('/', { method: 'PUT', body })).text, String(body.length));
  await eventually(() => count('failed') === 1);
});

test('an upload that breaks off does not look whole to the mirror', async (t) => {
  const endings = [];
  const watch = (incoming) => incoming.resume().on('close', () => endings.push(incoming.complete));
  const { send, mirrors } = await start(t, watch);
  const body = new PassThrough();
  const client = new AbortController();
  body.write('part');
  const answer = send('/', { method: 'PUT', body, signal: client.signal });
  await eventually(() => mirrors[0].requests.length === 1);
  client.abort();
  await assert.rejects(answer);
  await eventually(() => endings.length > 0);
  assert.deepEqual(endings, [false]);
});

test('a copy holds a bounded backlog', async () => {
  for (const [size, survives] of [
    [MAX_BACKLOG / 2, true],
    [MAX_BACKLOG * 2, false],
  ]) {
    const chunks = Array.from({ length: size / 4096 }, () => Buffer.alloc(4096));
    let broken = false;
    const copy = new BodyCopy(streamFrom(chunks), () => (broken = true));
    assert.equal((await readUpTo(copy.original, size)).length, size);
    assert.equal(broken, !survives);
    if (survives) assert.equal((await readUpTo(copy, size)).length, size);
    else await assert.rejects(copy.read());
  }
});

test('requests to a silent mirror are bounded in number and in time, and apart from the client', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const metrics = new Metrics();
  const copies = [];
  const silent = (copy) => {
    copies.push(copy);
    return new Promise((_, reject) => copy.signal.on(() => reject(new Error('cancelled'))));
  };
  const filter = requestMirror(1, silent, metrics);
  const count = (outcome) => metrics.counters.get('hopgate_mirror_requests_total').series(outcome).value;
  async function serve(times) {
    for (let served = 0; served < times; served++) {
      const sent = Object.assign(request('/'), { hop: {} });
      sent.exchange.inform = () => {};
      assert.equal(filter(sent, () => new Response(200)).status, 200);
      sent.exchange.end('complete');
    }
    await turn();
  }

  await serve(MAX_IN_FLIGHT + 5);
  assert.deepEqual([copies.length, count('dropped'), count('failed')], [MAX_IN_FLIGHT, 5, 0]);
  assert.equal(copies[0].exchange.inform, undefined);
  t.mock.timers.tick(10_000);
  await turn();
  assert.equal(count('failed'), MAX_IN_FLIGHT);
  await serve(1);
  assert.equal(copies.length, MAX_IN_FLIGHT + 1);
});
