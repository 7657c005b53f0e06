import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import {
  closeSync,
  constants,
  copyFileSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { DiskThread } from '../../../../gateway/filters/cache/tiers/disk/thread.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { makeDisk, range, slice, startStore } from './store.ts';
import { cachedApp, MiB, makeClock, startPod, statusOf } from './support.ts';

const LARGE = `/a/${12 * MiB + 7}`;
const SMALL = '/small/1000';

/** Pods that follow each other on one disk, each with too little memory for the large object. */
async function startHost(t, { size, settings, options } = {}) {
  const clock = makeClock();
  const store = await startStore(t, settings);
  const disk = makeDisk(t, size);
  const start = (more, resources = cachedApp(store)) =>
    startPod(t, resources, clock, { cacheMemory: 4 * MiB, cacheDisk: disk.option, ...options, ...more });
  return { clock, store, disk, start };
}

async function download(pod, path, version = 1) {
  const response = await pod.get(path);
  assert.ok(response.body.equals(slice(version, 0, Number(path.split('/').at(-1)))), path);
  return statusOf(response);
}

async function fill({ store, disk }, pod, path) {
  const count = disk.blocks().length + Math.ceil(Number(path.split('/').at(-1)) / MiB);
  await download(pod, path);
  await eventually(() => disk.blocks().length === count);
  store.asked();
}

describe('the disk', () => {
  test('serves what memory cannot hold, and all of it after a restart', async (t) => {
    const host = await startHost(t, {
      settings: { headers: { 'Cache-Control': 'public, max-age=60', 'Set-Cookie': 'id=secret' } },
    });
    const first = await host.start();
    for (const path of [LARGE, SMALL]) await fill(host, first, path);
    await download(first, '/empty/0');
    await download(first, LARGE);
    assert.ok(first.metric('hopgate_cache_blocks_total', { source: 'disk' }) >= 9);
    await first.gateway.close(0);
    host.store.asked();
    host.clock.pass(20);
    const second = await host.start();
    for (const path of [LARGE, SMALL, '/empty/0']) assert.equal(await download(second, path), 'hopgate; hit; ttl=40');
    const { body } = await second.get(LARGE, range(3 * MiB - 300_000, 4 * MiB + 9));
    assert.ok(body.equals(slice(1, 3 * MiB - 300_000, 4 * MiB + 9)));
    assert.deepEqual(host.store.asked(), []);
    for (const file of host.disk.files().filter((name) => /index/.test(name))) {
      assert.doesNotMatch(readFileSync(file, 'latin1'), /secret/);
    }
    await eventually(() => second.metric('hopgate_cache_disk_objects') === 3);
  });

  test('stays within its size, and lets the coldest blocks go', async (t) => {
    const host = await startHost(t, { size: 10 * MiB, options: { cacheMemory: MiB } });
    const pod = await host.start();
    const path = `/a/${1024 * MiB}`;
    const read = (number) => pod.get(path, range(number * MiB, (number + 1) * MiB));
    for (let number = 1; number < 30; number++) {
      await read(0);
      await read(number);
      await eventually(
        () =>
          host.disk
            .blocks()
            .at(-1)
            ?.endsWith(`/${number + 1}`) ?? false,
      );
      assert.ok(host.disk.used() <= 10 * MiB);
    }
    assert.equal(host.store.asked().length, 30);
    assert.equal(host.disk.blocks().length, 9);
    await pod.gateway.close(0);
    await host.start({ cacheDisk: { ...host.disk.option, size: 4 * MiB } });
    await eventually(() => host.disk.used() <= 4 * MiB);
  });

  test('overwrites the file of a block that it evicts, and leaves none of the old bytes', async (t) => {
    const host = await startHost(t, { size: 4 * MiB });
    const first = await host.start();
    await fill(host, first, `/a/${3 * MiB}`);
    await first.gateway.close(0);
    // While it is open, no new file can be given its inode.
    const coldest = openSync(host.disk.blocks()[0]);
    t.after(() => closeSync(coldest));
    host.store.version = 2;
    const second = await host.start();
    await download(second, '/b/900000', 2);
    await eventually(
      () => host.disk.blocks().at(-1).endsWith('/4') && statSync(host.disk.blocks()[2]).size === 900_000,
    );
    await second.gateway.close(0);
    assert.ok(readFileSync(coldest).equals(slice(2, 0, 900_000)));
    assert.match(await download(await host.start(), '/b/900000', 2), /hit/);
  });

  const damages = {
    'a changed byte': (file) => {
      const bytes = readFileSync(file);
      bytes[Math.floor(bytes.length * 0.7)] ^= 1;
      writeFileSync(file, bytes);
    },
    'a short file': (file) => truncateSync(file, 10),
    'a missing file': (file) => rmSync(file),
    "another block's file": (file, other) => file !== other && copyFileSync(other, file),
  };
  for (const [name, damage] of Object.entries(damages)) {
    test(`${name} is a miss, and is mended`, async (t) => {
      const host = await startHost(t);
      const first = await host.start();
      for (const path of [LARGE, SMALL]) await fill(host, first, path);
      await first.gateway.close(0);
      const second = await host.start();
      const files = host.disk.blocks();
      for (const at of [0, 5, 13]) damage(files[at], files[1]);
      for (const path of [LARGE, SMALL]) await download(second, path);
      assert.equal(host.store.asked().length, 3);
      await second.gateway.close(0);
      const third = await host.start();
      for (const path of [LARGE, SMALL]) await download(third, path);
      assert.deepEqual(host.store.asked(), []);
    });
  }

  test('fills to its size with small objects, however fast they come, and has them after a restart', async (t) => {
    const host = await startHost(t, { size: 21 * MiB, options: { cacheMemory: MiB } });
    const paths = Array.from({ length: 600 }, (_, number) => `/${number}/32768`);
    const getAll = async (pod) => {
      const left = [...paths];
      const client = async () => {
        while (left.length > 0) await download(pod, left.pop());
      };
      await Promise.all(Array.from({ length: 20 }, client));
    };
    const first = await host.start();
    await getAll(first);
    await first.gateway.close(0);
    await getAll(await host.start());
    assert.equal(host.store.asked().length, paths.length);
    assert.ok(host.disk.used() <= 21 * MiB);
  });

  const losses = {
    'a damaged index': ({ directory }) => {
      for (const suffix of ['-wal', '-shm']) rmSync(join(directory, `index${suffix}`), { force: true });
      writeFileSync(join(directory, 'index'), Buffer.alloc(50_000, 'x'));
    },
    'a missing index': ({ files }) => {
      for (const file of files()) if (/index/.test(file)) rmSync(file);
    },
    'the directory of another format': ({ directory }) => renameSync(directory, directory.replace(/v3$/, 'v2')),
  };
  for (const [name, lose] of Object.entries(losses)) {
    test(`${name} is cleared away, and the disk is used again`, async (t) => {
      const host = await startHost(t);
      const first = await host.start();
      await fill(host, first, LARGE);
      await first.gateway.close(0);
      lose(host.disk);
      const second = await host.start();
      await eventually(() => host.disk.used() < MiB);
      await fill(host, second, LARGE);
      assert.match(await download(second, LARGE), /hit/);
    });
  }

  for (const removed of ['..', '.', 'blocks']) {
    test(`one whose directory (${removed}) is removed while it runs recovers`, async (t) => {
      const host = await startHost(t);
      const pod = await host.start();
      await fill(host, pod, LARGE);
      rmSync(join(host.disk.directory, removed), { recursive: true, maxRetries: 5 });
      await eventually(async () => (await download(pod, LARGE)) && host.disk.blocks().length >= 9);
      await download(pod, SMALL);
      await pod.gateway.close(0);
      const next = await host.start();
      assert.match(await download(next, SMALL), /hit/);
      assert.match(await download(next, LARGE), /hit|partial/);
    });
  }

  test('one that cannot be used is a miss', async (t) => {
    const host = await startHost(t);
    rmSync(host.disk.option.path, { recursive: true });
    writeFileSync(host.disk.option.path, '');
    const pod = await host.start();
    for (const path of [LARGE, SMALL, LARGE]) await download(pod, path);
    assert.ok(pod.metric('hopgate_cache_disk_errors_total') > 0);
    assert.ok((await pod.purge({ prefix: '/' })) > 0);
  });

  test('one that hangs is a miss', async (t) => {
    const host = await startHost(t);
    const first = await host.start();
    await fill(host, first, LARGE);
    await first.gateway.close(0);
    const second = await host.start({ cache: { diskTimeout: 200 } });
    // Opening a pipe waits for its other end.
    const pipe = host.disk.blocks()[3];
    rmSync(pipe);
    execFileSync('mkfifo', [pipe]);
    execFileSync('ln', [pipe, `${host.disk.option.path}/pipe`]);
    await download(second, LARGE);
    assert.ok(second.metric('hopgate_cache_disk_errors_total') > 0);
    closeSync(openSync(`${host.disk.option.path}/pipe`, constants.O_RDWR));
  });
});

describe('purges and the disk', () => {
  test('what was purged, written to or made stale stays so after a restart', async (t) => {
    const host = await startHost(t);
    const first = await host.start();
    const paths = ['/purged/2000000', '/written/10', '/soft/2000000', '/soft/10', '/kept/10'];
    for (const path of paths) await fill(host, first, path);
    assert.equal(await first.purge({ prefix: '/purged' }), 1);
    assert.equal(await first.purge({ prefix: '/soft', soft: true }), 2);
    await first.get('/written/10', {}, { method: 'PUT' });
    await first.gateway.close(0);
    const second = await host.start();
    const statuses = [];
    for (const path of paths) statuses.push(/uri-miss|304|hit/.exec(await download(second, path))[0]);
    assert.deepEqual(statuses, ['uri-miss', 'uri-miss', '304', '304', 'hit']);
    await second.gateway.close(0);
    assert.match(await download(await host.start(), '/soft/10'), /hit/);
  });

  test('a purge that another pod took meanwhile is carried out, and the rest is kept', async (t) => {
    const redis = await startRedis(t);
    const host = await startHost(t, { options: { redis: redis.url } });
    const first = await host.start();
    for (const path of [LARGE, SMALL]) await fill(host, first, path);
    await first.gateway.close(0);
    await (await host.start({ cacheDisk: undefined })).purge({ url: LARGE });
    const second = await host.start();
    assert.match(await download(second, SMALL), /hit/);
    assert.match(await download(second, LARGE), /uri-miss/);
    await second.gateway.close(0);
    const third = await host.start();
    assert.match(await download(third, LARGE), /hit|partial/);
  });

  test('a worker that has not heard of a purge does not copy what it covers from Redis to the disk', async (t) => {
    const [redis, other] = [await startRedis(t), await startRedis(t)];
    const host = await startHost(t);
    const shared = cachedApp(host.store, { store: 'Shared' });
    // Two gateways on one disk stand for the workers, and a Redis of its own keeps the purge from the second.
    const [purger, unaware] = [
      await host.start({ redis: other.url }, shared),
      await host.start({ redis: redis.url }, shared),
    ];
    await download(await host.start({ redis: redis.url, cacheDisk: undefined }, shared), SMALL);
    await eventually(async () => (await redis.client.keys('*:heads:*')).length === 1);
    host.clock.pass(5);
    await purger.purge({ url: SMALL });
    assert.match(await download(unaware, SMALL), /hit/);
    await unaware.gateway.close(0);
    assert.match(await download(purger, SMALL), /uri-miss/);
  });

  test('nothing older is served while Redis cannot say what was purged, nor after it has forgotten', async (t) => {
    const redis = await startRedis(t);
    const host = await startHost(t, { options: { redis: redis.url } });
    const first = await host.start();
    for (const path of ['/a/10', '/b/10']) await fill(host, first, path);
    await first.gateway.close(0);
    const cutOff = await host.start({ redis: undefined, cacheRedis: 'redis://127.0.0.1:1' });
    assert.match(await download(cutOff, '/a/10'), /uri-miss/);
    await cutOff.gateway.close(0);
    await redis.client.flushall();
    assert.match(await download(await host.start(), '/b/10'), /uri-miss/);
  });

  test('an order in the config is carried out once, whenever it came', async (t) => {
    const host = await startHost(t);
    const first = await host.start();
    await fill(host, first, SMALL);
    await first.gateway.close(0);
    const ordered = cachedApp(host.store);
    ordered.at(-1).metadata.annotations = { 'hopgate.io/purges': JSON.stringify([{ id: 'a', at: 1, prefix: '/' }]) };
    const second = await host.start({}, ordered);
    await eventually(() => host.disk.blocks().length === 0);
    assert.match(await download(second, SMALL), /uri-miss/);
    await second.gateway.close(0);
    assert.match(await download(await host.start({}, ordered), SMALL), /hit/);
  });
});

test('closing a thread in the middle of its work ends nothing else', async (t) => {
  for (let round = 0; round < 5; round++) {
    const thread = new DiskThread({ ...makeDisk(t).option, writes: true }, 1000);
    await thread.eventually('maintain');
    const jobs = Array.from({ length: 1000 }, () => thread.eventually('maintain'));
    const refused = assert.rejects(jobs.at(-1), /has closed/);
    await Promise.race(jobs);
    await thread.close();
    await refused;
  }
});
