import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import grpc from '@grpc/grpc-js';
import { H2C } from '../support/http2.ts';
import { startProxy } from '../support/raw.ts';
import { requireGoProgram } from '../support/tools.ts';

const program = requireGoProgram(join(import.meta.dirname, 'go-backend'));
const many = (count, each) => Promise.all(Array.from({ length: count }, (_, at) => each(at)));

async function startGo(t, ...args) {
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  t.after(() => child.kill());
  const [line] = await once(child.stdout, 'data');
  return startProxy(t, { port: Number(line) }, H2C);
}

/** It tries nothing again by itself, so every failure of the gateway's shows. */
function grpcClient(t, port) {
  const options = { 'grpc.enable_http_proxy': 0, 'grpc.enable_retries': 0 };
  const client = new grpc.Client(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), options);
  t.after(() => client.close());
  const method = (name) => [`/Echo/${name}`, Buffer.from, String];
  const awaited = (start) =>
    new Promise((resolve, reject) => start((error, value) => (error ? reject(error) : resolve(value))));
  return {
    unary: (name, text = '', callOptions = {}) =>
      awaited((done) => client.makeUnaryRequest(...method(name), text, callOptions, done)),
    gather: (texts) =>
      awaited((done) => Readable.from(texts).pipe(client.makeClientStreamRequest(...method('Gather'), done))),
    scatter: (text) => client.makeServerStreamRequest(...method('Scatter'), text).toArray(),
    both: () => client.makeBidiStreamRequest(...method('Both')),
  };
}

test('grpc-go with MaxConnectionAge: no call of any kind is lost or made twice, under load', async (t) => {
  const { port, metric } = await startGo(t, 'grpc', '100ms');
  const client = grpcClient(t, port());
  const kinds = [
    async (text) => assert.equal(await client.unary('Unary', text), text),
    async (text) => assert.equal(await client.gather([text, 'b'.repeat(100_000)]), text + 'b'.repeat(100_000)),
    async (text) => assert.deepEqual(await client.scatter(text), [...text]),
    async (text) => assert.deepEqual(await Readable.from([text, 'b']).pipe(client.both()).toArray(), [text, 'b']),
  ];
  const until = Date.now() + 5000;
  let calls = 0;
  await many(48, async (at) => {
    while (Date.now() < until) await kinds[at % 4](`call ${++calls}`);
  });
  const counts = JSON.parse(await client.unary('Counts'));
  t.diagnostic(JSON.stringify({ ...counts, resends: metric('hopgate_upstream_resends_total') }));
  assert.deepEqual([counts.calls, metric('hopgate_upstream_ejections_total')], [calls, 0]);
  assert.ok(counts.connections > 3);
  await assert.rejects(client.unary('Fail'), { code: grpc.status.NOT_FOUND, details: 'no such thing' });
});

test('grpc-go: a quiet stream outlives the calls that are given up beside it', async (t) => {
  const client = grpcClient(t, (await startGo(t, 'grpc')).port());
  const watch = client.both();
  watch.write('a');
  await once(watch, 'data');
  for (let i = 0; i < 8; i++) {
    const call = client.unary('Hang', '', { deadline: Date.now() + 150 });
    await assert.rejects(call);
  }
  watch.end('b');
  assert.deepEqual(await once(watch, 'data'), ['b']);
});

test("Go's h2c server: fields, long bodies, trailers, early answers and resets", async (t) => {
  const { send } = await startGo(t, 'h2c');
  assert.equal((await send('/spaced')).headers['content-security-policy'], "default-src 'self';");
  const body = randomBytes(5_000_000);
  const echoed = await send('/', { method: 'POST', body });
  assert.ok(echoed.body.equals(body));
  assert.equal(echoed.trailers['x-length'], '5000000');
  assert.equal((await send('/deny', { method: 'POST', body: body.subarray(0, 200_000) })).status, 403);
  assert.equal((await send('/', { method: 'HEAD' })).status, 200);
  assert.equal((await send('/abort', { method: 'DELETE' })).status, 502);
  assert.deepEqual(JSON.parse((await send('/counts')).text), { calls: 5, connections: 1 });
});

test("Go's h2c server: GOAWAYs under load lose no POST, and repeat none", async (t) => {
  const { send, metric } = await startGo(t, 'h2c');
  await many(40, async (at) => {
    for (let i = 0; i < 50; i++) {
      const text = `${at} ${i} `.repeat(i % 5 ? 1 : 10_000);
      const body = i % 2 ? text : Readable.from([text]);
      const reply = await send((at + i) % 10 ? '/' : '/close', { method: 'POST', body });
      assert.ok(reply.text === text, `${reply.status} ${reply.text.slice(0, 100)}`);
    }
  });
  const counts = JSON.parse((await send('/counts')).text);
  t.diagnostic(JSON.stringify({ ...counts, resends: metric('hopgate_upstream_resends_total') }));
  assert.deepEqual([counts.calls, metric('hopgate_upstream_ejections_total')], [2000, 0]);
  assert.ok(counts.connections > 3);
});
