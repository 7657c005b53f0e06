import type { Http2Stream } from 'node:http2';
import type { BodyStream } from '../../engine/body.ts';
import type { Failure } from '../../engine/failure.ts';
import { copyOf, spent } from '../../engine/garbage.ts';
import type { HeaderList } from '../../engine/headers.ts';
import { InboundBody } from '../../engine/inbound-body.ts';
import { type BodySink, pump } from '../../engine/pump.ts';
import { cleanTrailers } from '../../engine/trailers.ts';
import { divertStream } from '../../wire/internals.ts';
import { asObject, fromRaw, toRaw } from './headers.ts';

/** A chunk is a view of a whole read of the socket, which a shorter one is not worth keeping alive. */
const MIN_UNCOPIED = 4096;

export interface Arrival {
  onBytes(count: number): void;
  onAbandon(): void;
  /** What the reader gets when the peer does not finish the body. */
  cutShort(): Failure;
}

/** The body that is arriving on a stream. nghttp2 holds it to its Content-Length. */
export function receiveBody(stream: Http2Stream, headers: HeaderList, arrival: Arrival): InboundBody {
  const stated = headers.get('content-length');
  const body = new InboundBody(stated === undefined ? undefined : Number(stated), {
    demand: () => resume(),
    abandon: arrival.onAbandon,
  });
  let trailers: HeaderList | undefined;
  let over = false;
  stream.once('trailers', (_headers, _flags, raw?: string[]) => {
    try {
      trailers = cleanTrailers(fromRaw(raw ?? []));
    } catch {
      body.fail(arrival.cutShort());
    }
  });
  const resume = divertStream(
    stream,
    (chunk) => {
      arrival.onBytes(chunk.length);
      spent(chunk.length);
      return body.push(chunk, chunk.length < MIN_UNCOPIED);
    },
    (whole) => {
      // Node announces the trailers a tick after the end.
      if (!over) process.nextTick(() => (whole ? body.end(trailers) : body.fail(arrival.cutShort())));
      over = true;
    },
  );
  return body;
}

/** Errors show as a close. So must a reset with no error code, on which Node would wait for a write that cannot finish. */
export function closeOnAnyReset(stream: Http2Stream): Http2Stream {
  return stream.on('error', ignore).on('end', destroyIfClosed);
}

function ignore(): void {}

function destroyIfClosed(this: Http2Stream): void {
  if (this.closed) this.destroy();
}

class StreamSink implements BodySink {
  congested = false;
  readonly #stream: Http2Stream;
  readonly #onBytes: (count: number) => void;
  #drained: (() => void) | undefined;

  constructor(stream: Http2Stream, onBytes: (count: number) => void) {
    this.#stream = stream;
    this.#onBytes = onBytes;
    const release = (): void => {
      this.congested = false;
      this.#drained?.();
    };
    stream.on('drain', release).on('close', release);
  }

  get closed(): boolean {
    return this.#stream.closed || this.#stream.destroyed;
  }

  write(chunk: Buffer, borrowed: boolean): void {
    this.congested = !this.#stream.write(borrowed ? copyOf(chunk) : chunk);
    this.#onBytes(chunk.length);
  }

  drained(): Promise<void> {
    return new Promise((resolve) => {
      this.#drained = resolve;
      if (this.closed) resolve();
    });
  }
}

/**
 * As `pump`, and it resolves once the end of the stream is queued. The stream must have been opened with
 * `waitForTrailers`: without that Node ends a stream that it resets, and a body that was cut short would look whole.
 */
export async function sendBody(
  stream: Http2Stream,
  body: BodyStream,
  onBytes: (count: number) => void,
): Promise<boolean> {
  const sink = new StreamSink(stream, onBytes);
  stream.once('close', () => body.cancel());
  if (!(await pump(body, sink))) return false;
  await new Promise<void>((resolve) => stream.once('wantTrailers', resolve).once('close', resolve).end());
  if (sink.closed) return false;
  stream.sendTrailers(body.trailers === undefined ? {} : asObject(toRaw([], body.trailers)));
  return true;
}
