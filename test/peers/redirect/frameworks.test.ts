import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { test } from 'node:test';
import { send, startBackend } from '../../support/http.ts';
import { startFramework } from './frameworks.ts';
import { startBesideNginx } from './peers.ts';

/** Those that an app may put in the header as they are. */
const PLAIN_NAMES = ['a.pdf', 'Track #1.pdf', 'a+b & c;d=[1].pdf', 'say "hi".pdf'];
const NAMES = [...PLAIN_NAMES, 'what?.pdf', '100%.pdf', 'a%20b.pdf', 'café.pdf', '報告 #2.pdf'];
const WAYS = {
  Django: { plain: PLAIN_NAMES, quoted: NAMES, sendfile2: NAMES },
  Rails: { send_file: NAMES, files: NAMES },
};
const contentOf = (name) => `The file ${name}`;

function store({ url, headers }, response) {
  const name = percentDecode(url.split('?')[0].slice('/vault/'.length));
  if (url.startsWith('/vault/') && !NAMES.includes(name)) return response.writeHead(404).end();
  const body = Buffer.from(contentOf(name));
  const head = { 'Content-Type': 'application/pdf', ETag: '"stored"' };
  if (headers['if-none-match'] === head.ETag) return response.writeHead(304, { ETag: head.ETag }).end();
  if (headers.range === undefined) return response.writeHead(200, { ...head, 'Content-Length': body.length }).end(body);
  response.writeHead(206, { ...head, 'Content-Range': `bytes 0-2/${body.length}` }).end(body.subarray(0, 3));
}

async function observe(port, path, options) {
  const { status, text, headers } = await send(port, path, options);
  // A 304's type describes nothing.
  const type = status === 304 ? undefined : headers['content-type'];
  return { status, text, type, disposition: headers['content-disposition'], etag: headers.etag };
}

for (const [framework, ways] of Object.entries(WAYS)) {
  test(`${framework}'s send-file code, beside nginx`, async (t) => {
    const folder = mkdtempSync(join(tmpdir(), 'hopgate-files-'));
    t.after(() => rmSync(folder, { recursive: true }));
    for (const name of NAMES) writeFileSync(join(folder, name), contentOf(name));
    const { port } = await startBackend(t, store);
    const { ours, theirs } = await startBesideNginx(t, port, await startFramework(t, framework, folder));

    for (const [way, names] of Object.entries(ways)) {
      const both = async (name, options, expected) => {
        const path = `/app/${way}?name=${encodeURIComponent(name)}`;
        const seen = await observe(ours, path, options);
        assert.deepEqual(seen, await observe(theirs, path, options));
        assert.partialDeepStrictEqual(seen, expected);
      };
      for (const name of names)
        await t.test(`${way}: ${name}`, () => both(name, {}, { text: contentOf(name), type: 'application/pdf' }));
      await t.test(`${way}: a range`, () => both('a.pdf', { headers: { Range: 'bytes=0-2' } }, { text: 'The' }));
      await t.test(`${way}: a condition`, () =>
        both('a.pdf', { headers: { 'If-None-Match': '"stored"' } }, { status: 304 }),
      );
    }
  });
}
