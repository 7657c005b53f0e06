import { randomBytes } from 'node:crypto';
import { intern } from '../engine/headers.ts';
import { randomIds } from '../engine/random-ids.ts';

/** What a valid `traceparent` header says (W3C Trace Context, section 3.2). */
export interface Caller {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
}

// A later version may add fields after a dash; version 00 may not, and ff is no version.
const TRACEPARENT = /^(?!ff|00.{54})[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(?:-[^,]*)?$/;

export function parseTraceparent(header: string | undefined): Caller | undefined {
  if (header === undefined || !TRACEPARENT.test(header)) return undefined;
  return {
    traceId: header.slice(3, 35),
    spanId: header.slice(36, 52),
    sampled: (Number.parseInt(header.slice(53, 55), 16) & 1) === 1,
  };
}

export function sampledTraceparent(traceId: string, spanId: string): string {
  return `00-${traceId}-${spanId}-01`;
}

export const newTraceId: () => string = randomIds('x'.repeat(32));
export const newSpanId: () => string = randomIds('x'.repeat(16));
/** From other batches, so that a recorded span, which lives long, keeps no other request's ids alive. */
export const newUnsampledTraceId: () => string = randomIds('x'.repeat(32));

/** No span has this id, and nothing is gained by drawing another for each request. */
const UNSAMPLED_END = intern(`-${randomBytes(8).toString('hex')}-00`);

export function unsampledTraceparent(traceId: string): string {
  return `00-${traceId}${UNSAMPLED_END}`;
}
