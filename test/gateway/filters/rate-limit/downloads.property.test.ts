import assert from 'node:assert/strict';
import { pipeline, Readable } from 'node:stream';
import { test } from 'node:test';
import fc from 'fast-check';
import { runHopgate } from '../../../support/command.ts';
import { open, startBackend } from '../../../support/http.ts';
import { policy, route, service } from '../../../support/manifests.ts';
import { consume, holding, MIB, PATIENT, zeroes } from '../../../support/rate-limit.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';

const CAP = 6 * MIB;
const SIZES = [0, 700, 70_000, MIB, 3 * MIB];

/** The app hands `/app/MODE/SIZE/KIND` off to the store, whose `cached` files may be cached and `chunked` ones have no length. */
function backend({ url, headers }, response) {
  if (url.startsWith('/app')) return response.writeHead(200, { 'X-Accel-Redirect': url.slice(4) }).end();
  const [, , size, kind] = url.split('/');
  const [, from = 0, to = size - 1] = (kind === 'plain' && /(\d+)-(\d+)/.exec(headers.range ?? '')) || [];
  const length = Math.max(0, Math.min(to, size - 1) - from + 1);
  if (length < size)
    response.setHeader('Content-Range', `bytes ${from}-${Number(from) + length - 1}/${size}`).statusCode = 206;
  if (kind !== 'chunked') response.setHeader('Content-Length', length);
  response.setHeader('ETag', '"v1"').setHeader('Cache-Control', kind === 'cached' ? 'max-age=600' : 'no-store');
  pipeline(Readable.from(zeroes(length)), response, () => {});
}

test('any mix of downloads on three processes is charged the bytes that were sent, and Stop never passes its cap', async (t) => {
  const [{ port }, redis] = await Promise.all([startBackend(t, backend), startRedis(t)]);
  const modes = ['Finish', 'Stop', 'Pace'];
  const resources = [
    service('app', port),
    route('app', { path: '/app' }),
    policy('InternalRedirectPolicy', 'handoff', 'app', { handoff: {} }),
    modes.map((onExhausted) => {
      const name = onExhausted.toLowerCase();
      const limit = holding(onExhausted === 'Pace' ? 1024 * MIB : CAP);
      const spec = {
        entries: [{ key: 'tenant', header: 'X-Tenant' }],
        limit,
        hitsAddend: { format: '%BYTES_SENT%', reserve: 1000 },
        onExhausted,
      };
      return [
        route(name, { path: `/${name}`, backend: 'app', internal: true }),
        policy('RateLimitDescriptor', name, name, spec),
        policy('CachePolicy', name, name),
      ];
    }),
  ];
  const env = {
    HOPGATE_REDIS_DEADLINE_MS: String(PATIENT.deadline),
    HOPGATE_ACCESS_LOG_FORMAT: '%REQ(x-tenant)% %RESPONSE_CODE% %BYTES_SENT%',
  };
  const pods = await Promise.all([1, 2, 3].map(() => runHopgate(t, resources, ['--redis', redis.url], { env })));

  const download = fc.record({
    pod: fc.nat(2),
    size: fc.constantFrom(...SIZES),
    kind: fc.constantFrom('plain', 'cached', 'chunked'),
    range: fc.option(fc.tuple(fc.nat(600), fc.nat(2 * MIB)), { freq: 2 }),
    leavesAfter: fc.option(fc.nat(MIB), { freq: 2 }),
  });
  const seen = { cut: 0, refused: 0, hit: 0, ranged: 0, left: 0 };
  let run = 0;
  async function holds(mode, downloads) {
    const tenant = `t${run++}`;
    const results = await Promise.all(
      downloads.map(({ pod, size, kind, range, leavesAfter }) => {
        const headers = {
          'x-tenant': tenant,
          ...(range && size > 0 && { range: `bytes=${range[0]}-${range[0] + range[1]}` }),
        };
        let read = 0;
        const leave = (bytes, response) => {
          read += bytes;
          if (read > (leavesAfter ?? Number.POSITIVE_INFINITY)) response.socket?.resetAndDestroy();
        };
        return consume(open(pods[pod].port, `/app/${mode}/${size}/${kind}`, { headers }), leave);
      }),
    );
    for (const [i, { status, whole, headers }] of results.entries()) {
      assert.ok([200, 206, 429].includes(status) && (status !== 429 || mode !== 'pace'), `${status}`);
      if (!whole) seen[downloads[i].leavesAfter === null ? 'cut' : 'left']++;
      if (!whole && downloads[i].leavesAfter === null) assert.equal(mode, 'stop');
      if (status !== 200) seen[status === 206 ? 'ranged' : 'refused']++;
      if (/hit/.test(headers['cache-status'])) seen.hit++;
    }
    const received = results.reduce((sum, { status, bytes }) => sum + (status === 429 ? 0 : bytes), 0);
    const lines = () =>
      pods
        .flatMap(({ stdout }) => stdout.split('\n'))
        .map((line) => line.split(' '))
        .filter(([name]) => name === tenant);
    await eventually(() => lines().length === downloads.length);
    const sent = lines().reduce((sum, [, status, bytes]) => sum + (status === '429' ? 0 : Number(bytes)), 0);
    assert.ok(results.every(({ whole }) => whole) ? received === sent : received <= sent, `${received} of ${sent}`);
    if (mode === 'stop') assert.ok(sent <= CAP, `${sent}`);
    const body = JSON.stringify({ policy: `default/${mode}`, entries: { tenant } });
    const charged = async () =>
      JSON.parse((await pods[0].admin('/usage', { method: 'POST', body })).text).buckets[0].spent;
    await eventually(async () => assert.equal(await charged(), sent), { timeout: 10_000 });
  }
  const mixes = fc.array(download, { minLength: 1, maxLength: 24, size: 'max' });
  await fc.assert(fc.asyncProperty(fc.constantFrom('finish', 'stop', 'stop', 'pace'), mixes, holds), {
    seed: 16,
    numRuns: 30,
    endOnFailure: true,
  });
  assert.ok(
    Object.values(seen).every((count) => count > 0),
    JSON.stringify(seen),
  );
});
