import { ExpectedError } from './expected-error.ts';
import type { HeaderList } from './headers.ts';

/** Absent, whole in memory, or lazy. Nobody changes the bytes of a buffer once it is in a body. */
export type Body = undefined | Buffer | BodyStream;

/** Bytes that move only as fast as they are read. It has one reader, who reads to the end or cancels. */
export interface BodyStream {
  /** The exact number of bytes to come, where it was known at the start. */
  readonly length: number | undefined;
  /** Set by the time that `read` gives null. */
  readonly trailers: HeaderList | undefined;
  /**
   * The next chunk, or null at the end; one call at a time. It rejects when the body was cut short.
   * A source may hand chunks to `borrower` while the read waits, and end the wait with an empty chunk.
   */
  read(borrower?: Borrower): Promise<Buffer | null>;
  /** Frees the source. Harmless at any time; a pending or later `read` of an unfinished body rejects. */
  cancel(): void;
}

/** For codecs: takes bytes that last only for the call, and says whether it can take more. It must not throw. */
export type Borrower = (chunk: Buffer) => boolean;

export const EMPTY: Buffer = Buffer.alloc(0);

export function isStream(body: Body): body is BodyStream {
  return body !== undefined && !(body instanceof Uint8Array);
}

export function discard(body: Body): void {
  if (isStream(body)) body.cancel();
}

export class BodyCancelled extends ExpectedError {
  constructor() {
    super('The body was cancelled');
  }
}

export type Chunks = AsyncIterable<Buffer | string> | Iterable<Buffer | string>;

export interface StreamOptions {
  length?: number | undefined;
  /** Called after the last chunk. */
  trailers?: () => HeaderList | undefined;
  onCancel?: () => void;
}

/** A body that asks `source` for nothing until it is read. Strings are sent as UTF-8. */
export function streamFrom(source: Chunks, options: StreamOptions = {}): BodyStream {
  const iterator = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  let state: 'open' | 'ended' | 'cancelled' = 'open';
  let interrupt: ((error: Error) => void) | undefined;

  async function pull(): Promise<Buffer | null> {
    const { done, value } = await iterator.next();
    if (!done) return typeof value === 'string' ? Buffer.from(value) : value;
    if (state === 'open') state = 'ended';
    stream.trailers = options.trailers?.();
    return null;
  }

  const stream = {
    length: options.length,
    trailers: undefined as HeaderList | undefined,
    read(): Promise<Buffer | null> {
      if (state === 'ended') return Promise.resolve(null);
      if (state === 'cancelled') return Promise.reject(new BodyCancelled());
      return new Promise((resolve, reject) => {
        interrupt = reject;
        pull().then(resolve, reject);
      });
    },
    cancel(): void {
      if (state !== 'open') return;
      state = 'cancelled';
      interrupt?.(new BodyCancelled());
      options.onCancel?.();
      // Nobody is left to hear of a source that fails while it cleans up.
      (async () => iterator.return?.())().catch(() => {});
    },
  };
  return stream;
}

export function toStream(body: Body): BodyStream {
  return isStream(body) ? body : streamFrom(body?.length ? [body] : [], { length: body?.length ?? 0 });
}

/** Any body's chunks. Leaving the loop early cancels it. */
export async function* chunksOf(body: Body): AsyncGenerator<Buffer> {
  const stream = toStream(body);
  try {
    for (let chunk = await stream.read(); chunk !== null; chunk = await stream.read()) yield chunk;
  } finally {
    stream.cancel();
  }
}

/** A body rewritten as it flows. Its trailers pass on, through `trailers` if given. */
export function transformBody(
  body: Body,
  transform: (chunks: AsyncIterable<Buffer>) => Chunks,
  trailers: (received: HeaderList | undefined) => HeaderList | undefined = (received) => received,
): BodyStream {
  const source = toStream(body);
  return streamFrom(transform(chunksOf(source)), {
    trailers: () => trailers(source.trailers),
    onCancel: () => source.cancel(),
  });
}

/** The whole body, or undefined when it is longer than `limit`, and then it is cancelled. */
export async function readUpTo(body: Body, limit: number): Promise<Buffer | undefined> {
  if ((body?.length ?? 0) > limit) {
    discard(body);
    return undefined;
  }
  if (!isStream(body)) return body ?? EMPTY;
  // Copied as it comes: kept apart, one-byte chunks would cost a hundred times the limit.
  let whole = EMPTY;
  let size = 0;
  for await (const chunk of chunksOf(body)) {
    if (size + chunk.length > limit) return undefined;
    if (size + chunk.length > whole.length) whole = Buffer.concat([whole], Math.min(limit, (size + chunk.length) * 2));
    size += chunk.copy(whole, size);
  }
  return whole.subarray(0, size);
}
