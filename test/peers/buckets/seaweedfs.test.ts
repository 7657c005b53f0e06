// The downloads guide's private bucket, on a store that checks signatures.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { delimiter, dirname } from 'node:path';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { Hash } from '@smithy/hash-node';
import { SignatureV4 } from '@smithy/signature-v4';
import { blocksOf, openShell } from '../../docs/guide.ts';
import { exampleResources } from '../../examples/shell.ts';
import { scratchFolder } from '../../support/command.ts';
import { startGateway } from '../../support/gateway.ts';
import { open, send, startBackend } from '../../support/http.ts';
import { requireTool } from '../../support/tools.ts';
import { eventually } from '../../support/wait.ts';

const MIB = 2 ** 20;
const SIZE = 3072 * MIB;
const NOISE = randomBytes(MIB);

/** Each MiB of the large object is noise that begins with its own number. */
function mebibyte(index, into = Buffer.from(NOISE)) {
  into.writeUInt32BE(index);
  return into;
}

/** Reads a response that begins at byte `from` of the large object, and gives where it ended. */
async function verify(response, from) {
  const expected = Buffer.from(NOISE);
  let at = from;
  for await (let chunk of response) {
    while (chunk.length > 0) {
      const part = mebibyte(Math.floor(at / MIB), expected).subarray(at % MIB, (at % MIB) + chunk.length);
      assert.ok(part.equals(chunk.subarray(0, part.length)), `The bytes from ${at} differ`);
      at += part.length;
      chunk = chunk.subarray(part.length);
    }
  }
  return at;
}

test('private-downloads.md, on SeaweedFS', async (t) => {
  process.env.PATH += delimiter + dirname(requireTool('weed'));
  const shell = await openShell(t, [8080, 9001, 9002, 6390], { TMPDIR: scratchFolder(t) });
  const blocks = blocksOf('private-downloads.md');
  const steps = blocks.filter(({ file, section }) => file !== undefined || section.endsWith('private bucket'));
  await t.test('each command shows what the guide says', async () => {
    for (const block of steps.slice(0, -1)) await shell.follow(block);
  });

  const port = shell.ports[8080];
  const as = (tenant, headers, rest) => ({ headers: { Authorization: `Bearer ${tenant}-key`, ...headers }, ...rest });
  const charged = (policy, tenant, bytes) =>
    eventually(async () => {
      const table = await shell.run(`hopgate usage default/${policy} tenant=${tenant} --admin 127.0.0.1:9901`);
      assert.match(table, new RegExp(`^${tenant} +${bytes} `, 'm'));
    });

  await t.test('3 GiB go up, and come down with seeks and resumes, each byte charged once', async () => {
    const body = Readable.from(
      Array(SIZE / MIB)
        .keys()
        .map((index) => mebibyte(index)),
    );
    const put = await send(port, '/files/film', as('large', { 'Content-Length': SIZE }, { method: 'PUT', body }));
    assert.equal(put.status, 200, put.text);
    await charged('bucket-in', 'large', SIZE);

    const { headers } = await send(port, '/files/film', as('large', {}, { method: 'HEAD' }));
    assert.equal(Number(headers['content-length']), SIZE);
    const seeks = [
      [2 ** 31 - 5, 2 ** 31 + 5],
      [SIZE - 100_000, SIZE],
      [7, 3 * MIB + 1],
    ];
    const resumes = [
      [0, 1_000_000_007],
      [1_000_000_007, 2_500_000_001],
      [2_500_000_001, SIZE],
    ];
    let total = 0;
    for (const [from, to] of [...seeks, ...resumes]) {
      const range = { Range: `bytes=${from}-${to === SIZE ? '' : to - 1}`, 'If-Range': headers.etag };
      const response = await open(port, '/files/film', as('large', range));
      assert.equal(response.headers['content-range'], `bytes ${from}-${to - 1}/${SIZE}`);
      assert.equal(await verify(response, from), to);
      total += to - from;
    }
    const again = await open(port, '/files/film', as('large', { Range: `bytes=${SIZE - 1000}-` }));
    assert.match(again.headers['cache-status'], /; hit/);
    assert.equal(await verify(again, SIZE - 1000), SIZE);
    await charged('bucket-out', 'large', total + 1000);

    const broken = await open(port, '/files/film', as('large'));
    const first = await broken[Symbol.asyncIterator]().next();
    broken.destroy();
    const from = await verify([first.value], 0);
    const rest = await open(port, '/files/film', as('large', { Range: `bytes=${from}-${20 * MIB - 1}` }));
    assert.equal(await verify(rest, from), 20 * MIB);
  });

  await t.test('odd names are objects of their own', async () => {
    const names = [
      'a b',
      'a+b',
      'a%20b',
      '100%',
      'café 日本語 🙂.txt',
      "q?x=1&y#z;'(*)!",
      'a=b,c:d@e$[1]~',
      '<"^`{|}>',
      '..a',
      'dir/a.',
    ];
    const pathOf = (name) => `/files/${name.split('/').map(encodeURIComponent).join('/')}`;
    for (const name of names)
      assert.equal((await send(port, pathOf(name), as('odd', {}, { method: 'PUT', body: name }))).status, 200, name);
    for (const name of names) assert.equal((await send(port, pathOf(name), as('odd'))).text, name);
    assert.equal((await send(port, '/files/a+b', as('odd'))).text, 'a+b');
    await charged('bucket-in', 'odd', Buffer.byteLength(names.join('')));
    await charged('bucket-out', 'odd', Buffer.byteLength(names.join('')) + 3);
  });

  await t.test('a new upload replaces the cached object', async () => {
    await send(port, '/files/a+b', as('odd', {}, { method: 'PUT', body: 'new' }));
    assert.equal((await send(port, '/files/a+b', as('odd'))).text, 'new');
  });

  await t.test("a tenant gets no listing, no other's object, and no name of the store's", async () => {
    for (const name of ['dir', 'dir/', 'dir?list-type=2', '..%2Facme/talk.mp4', '..%5Cacme/talk.mp4', 'none']) {
      const { text, rawHeaders } = await send(port, `/files/${name}`, as('odd'));
      assert.ok(text.length < 100, name);
      assert.doesNotMatch(`${text}${rawHeaders}`, /my-bucket|odd|demo|a\.</, name);
    }
    const climbing = await send(port, '/files/..%2Facme/talk.mp4', as('odd', {}, { method: 'PUT', body: 'mine' }));
    assert.ok(climbing.status >= 400);
  });

  await t.test('examples/external-storage works with either signer', async (t) => {
    const path = '/my-bucket/odd/a%20b';
    const credentials = { accessKeyId: 'demo', secretAccessKey: 'demo-secret' };
    const options = { service: 's3', region: 'us-east-1', credentials, uriEscapePath: false };
    const headers = { host: 'my-bucket.storage.example', 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
    const signer = new SignatureV4({ ...options, sha256: Hash.bind(null, 'sha256') });
    const { query } = await signer.presign({ method: 'GET', path, headers });
    const app = await startBackend(t, ({ url }, response) =>
      response.setHeader('X-Accel-Redirect', `/bucket${url}`).end(),
    );
    const plain = exampleResources('external-storage/manifests.yaml', {
      'externalName: my-bucket.storage.example': 'externalName: localhost',
      'port: 9001': `port: ${app.port}`,
      'port: 443': `port: ${shell.ports[9002]}`,
    }).filter(({ kind }) => kind !== 'BackendTLSPolicy');
    const site = await startGateway(t, plain);
    assert.equal((await site.send(path, { listener: 8080 })).status, 403);
    assert.equal((await site.send(`${path}?${new URLSearchParams(query)}`, { listener: 8080 })).text, 'a b');
    await site.apply([plain, exampleResources('external-storage/signing.yaml', {})]);
    assert.equal((await site.send(path, { listener: 8080 })).text, 'a b');
  });
  await shell.follow(steps.at(-1));
});
