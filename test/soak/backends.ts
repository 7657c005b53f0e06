// The soak's backends, over HTTP/1.1 and h2c. A path names what each is to do, so that the seed decides their faults too.
import http from 'node:http';
import http2 from 'node:http2';
import { pipeline, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGzip } from 'node:zlib';
import { listen } from '../support/http.ts';

/** Every body is a prefix of this, so that a client can tell a wrong byte. */
export const CONTENT = Buffer.from(Uint32Array.from({ length: 1 << 20 }, (_, i) => Math.imul(i, 2_654_435_761)).buffer);

function* pieces(size) {
  for (let at = 0; at < size; at += 50_000) yield CONTENT.subarray(at, Math.min(size, at + 50_000));
}

async function* chat(count) {
  for (let i = 0; i < count; i++) {
    yield `data: ${JSON.stringify({ model: `model-${count}`, choices: [{ delta: { content: 'word ' } }] })}\n\n`;
    await sleep(5);
  }
  yield `data: ${JSON.stringify({ choices: [], usage: { prompt_tokens: 9, completion_tokens: count } })}\n\ndata: [DONE]\n\n`;
}

const send = (...streams) => pipeline(...streams, () => {});
const cut = (response) =>
  response.stream ? response.stream.close(http2.constants.NGHTTP2_INTERNAL_ERROR) : response.socket?.resetAndDestroy();

const ACTS = {
  whole: (_request, response, size) => response.end(CONTENT.subarray(0, size)),
  chunked: (_request, response, size) => send(Readable.from(pieces(size)), response),
  cached(_request, response, size) {
    response.writeHead(200, { 'Cache-Control': 'max-age=20', ETag: '"1"', 'Content-Length': size });
    response.end(CONTENT.subarray(0, size));
  },
  echo: (request, response) => send(request, response),
  handoff: (request, response) =>
    response.writeHead(200, { 'X-Accel-Redirect': request.url.replace('handoff', 'cached') }).end(),
  chat(request, response, size) {
    const zips = /gzip/.test(request.headers['accept-encoding'] ?? '');
    response.writeHead(200, { 'Content-Type': 'text/event-stream', ...(zips && { 'Content-Encoding': 'gzip' }) });
    request.resume();
    send(Readable.from(chat(size % 40)), ...(zips ? [createGzip({ flush: 2 })] : []), response);
  },
  error: (_request, response) => response.writeHead(503).end(),
  silent() {},
  reset: (_request, response) => cut(response),
  short(_request, response, size) {
    response.writeHead(200, { 'Content-Length': size + 1 });
    response.write(CONTENT.subarray(0, size), () => cut(response));
  },
  rubbish: (_request, response) =>
    response.stream ? response.stream.session?.goaway() : response.socket.end('HTTP/1.1 2OO\r\n\r\n'),
};

/** `/ROUTE/ACT/SIZE/...` */
function serve(request, response) {
  const [, , act, size] = request.url.split('/');
  request.on('error', () => {});
  ACTS[act](
    request,
    response.on('error', () => {}),
    Number(size),
  );
}

export async function startBackends(t) {
  const servers = [
    http.createServer({ keepAliveTimeout: 3000 }, serve),
    http2.createServer({ maxSessionMemory: 200 }, serve),
  ];
  const [one, two] = await Promise.all(
    servers.map((server) =>
      listen(
        t,
        server.on('sessionError', () => {}),
      ),
    ),
  );
  return { http1: one.port, h2c: two.port };
}
