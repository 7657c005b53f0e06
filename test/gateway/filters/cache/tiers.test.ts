// One suite for every tier, each on its real part.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { describe, test } from 'node:test';
import { HeaderList } from '../../../../gateway/engine/headers.ts';
import { markNow } from '../../../../gateway/filters/cache/purge.ts';
import { Purges } from '../../../../gateway/filters/cache/purges.ts';
import { Block, blockCount } from '../../../../gateway/filters/cache/storage/block.ts';
import { newId, serialOf } from '../../../../gateway/filters/cache/storage/body.ts';
import { Entry, MAX_VARIANTS } from '../../../../gateway/filters/cache/storage/entry.ts';
import { createTiers } from '../../../../gateway/filters/cache/tiers/index.ts';
import { Metrics } from '../../../../gateway/services/telemetry/metrics.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { makeDisk, slice } from './store.ts';
import { MiB } from './support.ts';

const POLICY = { maxTTL: 60_000, staleWhileRevalidate: 0, staleIfError: 0 };
const OPTIONS = {
  memory: async () => ({}),
  disk: async (t) => ({ disk: makeDisk(t).option }),
  redis: async (t) => ({ redis: (await startRedis(t)).url }),
};

async function openTier(t, name, options) {
  const services = { metrics: new Metrics(), now: Date.now, workers: { count: 2 } };
  const purges = new Purges(undefined);
  const tiers = createTiers(services, { ...options, diskTimeout: 300_000, lookupTimeout: 300_000 }, purges);
  const tier = tiers.find((each) => each.name === name);
  t.after(() => tier.close?.());
  await tier.open?.();

  /** Stores those of its blocks, or all. */
  async function store(path, { length = 10, numbers, language, tag = '', namespace = 'default' } = {}) {
    const now = Date.now();
    const record = {
      address: { namespace, host: 'app.test', path, query: '' },
      variant: language ? `accept-language=${language}\n` : '',
      status: 200,
      headers: Object.entries({
        'Cache-Control': 'max-age=60',
        'Cache-Tag': tag,
        Vary: language ? 'Accept-Language' : '',
      }),
      anonymous: true,
      requestedAt: now,
      receivedAt: now,
      bornAt: now,
      body: { id: newId(length), length },
    };
    const entry = new Entry(path, JSON.stringify(record), markNow());
    await tier.put(entry, POLICY);
    for (const number of numbers ?? Array(blockCount(length)).keys()) {
      const bytes = slice(1, number * MiB, Math.min(length, (number + 1) * MiB));
      const block = Block.create(tiers[0], number, bytes.length);
      block.append(bytes);
      await tier.write(entry, block, POLICY);
      block.release();
    }
    return entry;
  }
  const find = async (path, language) =>
    tier.find(path, HeaderList.from(language ? { 'Accept-Language': language } : {}));
  return { tier, store, find, purge: async (purge) => tier.purge({ id: randomUUID(), purge }) };
}

for (const [name, optionsFor] of Object.entries(OPTIONS)) {
  describe(`the tier ${name}`, () => {
    const start = async (t) => openTier(t, name, await optionsFor(t));

    test('gives back a head as it was, and the variant that a request selects', async (t) => {
      const { store, find } = await start(t);
      const stored = { de: await store('/', { language: 'de' }), en: await store('/', { language: 'en' }) };
      for (const [language, entry] of Object.entries(stored)) {
        assert.deepEqual((await find('/', language)).toRecord(), entry.toRecord());
      }
      assert.deepEqual([await find('/', 'fr'), await find('/other')], [undefined, undefined]);
    });

    test('lets a head replace its variant, and keeps no more variants than allowed', async (t) => {
      const { store, find } = await start(t);
      await store('/');
      const { body } = await store('/');
      assert.equal((await find('/')).body.id, body.id);
      const languages = Array.from({ length: MAX_VARIANTS + 3 }, (_, number) => `l${number}`);
      for (const language of languages) await store('/many', { language });
      const found = await Promise.all(languages.map((language) => find('/many', language)));
      assert.equal(found.filter(Boolean).length, MAX_VARIANTS);
    });

    test('says which blocks it has, and reads each from any offset', async (t) => {
      const { tier, store } = await start(t);
      const { body } = await store('/', { length: 3 * MiB + 70_000, numbers: [0, 2, 3] });
      assert.deepEqual([await tier.held(body, 0, 4), await tier.held(body, 1, 3)], [[0, 2, 3], [2]]);
      assert.equal(await tier.read(body, 1, 0), undefined);
      for (const [number, offset] of [
        [0, 0],
        [0, MiB - 1],
        [2, 300_000],
        [3, 69_999],
      ]) {
        const { start, bytes } = await tier.read(body, number, offset);
        assert.ok(start <= offset && offset < start + bytes.length);
        assert.ok(bytes.equals(slice(1, number * MiB + start, number * MiB + start + bytes.length)));
      }
    });

    test('removes a head, and purges what is named and nothing else', async (t) => {
      const { tier, store, find, purge } = await start(t);
      const ids = {};
      for (const path of ['/a', '/ab', '/b/1', '/b/2']) ids[path] = (await store(path)).body.id;
      ids['/tagged'] = (await store('/tagged', { tag: 'x"y, z' })).body.id;
      await store('/b/foreign', { namespace: 'other' });
      tier.remove(await store('/removed'));
      await eventually(async () => (await find('/removed')) === undefined);
      const cases = [
        [{ kind: 'url', path: '/a', query: '' }, ['/a']],
        [{ kind: 'url', host: 'other.test', path: '/ab', query: '' }, []],
        [{ kind: 'prefix', namespace: 'default', path: '/b/', query: '' }, ['/b/1', '/b/2']],
        [{ kind: 'tag', tag: 'x' }, []],
        [{ kind: 'tag', tag: 'x"y' }, ['/tagged']],
      ];
      for (const [what, paths] of cases) {
        assert.deepEqual((await purge(what)).toSorted(), paths.map((path) => serialOf(ids[path])).toSorted());
        for (const path of paths) assert.equal(await find(path), undefined);
      }
      assert.ok((await find('/ab')) && (await find('/b/foreign')));
    });

    test('keeps what a soft purge covers, as stale', async (t) => {
      const { tier, store, find, purge } = await start(t);
      const { body } = await store('/');
      assert.deepEqual(await purge({ kind: 'url', path: '/', query: '', soft: true }), [serialOf(body.id)]);
      assert.ok(Number.isFinite((await find('/')).freshness.purgedAtAge));
      assert.deepEqual(await tier.held(body, 0, 1), [0]);
    });

    if (name === 'memory') return;
    test('gives a lock to one process at a time, says when another wants it, and lets it run out', async (t) => {
      const options = await optionsFor(t);
      const [one, two] = [(await openTier(t, name, options)).tier.locks, (await openTier(t, name, options)).tier.locks];
      // A lock runs out by itself, which on a busy machine may happen between two of these calls.
      await eventually(async () => {
        const lock = randomUUID();
        const states = [await one.lock(lock, '1'), await two.lock(lock, '2'), await one.lock(lock, '1')];
        two.unlock(lock, '2');
        states.push(await two.lock(lock, '2'));
        one.unlock(lock, '1');
        states.push(await one.lock(lock, '3'));
        return String(states) === 'held,busy,wanted,busy,held';
      });
      await one.lock('left', '1');
      await eventually(async () => (await two.lock('left', '2')) === 'held');
    });
  });
}
