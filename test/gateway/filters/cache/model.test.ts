// Real processes with two workers, a small memory, a small disk and a small Redis, against a model of three lines: a
// response has the bytes of one version in a coding that its client accepts, that version is not from before the last
// purge, and only a change of the object may cut it. The store's passing failures may not.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { runHopgate } from '../../../support/command.ts';
import { open } from '../../../support/http.ts';
import { policy, route, service } from '../../../support/manifests.ts';
import { startRedis } from '../../../support/redis.ts';
import { makeDisk, range, slice, startStore } from './store.ts';
import { MiB } from './support.ts';

/** Each kind of validator, and of what a store does with `Accept-Encoding: gzip`. */
const OBJECTS = [
  { length: 70_000, validator: 'strong' },
  { length: MiB, validator: 'date', gzip: 'varied' },
  { length: MiB + 1, validator: 'strong', gzip: 'unvaried' },
  { length: 2 * MiB + 5, validator: 'weak', gzip: 'varied' },
  { length: 2 * MiB, validator: 'none' },
  { length: 3 * MiB - 1, validator: 'date' },
  { length: 5 * MiB + 300_000, validator: 'strong', gzip: 'unvaried' },
];
/** The compressed form of a version is other bytes of the same length, with a tag of its own. */
const seedOf = (version, isCompressed) => 2 * version + Number(isCompressed);
const DISK_BYTES = 9 * MiB;
/** For a longer search than CI's. */
const RUNS = Number(process.env.MODEL_RUNS ?? 80);
const SEED = Number(process.env.MODEL_SEED ?? 0);

const object = fc.nat(OBJECTS.length - 1);
/** A place near a block's edge as often as anywhere else. */
const place = fc.oneof(
  fc.nat(8 * MiB),
  fc.tuple(fc.nat(8), fc.nat(2)).map(([block, by]) => Math.max(0, block * MiB + by - 1)),
);
const read = fc.record({
  object,
  ends: fc.option(fc.tuple(place, place), { freq: 4 }),
  leaves: fc.constantFrom(false, false, false, true),
  asks: fc.record(
    { 'Accept-Encoding': fc.constant('gzip'), Cookie: fc.constantFrom('theme=dark', 'user=1') },
    { requiredKeys: [] },
  ),
});
const step = fc.record({
  reads: fc.array(read, { minLength: 1, maxLength: 5 }),
  // It happens while the reads are under way.
  event: fc.constantFrom('none', 'none', 'none', 'change', 'change', 'purge', 'soft', 'rewrite', 'evict'),
  failure: fc.constantFrom('none', 'none', '503', 'reset', 'break'),
  object,
});

for (const [store, seed] of [
  ['Local', 19],
  ['Shared', 1919],
]) {
  test(`ranges, codings, cookies, failures, evictions, purges, changes and kills give only right bytes (${store})`, async (t) => {
    const redis = store === 'Shared' ? await startRedis(t, { settings: ['maxmemory 32mb'] }) : undefined;
    const disk = makeDisk(t, DISK_BYTES);
    // `tags` gives each version's validator: a rewrite keeps the one before. No version below `oldest` may be served.
    const models = OBJECTS.map((kind) => ({ ...kind, tags: [0], oldest: 0 }));
    const modelOf = ({ url }) => models[Number(url.split('/')[1])];
    const seen = { hit: 0, partial: 0, aborted: 0, failures: 0 };
    /** The failure that the store's next answer is to have. */
    let pending = 'none';
    const fails = (how) => {
      if (pending !== how) return false;
      pending = 'none';
      return ++seen.failures;
    };
    const origin = await startStore(t, {
      intercept: (_request, response) =>
        (fails('503') && response.writeHead(503).end()) || (fails('reset') && response.destroy()),
      // What the cache only passes on, or could not tell from another response, breaks as it would with any proxy.
      pause: (at, response) =>
        at % MiB >= MiB / 2 &&
        modelOf(response.req).validator === 'strong' &&
        !response.req.headers.cookie &&
        !response.req.headers.range &&
        fails('break') &&
        response.destroy(),
      objectOf: (request) => {
        const { tags, validator, gzip } = modelOf(request);
        const isCompressed = gzip !== undefined && request.headers['accept-encoding'] === 'gzip';
        const etag = `"${seedOf(tags.at(-1), isCompressed)}"`;
        const headers = {
          'Cache-Control': request.headers.cookie === 'user=1' ? 'private' : 'public, max-age=3600',
          'X-Tag': tags.at(-1),
          ...(isCompressed && { 'Content-Encoding': 'gzip' }),
          ...(gzip === 'varied' && { Vary: 'Accept-Encoding' }),
          ...(validator === 'date' && { 'Last-Modified': new Date(tags.at(-1) * 1000).toUTCString() }),
        };
        const version = seedOf(tags.length - 1, isCompressed);
        return { version, headers, etag: { strong: etag, weak: `W/${etag}` }[validator] };
      },
    });
    const resources = [route('app'), service('app', origin.port), policy('CachePolicy', 'cache', 'app', { store })];
    const flags = [
      '--workers=2',
      '--cache-memory=8Mi',
      `--cache-disk=${disk.option.path}`,
      `--cache-disk-size=${DISK_BYTES}`,
    ];
    const start = () =>
      runHopgate(t, resources, [...flags, '--access-log=off', ...(redis ? [`--redis=${redis.url}`] : [])]);
    let pod = await start();

    async function check({ object, ends, leaves, asks }, mayBeKilled, mayBeRefused) {
      const model = models[object];
      const { length, oldest } = model;
      const [from, to] = (ends ?? [0, length - 1]).map((end) => end % length).sort((a, b) => a - b);
      const chunks = [];
      let response = null;
      let failure = null;
      try {
        response = await open(pod.port, `/${object}/${length}`, {
          headers: { Host: 'app.test', ...asks, ...(ends && range(from, to + 1)) },
        });
        for await (const chunk of response) if (chunks.push(chunk) && leaves) break;
      } catch (error) {
        failure = error;
        seen.aborted++;
      }
      if (failure)
        assert.ok(
          mayBeKilled || model.tags.length - 1 > oldest,
          `${failure} for ${JSON.stringify({ object, from, to, asks })}: ${pod.stderr}`,
        );
      if (response === null || (mayBeRefused && response.statusCode >= 502)) return;
      const isCompressed = response.headers['content-encoding'] === 'gzip';
      assert.ok(!isCompressed || 'Accept-Encoding' in asks);
      const bytes = Buffer.concat(chunks);
      assert.equal(response.statusCode, ends ? 206 : 200);
      assert.ok(failure || leaves || bytes.length === to + 1 - from);
      const fits = (tag, version) =>
        version >= oldest &&
        (model.validator === 'none' || String(tag) === response.headers['x-tag']) &&
        bytes.equals(slice(seedOf(version, isCompressed), from, from + bytes.length));
      assert.ok(model.tags.some(fits), JSON.stringify({ object, from, to, model, headers: response.headers }));
      for (const word of ['hit', 'partial']) seen[word] += Number(response.headers['cache-status'].includes(word));
    }

    async function purge(object, soft) {
      const version = models[object].tags.length - 1;
      const body = JSON.stringify({ prefix: `/${object}/`, soft });
      const { status, text } = await pod.admin('/cache/purge', {
        method: 'POST',
        body,
        headers: { 'Content-Type': 'application/json' },
      });
      assert.equal(status, 200, text);
      models[object].oldest = version;
    }

    for (const [index, { reads, event, object, failure }] of fc
      .sample(step, { seed: seed + SEED, numRuns: RUNS })
      .entries()) {
      const { tags } = models[object];
      const kills = index % 20 === 19;
      pending = failure;
      const reading = Promise.all(reads.map((one) => check(one, kills, failure === '503' || failure === 'reset')));
      reading.catch(() => {});
      if (event === 'change') tags.push(tags.length);
      if (event === 'purge' || event === 'soft') await purge(object, event === 'soft');
      if (event === 'evict')
        for (const key of (await redis?.client.keys('*:block:*:[0135]')) ?? []) await redis.client.del(key);
      if (kills) {
        pod.child.kill('SIGKILL');
        await pod.exited;
      }
      await reading;
      if (kills) pod = await start();
      if (event === 'rewrite') {
        // No cache can tell these bytes from the ones before, so nothing reads until they have been purged.
        tags.push(tags.at(-1));
        await purge(object, false);
      }
    }
    assert.ok(seen.hit > 20 && seen.partial > 0 && seen.failures > 10, JSON.stringify(seen));
    pod.child.kill('SIGTERM');
    await pod.exited;
    assert.ok(disk.used() <= DISK_BYTES + 2 * MiB);
    assert.doesNotMatch(pod.stderr + pod.stdout, /"level":"error"/);
  });
}
