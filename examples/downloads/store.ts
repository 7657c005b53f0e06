// Private storage. It trusts whoever reaches it, as a bucket inside a network does.
import { createHash } from 'node:crypto';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';

const FILES = new Map([
  ['/private/report.csv', { type: 'text/csv', bytes: Buffer.alloc(400 * 1024, '2025-01,widgets,1024\n') }],
  ['/private/hello.txt', { type: 'text/plain', bytes: Buffer.from('Hello from private storage\n') }],
]);

const FILM_BYTES = 3 * 2 ** 30;
const FRAME_BYTES = 65_536;

/** The film is made up as it is sent: each 64 KiB repeats its own number. */
function* frames(start: number, end: number): Generator<Buffer> {
  for (let at = start - (start % FRAME_BYTES); at < end; at += FRAME_BYTES) {
    yield Buffer.alloc(FRAME_BYTES, `frame ${at / FRAME_BYTES}\n`).subarray(Math.max(0, start - at), end - at);
  }
}

function sendFilm({ headers }: IncomingMessage, response: ServerResponse): void {
  const [range, first, last] = /^bytes=(?=.*\d)(\d*)-(\d*)$/.exec(headers.range ?? '') ?? [];
  const start = first === '' ? Math.max(0, FILM_BYTES - Number(last)) : Number(first ?? 0);
  const end = first && last ? Math.min(FILM_BYTES, Number(last) + 1) : FILM_BYTES;
  response.setHeader('ETag', '"film-1"').setHeader('Cache-Control', 'max-age=300').setHeader('Accept-Ranges', 'bytes');
  if (headers['if-none-match'] === '"film-1"') response.writeHead(304).end();
  else if (start >= end) response.writeHead(416, { 'Content-Range': `bytes */${FILM_BYTES}` }).end();
  else {
    if (range) response.setHeader('Content-Range', `bytes ${start}-${end - 1}/${FILM_BYTES}`);
    response.writeHead(range ? 206 : 200, { 'Content-Length': end - start });
    // A reader may leave at any time.
    pipeline(frames(start, end), response).catch(() => {});
  }
}

const server = createServer((request, response) => {
  if (request.url === '/library/film.bin') return sendFilm(request, response);
  const file = FILES.get(request.url ?? '');
  if (file === undefined) {
    response.writeHead(404).end('No such file\n');
    return;
  }
  const etag = `"${createHash('sha256').update(file.bytes).digest('hex').slice(0, 16)}"`;
  response.setHeader('ETag', etag);
  response.setHeader('Cache-Control', 'max-age=300');
  if (request.headers['if-none-match'] === etag) response.writeHead(304).end();
  else response.writeHead(200, { 'Content-Type': file.type, 'Content-Length': file.bytes.length }).end(file.bytes);
});

server.listen(Number(process.env.PORT ?? 9002), process.env.HOST ?? '127.0.0.1', () => {
  console.log(`store listens on port ${(server.address() as AddressInfo).port}`);
});
process.once('SIGTERM', () => server.close());
