import { createCipheriv } from 'node:crypto';
import { once } from 'node:events';
import { globSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startBackend } from '../../../support/http.ts';
import { eventually } from '../../../support/wait.ts';
import { cachedApp, FRESH, MiB, makeClock, startPod } from './support.ts';

/** The bytes from `start` to `end` of an endless stream that never repeats. Each `seed` gives another. */
export function slice(seed, start, end) {
  const counter = Buffer.alloc(16);
  counter.writeUIntBE(Math.floor(start / 16), 10, 6);
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), counter);
  return cipher.update(Buffer.alloc(end - start + (start % 16))).subarray(start % 16);
}

export const range = (start, end) => ({ Range: `bytes=${start}-${end - 1}` });

/**
 * An object store in which `/NAME/LENGTH` has that length, and the bytes of `slice(store.version)`. A test may change:
 * `version`, `headers`, `ranges`, `etag(version)`, `objectOf(request)` in place of those two and perhaps `headers`, `intercept(request, response)`, which says whether it has answered,
 * and `pause(position)`, which is awaited before each piece of a body. `total()` gives the bytes of all
 * bodies, once none is under way.
 */
export async function startStore(t, settings = {}) {
  let sending = 0;
  const store = await startBackend(t, async (request, response) => {
    response.sendDate = false;
    if (await store.intercept?.(request, response)) return;
    if (request.method === 'PUT') return response.writeHead(204).end();
    const length = Number(/\d+$/.exec(request.url.split('?')[0])[0]);
    const {
      version,
      etag,
      headers: own,
    } = store.objectOf?.(request) ?? { version: store.version, etag: store.etag(store.version) };
    const headers = {
      ...(own ?? store.headers),
      ...(etag && { ETag: etag }),
      ...(store.ranges && { 'Accept-Ranges': 'bytes' }),
    };
    if (etag && request.headers['if-none-match'] === etag) return response.writeHead(304, headers).end();
    const [asked, first, last] = (store.ranges && /^bytes=(\d*)-(\d*)$/.exec(request.headers.range ?? '')) || [];
    const start = first === '' ? Math.max(0, length - Number(last)) : Number(first ?? 0);
    const end = first && last ? Math.min(length, Number(last) + 1) : length;
    if (asked && start >= length) return response.writeHead(416, { 'Content-Range': `bytes */${length}` }).end();
    if (asked) headers['Content-Range'] = `bytes ${start}-${end - 1}/${length}`;
    response.writeHead(asked ? 206 : 200, { ...headers, 'Content-Length': end - start });
    sending++;
    const closed = once(response, 'close');
    for (let at = start; at < end && !response.destroyed && request.method === 'GET'; at += MiB / 4) {
      await store.pause?.(at, response);
      const piece = slice(version, at, Math.min(end, at + MiB / 4));
      store.sent += piece.length;
      if (!response.write(piece))
        await Promise.race([new Promise((resolve) => response.once('drain', resolve)), closed]);
    }
    response.end();
    sending--;
  });
  const total = () => eventually(() => sending === 0).then(() => store.sent);
  const asked = () => store.requests.splice(0).map(({ headers }) => headers.range);
  return Object.assign(store, {
    version: 1,
    headers: FRESH,
    ranges: true,
    etag: (n) => `"v${n}"`,
    sent: 0,
    asked,
    total,
    ...settings,
  });
}

/** One pod with that CachePolicy in front of a store. */
export async function startDownloads(t, settings = {}, spec = {}, options = {}) {
  const clock = makeClock();
  const store = await startStore(t, settings);
  return { clock, store, ...(await startPod(t, cachedApp(store, spec), clock, options)) };
}

export function makeDisk(t, size = 1024 * MiB) {
  const path = mkdtempSync(join(tmpdir(), 'hopgate-disk-'));
  // Hooks run in their order, and a pod that is still open may be writing.
  t.after(() => process.once('exit', () => rmSync(path, { recursive: true, force: true })));
  const directory = join(path, 'hopgate-v3');
  const under = (folder) => globSync(join(folder, '**'));
  const used = () =>
    under(path).reduce((sum, file) => sum + (statSync(file, { throwIfNoEntry: false })?.blocks ?? 0) * 512, 0);
  /** The files of the blocks, in the order in which they were written. */
  const blocks = () =>
    globSync(join(directory, 'blocks/*')).sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  return { option: { path, size }, directory, files: () => under(directory), used, blocks };
}
