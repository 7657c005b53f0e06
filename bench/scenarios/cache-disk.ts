// A disk of 10 GiB is filled with small objects in a pod of the default size, which is then restarted.
// OBJECTS=N chooses their number.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { folder, MiB, type Pod, peakGrowth, startOrigin, startPod } from './cache/stage.ts';

const OBJECTS = Number(process.env.OBJECTS ?? 300_000);
const CLIENTS = 32;
const body = randomBytes(32 * 1024);
const disk = join(folder, 'disk');
const flags = ['--memory', '1Gi', '--cache-disk', disk, '--cache-disk-size', '10Gi'];

let fetches = 0;
const origin = await startOrigin((request, response) => {
  fetches++;
  const headers = { 'Cache-Control': 'max-age=86400', 'Content-Type': 'image/jpeg', ETag: `"${request.url}"` };
  response.writeHead(200, { ...headers, 'Content-Length': body.length }).end(body);
});

async function getAll(pod: Pod): Promise<string> {
  const [began, resident] = [performance.now(), pod.program.residentMebibytes];
  let next = 0;
  async function client(): Promise<void> {
    while (next < OBJECTS) await pod.fetch(`/thumbnails/${next++}.jpg`, body.length);
  }
  fetches = 0;
  const growth = await peakGrowth(pod.program, () => Promise.all(Array.from({ length: CLIENTS }, client)));
  const rate = Math.round((1000 * OBJECTS) / (performance.now() - began));
  return `${fetches} of ${OBJECTS} came from the backend, at ${rate} requests a second and at most ${Math.round(resident + growth)} MiB resident`;
}

const first = await startPod(origin, 'Local', flags);
console.log(`Filling: ${await getAll(first)}`);
await first.program.stop();

const began = performance.now();
const second = await startPod(origin, 'Local', flags);
const status = await second.fetch('/thumbnails/0.jpg', body.length);
console.log(`After a restart: "${status}" in ${Math.round(performance.now() - began)} ms (target: a hit within 3 s)`);
console.log(`Then: ${await getAll(second)}`);
const used = Number.parseInt(execFileSync('du', ['-sk', disk], { encoding: 'utf8' }), 10) * 1024;
console.log(`The directory takes ${Math.round(used / MiB)} of 10240 MiB`);
const purgedAt = performance.now();
await second.purge('/', 'prefix');
console.log(`A purge of all takes ${Math.round(performance.now() - purgedAt)} ms`);
process.exit();
