import type { BodyStream } from '../engine/body.ts';
import { spent } from '../services/memory/garbage.ts';

/** The most that is handed over at once, so that a count of bytes sent never runs far ahead of the peer. */
const SLICE = 256 * 1024;

/** A codec's way out for one body. */
export interface BodySink {
  /** Never of no bytes, which would end a chunked body. Those that are `borrowed` last only for the call. It must not throw. */
  write(chunk: Buffer, borrowed: boolean): void;
  readonly congested: boolean;
  readonly closed: boolean;
  /** Resolves when it is no longer congested, or closed. */
  drained(): Promise<void>;
}

/**
 * Moves a body at the sink's pace. False: the sink closed first. It rejects when the body fails or is not of its stated
 * length, and never writes past that length, which the peer would take for the next message.
 */
export async function pump(body: BodyStream, sink: BodySink): Promise<boolean> {
  const length = body.length ?? Number.POSITIVE_INFINITY;
  let total = 0;

  // Writing straight from the socket's read buffer spares a large body every copy and allocation.
  const borrower = (chunk: Buffer): boolean => {
    total += chunk.length;
    if (total > length || sink.closed) return false;
    if (chunk.length > 0) sink.write(chunk, true);
    return !sink.congested;
  };

  try {
    while (!sink.closed) {
      const chunk = await body.read(borrower);
      total += chunk?.length ?? 0;
      if (total > length || (chunk === null && total < (body.length ?? 0))) {
        throw new Error(`A body that stated ${length} bytes had ${chunk === null ? total : 'more'}`);
      }
      if (chunk === null) return !sink.closed;
      spent(chunk.length);
      for (let at = 0; at < chunk.length && !sink.closed; at += SLICE) {
        sink.write(chunk.length <= SLICE ? chunk : chunk.subarray(at, at + SLICE), false);
        if (sink.congested) await sink.drained();
      }
      if (sink.congested) await sink.drained();
    }
    return false;
  } finally {
    body.cancel();
  }
}
