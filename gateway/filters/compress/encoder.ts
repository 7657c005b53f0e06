import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { type Body, type BodyStream, transformBody } from '../../engine/body.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import type { Memory } from '../../engine/memory.ts';

export interface Coding {
  readonly name: string;
  /** What one encoder takes, as measured: at first, and once its window is full. */
  readonly bytes: { first: number; most: number };
  /** Each write is flushed, so that no event of a stream waits for the next. */
  create(): Transform;
}

const { constants } = zlib;
/** 256 KiB. Larger windows gain little on text, and each stream would hold megabytes. */
const WINDOW_LOG = 18;
const chunkSize = 32 * 1024;

function zstd(): Transform {
  const params = { [constants.ZSTD_c_compressionLevel]: 3, [constants.ZSTD_c_windowLog]: WINDOW_LOG };
  return zlib.createZstdCompress({ params, chunkSize, flush: constants.ZSTD_e_flush });
}

function brotli(): Transform {
  const params = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: WINDOW_LOG };
  return zlib.createBrotliCompress({ params, chunkSize, flush: constants.BROTLI_OPERATION_FLUSH });
}

function gzip(): Transform {
  return zlib.createGzip({ level: 5, chunkSize, flush: constants.Z_SYNC_FLUSH });
}

export const CODING_NAMES: readonly string[] = ['zstd', 'br', 'gzip'];

/** Those that this version of Node has. */
export const CODINGS: readonly Coding[] = [
  ...('createZstdCompress' in zlib
    ? [{ name: 'zstd', bytes: { first: 880 << 10, most: 1536 << 10 }, create: zstd }]
    : []),
  { name: 'br', bytes: { first: 608 << 10, most: 1280 << 10 }, create: brotli },
  { name: 'gzip', bytes: { first: 272 << 10, most: 384 << 10 }, create: gzip },
];

/** Compresses on libuv's threads, a chunk at a time and only as it is read. */
export function encode(body: Body, coding: Coding, memory: Memory): BodyStream & Holding {
  let encoder: Transform | undefined;
  let fed = 0;

  async function* encoded(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    memory.grew(coding.bytes.first);
    const stream = coding.create();
    const output: Buffer[] = [];
    let settle: (error?: Error | null) => void;
    // A null ends the input. The output is joined, so that an event leaves as one chunk.
    const feed = (chunk: Buffer | null): Promise<Buffer> =>
      new Promise((resolve, reject) => {
        settle = (error) => (error ? reject(error) : resolve(Buffer.concat(output.splice(0))));
        fed += chunk?.length ?? 0;
        if (chunk === null) stream.on('end', settle).end();
        else stream.write(chunk, () => process.nextTick(settle, stream.errored));
      });
    encoder = stream.on('data', (part: Buffer) => output.push(part)).on('error', (error) => settle(error));
    try {
      for await (const chunk of chunks) if (chunk.length > 0) yield await feed(chunk);
      yield await feed(null);
    } finally {
      stream.destroy();
    }
  }

  function tally(tally: Tally): void {
    if (encoder?.destroyed === false) tally.decoders += Math.min(coding.bytes.first + 2 * fed, coding.bytes.most);
  }
  return Object.assign(transformBody(body, encoded), { tally });
}
