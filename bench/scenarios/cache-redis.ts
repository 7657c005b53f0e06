// A 60 MiB object that is revalidated at every use and streamed from Redis: its first byte, and what slow readers cost.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { median } from '../harness/statistics.ts';
import { MiB, type Pod, peakGrowth, startOrigin, startPod, startRedis } from './cache/stage.ts';

const BODIES: Record<string, Buffer> = { '/small': randomBytes(1024), '/large': randomBytes(60 * MiB) };
const SAMPLES = 200;
const READERS = 100;
const READING_MS = 10_000;
/** Each reader takes a chunk of up to 64 KiB this often. */
const READ_EVERY_MS = 100;

let fullResponses = 0;
const origin = await startOrigin((request, response) => {
  const headers = { 'Cache-Control': 'max-age=0', ETag: '"1"' };
  if (request.headers['if-none-match'] === '"1"') return response.writeHead(304, headers).end();
  fullResponses++;
  const body = BODIES[request.url ?? ''] as Buffer;
  return response.writeHead(200, { ...headers, 'Content-Length': body.length }).end(body);
});
const redis = await startRedis();
const flags = ['--redis', redis];

/** Milliseconds from asking to the first byte of the body, on a connection that is already open. */
async function firstByte(pod: Pod, path: string): Promise<number> {
  await pod.fetch('/small', 1024);
  const start = performance.now();
  const response = await pod.open(path);
  await once(response, 'readable');
  const elapsed = performance.now() - start;
  if (!String(response.headers['cache-status']).includes('fwd-status=304'))
    throw new Error(`${path} was not revalidated`);
  response.on('error', () => {}).destroy();
  // The gateway reads on until it learns that this client has left.
  await sleep(20);
  return elapsed;
}

async function readSlowly(pod: Pod): Promise<void> {
  const response = await pod.open('/large');
  const until = performance.now() + READING_MS;
  for await (const _chunk of response) {
    if (performance.now() > until) return;
    await sleep(READ_EVERY_MS);
  }
}

const filler = await startPod(origin, 'Shared', flags);
for (const [path, body] of Object.entries(BODIES)) await filler.fetch(path, body.length);
const client = new Redis(redis);
while ((await client.keys('hopgate:cache:*:heads:*')).length < 2) await sleep(50);
await filler.program.stop();

const timed = await startPod(origin, 'Shared', flags);
const small: number[] = [];
const large: number[] = [];
for (let i = 0; i < SAMPLES; i++) {
  small.push(await firstByte(timed, '/small'));
  large.push(await firstByte(timed, '/large'));
}
await timed.program.stop();
const times = `${median(large).toFixed(2)} ms for 60 MiB, ${median(small).toFixed(2)} ms for 1 KiB`;
console.log(`First byte after a 304: ${times}: ${(median(large) / median(small)).toFixed(2)}x (target: within 2x)`);

// A new process, whose memory no earlier reader has grown.
const read = await startPod(origin, 'Shared', flags);
await read.fetch('/small', 1024);
const growth = await peakGrowth(read.program, () =>
  Promise.all(Array.from({ length: READERS }, () => readSlowly(read))),
);
console.log(`${READERS} slow readers add ${growth.toFixed(0)} MiB at the peak (target: under 64 MiB)`);

if (fullResponses !== 2) throw new Error(`The origin sent ${fullResponses} bodies, so not all came from Redis`);
process.exit();
