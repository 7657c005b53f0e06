// Real clients and real stores, through a cold, a partly filled and a full cache.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, dirname, join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { gunzipSync, gzipSync } from 'node:zlib';
import { startExample } from '../../examples/shell.ts';
import { makeDisk, range } from '../../gateway/filters/cache/store.ts';
import { cachedApp, MiB, noise, startPod, statusOf } from '../../gateway/filters/cache/support.ts';
import { scratchFolder } from '../../support/command.ts';
import { send } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { requireTool } from '../../support/tools.ts';
import { eventually } from '../../support/wait.ts';
import { startNginxWith } from './peers.ts';

const FILES = { small: noise(300_000, 1), large: noise(13 * MiB + 5, 2) };
const PUBLIC = 'public, max-age=600';
const PATIENT = { timeout: 120_000, interval: 200 };
const sdk = (name) => createRequire(join(requireTool('azurite'), 'package.json'))(name);

/** Calls `check(pod, name, bytes)` for each file in each state. `fill(pod, name, range)` asks as any other client would. */
async function inEachState(t, store, fill, check) {
  const options = { cacheMemory: 8 * MiB, cacheDisk: makeDisk(t).option };
  const pod = await startPod(t, cachedApp({ port: store }), { now: Date.now }, options);
  const states = { cold: [], 'partly filled': [range(0, 100), range(5 * MiB, 7 * MiB)], full: [{}] };
  for (const [state, requests] of Object.entries(states)) {
    await t.test(state, async () => {
      for (const [name, bytes] of Object.entries(FILES)) {
        await pod.purge({ prefix: '/' });
        for (const headers of requests) await fill(pod, name, headers);
        if (state !== 'cold') assert.match(statusOf(await fill(pod, name, requests[0])), /hit/);
        await check(pod, name, bytes);
      }
    });
  }
}

const ownHost = (pod) => ({ Host: `127.0.0.1:${pod.port()}` });

test("AWS's SDK, on SeaweedFS", async (t) => {
  process.env.PATH += delimiter + dirname(requireTool('weed'));
  const { S3 } = sdk('@aws-sdk/client-s3');
  const port = await freePort();
  const weed = startExample(t, 'downloads/seaweedfs.ts', { PORT: String(port) });
  await eventually(() => weed.output.includes('listens'), PATIENT);
  const credentials = { accessKeyId: 'demo', secretAccessKey: 'demo-secret' };
  const clientOf = (at, more) =>
    new S3({ endpoint: `http://127.0.0.1:${at}`, region: 'us-east-1', credentials, forcePathStyle: true, ...more });
  const [direct, Bucket] = [clientOf(port), 'files'];
  await direct.createBucket({ Bucket });
  const Statement = [{ Effect: 'Allow', Principal: '*', Action: 's3:GetObject', Resource: 'arn:aws:s3:::files/*' }];
  await direct.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Version: '2012-10-17', Statement }) });
  for (const [Key, Body] of Object.entries(FILES)) await direct.putObject({ Bucket, Key, Body, CacheControl: PUBLIC });

  const fill = (pod, name, headers) =>
    pod.get(`/files/${name}?x-id=GetObject`, { ...ownHost(pod), 'x-amz-checksum-mode': 'ENABLED', ...headers });
  await inEachState(t, port, fill, async (pod, Key, bytes) => {
    const signing = clientOf(pod.port());
    const anonymous = clientOf(pod.port(), { signer: { sign: (request) => request } });
    for (const client of [anonymous, signing]) {
      const get = async (more) =>
        Buffer.from(await (await client.getObject({ Bucket, Key, ...more })).Body.transformToByteArray());
      assert.ok((await get({ Range: 'bytes=1000-200000' })).equals(bytes.subarray(1000, 200_001)));
      assert.ok((await get()).equals(bytes));
      const { ETag } = await client.headObject({ Bucket, Key });
      assert.ok((await get({ Range: 'bytes=-100' })).equals(bytes.subarray(-100)));
      assert.ok((await get({ Range: 'bytes=7-', IfMatch: ETag })).equals(bytes.subarray(7)));
    }
  });
});

test("Azure's SDK, on Azurite", async (t) => {
  const { BlobClient, ContainerClient, StorageSharedKeyCredential } = sdk('@azure/storage-blob');
  const [port, key] = [await freePort(), Buffer.from('key').toString('base64')];
  const flags = [
    '--blobHost=127.0.0.1',
    `--blobPort=${port}`,
    '--inMemoryPersistence',
    '--disableTelemetry',
    '--silent',
    '--skipApiVersionCheck',
  ];
  const azurite = spawn(process.execPath, [join(requireTool('azurite'), 'dist/src/blob/main.js'), ...flags], {
    cwd: scratchFolder(t),
    env: { AZURITE_ACCOUNTS: `account:${key}` },
    stdio: 'ignore',
  });
  t.after(() => azurite.kill('SIGKILL') && once(azurite, 'exit'));
  await eventually(() => send(port, '/'), PATIENT);
  const container = new ContainerClient(
    `http://127.0.0.1:${port}/account/files`,
    new StorageSharedKeyCredential('account', key),
  );
  await container.create({ access: 'blob' });
  for (const [name, bytes] of Object.entries(FILES)) {
    await container.getBlockBlobClient(name).uploadData(bytes, { blobHTTPHeaders: { blobCacheControl: PUBLIC } });
  }

  const fill = (pod, name, headers) => pod.get(`/account/files/${name}`, { ...ownHost(pod), ...headers });
  await inEachState(t, port, fill, async (pod, name, bytes) => {
    const blob = new BlobClient(`http://127.0.0.1:${pod.port()}/account/files/${name}`);
    const get = async (...part) =>
      Buffer.concat(await Array.fromAsync((await blob.download(...part)).readableStreamBody));
    assert.ok((await get(1000, 5000)).equals(bytes.subarray(1000, 6000)));
    assert.ok((await blob.downloadToBuffer(0, undefined, { blockSize: MiB / 8 })).equals(bytes));
    assert.ok((await get()).equals(bytes));
  });
});

const COMPRESSING = {
  'gzip on': 'gzip on; gzip_types *;',
  'gzip on and gzip_vary': 'gzip on; gzip_types *; gzip_vary on;',
  'precompressed files': 'gzip_static on;',
};
for (const [name, settings] of Object.entries(COMPRESSING)) {
  test(`aria2 and a client that accepts gzip, on nginx with ${name}`, async (t) => {
    const port = await startNginxWith(t, (folder) => {
      writeFileSync(join(folder, 'index.html'), '');
      for (const [file, bytes] of Object.entries(FILES)) {
        writeFileSync(join(folder, file), bytes);
        writeFileSync(join(folder, `${file}.gz`), gzipSync(bytes, { level: 1 }));
      }
      return { server: `root ${folder}; expires 10m; ${settings}` };
    });
    const fill = (pod, file, headers) => pod.get(`/${file}`, { ...ownHost(pod), ...headers });
    const folder = scratchFolder(t);

    await t.test('aria2', (t) =>
      inEachState(t, port, fill, async (pod, file, bytes) => {
        const flags = ['--no-conf', '--no-proxy=127.0.0.1', '--max-tries=1', '-x8', '-s8', '-k1M', '-d', folder];
        await promisify(execFile)(requireTool('aria2c'), [...flags, `http://127.0.0.1:${pod.port()}/${file}`]);
        assert.ok(readFileSync(join(folder, file)).equals(bytes));
        rmSync(join(folder, file));
      }),
    );
    await t.test('gzip', (t) =>
      inEachState(t, port, fill, async (pod, file, bytes) => {
        const { headers, body } = await fill(pod, file, { 'Accept-Encoding': 'gzip' });
        assert.ok((headers['content-encoding'] ? gunzipSync(body) : body).equals(bytes));
        assert.ok((await fill(pod, file, {})).body.equals(bytes));
      }),
    );
  });
}
