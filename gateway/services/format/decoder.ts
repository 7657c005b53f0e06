import { pipeline, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { type Body, type BodyStream, chunksOf, discard, streamFrom } from '../../engine/body.ts';
import { causes, Failure } from '../../engine/failure.ts';
import { type HeaderList, tokenList } from '../../engine/headers.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import type { Memory } from '../../engine/memory.ts';

/** Compressed bytes that may wait for the decoder before the stream has to wait too. */
export const MAX_BACKLOG_BYTES = 1 << 20;
/** A body that expands past this is given up. */
export const MAX_DECODED_BYTES = 256 << 20;
/** The largest window that RFC 9659 allows in HTTP, 8 MiB. */
const ZSTD_WINDOW_LOG = 23;

// With these, a body that was cut short still yields all that came before the cut.
const ZLIB = { finishFlush: zlib.constants.Z_SYNC_FLUSH };
const BROTLI = { finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH };

/** `deflate` means the zlib format, but some servers leave out its header, whose low four bits are 8. */
function inflate(first: Buffer): Transform {
  return ((first[0] as number) & 0x0f) === 8 ? zlib.createInflate(ZLIB) : zlib.createInflateRaw(ZLIB);
}

const CODINGS = new Map<string, (first: Buffer) => Transform>([
  ['gzip', () => zlib.createGunzip(ZLIB)],
  ['x-gzip', () => zlib.createGunzip(ZLIB)],
  ['deflate', inflate],
  ['br', () => zlib.createBrotliDecompress(BROTLI)],
]);
if ('createZstdDecompress' in zlib) {
  const params = { [zlib.constants.ZSTD_d_windowLogMax]: ZSTD_WINDOW_LOG };
  CODINGS.set('zstd', () => zlib.createZstdDecompress({ params, finishFlush: zlib.constants.ZSTD_e_flush }));
}

/** Keeps a client from hiding a response behind a coding that cannot be read here. */
export function acceptOnlyReadableCodings(headers: HeaderList): void {
  const accepted = tokenList(headers.get('accept-encoding'));
  const readable = accepted.filter((member) => {
    const coding = (member.split(';')[0] as string).trim();
    return coding === 'identity' || CODINGS.has(coding);
  });
  if (readable.length < accepted.length) headers.set('Accept-Encoding', readable.join(', ') || 'identity');
}

/** A decoder's own state and buffers, beside its window. */
const STATE_BYTES = 96 * 1024;
const WINDOWS: Record<string, number> = { br: 16 << 20, zstd: 1 << ZSTD_WINDOW_LOG };

/** A few bytes of Brotli or Zstandard can fill a whole window before the first output, so all of it counts. */
function sizeOf(coding: string): number {
  return STATE_BYTES + (WINDOWS[coding] ?? 0);
}

export function canDecode(coding: string): boolean {
  return CODINGS.has(coding);
}

async function* decode(chunks: AsyncGenerator<Buffer>, create: (first: Buffer) => Transform): AsyncGenerator<Buffer> {
  const first = await chunks.next();
  if (first.done) return;
  const stream = create(first.value);
  stream.write(first.value);
  try {
    yield* pipeline(chunks, stream, () => {});
  } catch (error) {
    throw error instanceof Failure ? error : new Failure(causes.badRequest, 'The body is not in its Content-Encoding');
  }
}

/** A request's body without its coding, which must be one that `canDecode`. */
export function decoded(body: Body, coding: string, memory: Memory): BodyStream & Holding {
  const create = CODINGS.get(coding) as (first: Buffer) => Transform;
  let stream: Transform | undefined;
  const start = (first: Buffer): Transform => {
    memory.grew(sizeOf(coding));
    stream = create(first);
    return stream;
  };
  const tally = (tally: Tally): void => {
    if (stream?.destroyed === false) tally.decoders += sizeOf(coding);
  };
  return Object.assign(streamFrom(decode(chunksOf(body), start), { onCancel: () => discard(body) }), { tally });
}

/** A decoder for a response's Content-Encoding, if it has one. */
export function decoderFor(headers: HeaderList, onData: (chunk: Buffer) => void): Decoder | undefined {
  const codings = tokenList(headers.get('content-encoding')).filter((coding) => coding !== 'identity');
  return codings.length === 0 ? undefined : new Decoder(codings.join(), onData);
}

/** Decompresses beside a stream, off the event loop. Input that it cannot read just yields no more output. */
export class Decoder implements Holding {
  /** Set when the body was too large to read to its end. */
  gaveUp = false;
  readonly #create: ((first: Buffer) => Transform) | undefined;
  readonly #coding: string;
  readonly #onData: (chunk: Buffer) => void;
  #stream: Transform | undefined;
  #closed: Promise<void> = Promise.resolve();
  #decoded = 0;
  #caughtUp: (() => void) | undefined;

  constructor(coding: string, onData: (chunk: Buffer) => void) {
    this.#create = CODINGS.get(coding);
    this.#coding = coding;
    this.#onData = onData;
  }

  /** Its output is taken as it comes, so only as much of the window has been touched as has been decoded. */
  tally(tally: Tally): void {
    if (this.#stream?.destroyed !== false) return;
    tally.decoders += Math.min(sizeOf(this.#coding), STATE_BYTES + this.#decoded) + this.#stream.writableLength;
  }

  /** Gives a promise, to wait for before the next chunk, only when the decoder is far behind. */
  write(chunk: Buffer): Promise<void> | undefined {
    if (this.#create === undefined || chunk.length === 0) return undefined;
    const stream = this.#stream ?? this.#start(this.#create(chunk));
    if (!stream.writable) return undefined;
    // A copy, as the chunk may be a sliver that keeps a large read buffer alive.
    stream.write(Buffer.from(chunk));
    if (stream.writableLength <= MAX_BACKLOG_BYTES) return undefined;
    return new Promise((resolve) => {
      this.#caughtUp = resolve;
    });
  }

  /** Resolves when all that was written has been decoded. */
  end(): Promise<void> {
    if (this.#stream?.writable) this.#stream.end();
    return this.#closed;
  }

  #start(stream: Transform): Transform {
    stream.on('data', (chunk: Buffer) => {
      this.#decoded += chunk.length;
      this.gaveUp = this.#decoded > MAX_DECODED_BYTES;
      if (this.gaveUp) stream.destroy();
      else this.#onData(chunk);
    });
    // Bytes after the end of the compressed data end the output while the input stays open.
    stream.on('end', () => stream.destroy()).on('error', () => {});
    for (const event of ['drain', 'close']) stream.on(event, () => this.#caughtUp?.());
    this.#closed = new Promise((resolve) => stream.once('close', resolve));
    this.#stream = stream;
    return stream;
  }
}
