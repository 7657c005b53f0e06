// An app that hands every download off, and the object store behind it. `/files/SEED/LENGTH` has that length.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Agent, get, type IncomingMessage, type ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, startOrigin } from '../cache/stage.ts';

/** Objects repeat these bytes. Their number is prime, so a block in the wrong place or object never looks right. */
const PERIOD = 16_777_213;
const PIECE = MiB / 4;
const noise = randomBytes(PERIOD);
const content = Buffer.concat([noise, noise.subarray(0, MiB)]);
const agent = new Agent({ keepAlive: true });

function bytesOf(seed: number, position: number, length: number): Buffer {
  const at = (position + seed * 7919) % PERIOD;
  return content.subarray(at, at + length);
}

export class Store {
  port = 0;
  sent = 0;
  requests = 0;
  /** Before each answer. */
  delay = 0;
  #busy = 0;

  async start(): Promise<this> {
    this.port = await startOrigin((request, response) => {
      if (!request.url?.startsWith('/download/')) return void this.#serve(request, response);
      response
        .writeHead(200, { 'X-Accel-Redirect': request.url.replace('download', 'files'), 'Content-Length': 0 })
        .end();
    });
    return this;
  }

  /** What it has sent since the last call, once it has finished. */
  async take(): Promise<{ sent: number; requests: number }> {
    do await sleep(100);
    while (this.#busy > 0);
    const { sent, requests } = this;
    this.sent = this.requests = 0;
    return { sent, requests };
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    this.requests++;
    this.#busy++;
    if (this.delay > 0) await sleep(this.delay);
    const [seed, length] = (request.url ?? '').split('/').slice(2).map(Number) as [number, number];
    const [asked, first, last] = /^bytes=(\d*)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
    const start = first === '' ? Math.max(0, length - Number(last)) : Number(first ?? 0);
    const end = first && last ? Math.min(length, Number(last) + 1) : length;
    const headers = { 'Cache-Control': 'max-age=86400', ETag: `"${seed}"`, 'Accept-Ranges': 'bytes' };
    const part = asked && { 'Content-Range': `bytes ${start}-${end - 1}/${length}` };
    response.writeHead(asked ? 206 : 200, { ...headers, ...part, 'Content-Length': end - start });
    let wake = (): void => {};
    response.on('drain', () => wake()).on('close', () => wake());
    for (let at = start; at < end && !response.destroyed; at += PIECE) {
      const piece = bytesOf(seed, at, Math.min(PIECE, end - at));
      this.sent += piece.length;
      if (response.write(piece)) continue;
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
    response.end();
    this.#busy--;
  }
}

export interface Part {
  seed: number;
  length: number;
  /** Unset: the whole object, with no Range. A negative start is a suffix. */
  start?: number;
  end?: number;
}

/** Checks every byte, and gives the milliseconds until the first. */
export async function download(port: number, part: Part, folder = 'download'): Promise<number> {
  const { seed, length, start = 0, end = length } = part;
  const range = part.start === undefined ? {} : { Range: start < 0 ? `bytes=${start}` : `bytes=${start}-${end - 1}` };
  const began = performance.now();
  const request = get({ host: '127.0.0.1', port, agent, path: `/${folder}/${seed}/${length}`, headers: range });
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  let position = start < 0 ? length + start : start;
  let firstByte: number | undefined;
  for await (const chunk of response) {
    firstByte ??= performance.now() - began;
    if (!bytesOf(seed, position, chunk.length).equals(chunk))
      throw new Error(`Wrong bytes at ${position} of ${JSON.stringify(part)}`);
    position += chunk.length;
  }
  if (position !== end) throw new Error(`${JSON.stringify(part)} gave ${response.statusCode} and ended at ${position}`);
  return firstByte as number;
}
