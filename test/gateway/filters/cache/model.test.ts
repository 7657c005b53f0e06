// Real processes with two workers, a small memory, a small disk and a small Redis, against a model of three lines: a
// response has the bytes of one version, that version is not from before the last purge, and only a change may abort it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { runHopgate } from '../../../support/command.ts';
import { open } from '../../../support/http.ts';
import { policy, route, service } from '../../../support/manifests.ts';
import { startRedis } from '../../../support/redis.ts';
import { makeDisk, range, slice, startStore } from './store.ts';
import { MiB } from './support.ts';

const LENGTHS = [70_000, MiB, MiB + 1, 3 * MiB - 1, 7 * MiB + 300_000];
const DISK_BYTES = 9 * MiB;

const object = fc.nat(LENGTHS.length - 1);
/** A place near a block's edge as often as anywhere else. */
const place = fc.oneof(
  fc.nat(8 * MiB),
  fc.tuple(fc.nat(8), fc.nat(2)).map(([block, by]) => Math.max(0, block * MiB + by - 1)),
);
const read = fc.record({
  object,
  ends: fc.option(fc.tuple(place, place), { freq: 4 }),
  leaves: fc.constantFrom(false, false, false, true),
});
const step = fc.record({
  reads: fc.array(read, { minLength: 1, maxLength: 5 }),
  // It happens while the reads are under way.
  event: fc.constantFrom('none', 'none', 'none', 'change', 'change', 'purge', 'soft', 'rewrite', 'evict'),
  object,
});

for (const [store, seed] of [
  ['Local', 19],
  ['Shared', 1919],
]) {
  test(`ranges, evictions, purges, changes and kills give only right bytes (${store})`, async (t) => {
    const redis = store === 'Shared' ? await startRedis(t, { settings: ['maxmemory 32mb'] }) : undefined;
    const disk = makeDisk(t, DISK_BYTES);
    // `tags` gives each version's ETag: a rewrite keeps the one before. No version below `oldest` may be served.
    const models = LENGTHS.map((length) => ({ length, tags: ['"0"'], oldest: 0 }));
    const origin = await startStore(t, {
      headers: { 'Cache-Control': 'max-age=3600' },
      objectOf: ({ url }) => {
        const { tags } = models[Number(url.split('/')[1])];
        return { version: tags.length - 1, etag: tags.at(-1) };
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
    const seen = { hit: 0, partial: 0, aborted: 0 };

    async function check({ object, ends, leaves }, mayBeKilled) {
      const model = models[object];
      const { length, oldest } = model;
      const [from, to] = (ends ?? [0, length - 1]).map((end) => end % length).sort((a, b) => a - b);
      const chunks = [];
      let response = null;
      let failure = null;
      try {
        response = await open(pod.port, `/${object}/${length}`, {
          headers: { Host: 'app.test', ...(ends && range(from, to + 1)) },
        });
        for await (const chunk of response) if (chunks.push(chunk) && leaves) break;
      } catch (error) {
        failure = error;
        seen.aborted++;
      }
      if (failure) assert.ok(mayBeKilled || model.tags.length - 1 > oldest, failure);
      if (response === null) return;
      const bytes = Buffer.concat(chunks);
      assert.equal(response.statusCode, ends ? 206 : 200);
      assert.ok(failure || leaves || bytes.length === to + 1 - from);
      const fits = (tag, version) =>
        version >= oldest && tag === response.headers.etag && bytes.equals(slice(version, from, from + bytes.length));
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

    for (const [index, { reads, event, object }] of fc.sample(step, { seed, numRuns: 80 }).entries()) {
      const { tags } = models[object];
      const kills = index % 20 === 19;
      const reading = Promise.all(reads.map((one) => check(one, kills)));
      reading.catch(() => {});
      if (event === 'change') tags.push(`"${tags.length}"`);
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
    assert.ok(seen.hit > 20 && seen.partial > 0, JSON.stringify(seen));
    pod.child.kill('SIGTERM');
    await pod.exited;
    assert.ok(disk.used() <= DISK_BYTES + 2 * MiB);
    assert.doesNotMatch(pod.stderr + pod.stdout, /"level":"error"/);
  });
}
