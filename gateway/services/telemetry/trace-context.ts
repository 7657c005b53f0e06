import { randomBytes } from 'node:crypto';
import { intern } from '../../engine/headers.ts';
import { randomIds } from '../random-ids.ts';

/** What a request's headers say of its trace. B3 may give the ids without a decision, or a decision alone. */
export interface TraceParent {
  readonly traceId?: string | undefined;
  readonly spanId?: string | undefined;
  readonly sampled: boolean | undefined;
  /** The trace flags to pass on, other than `sampled`. */
  readonly flags?: number | undefined;
  /** B3's debug flag. */
  readonly debug?: boolean;
}

export const SAMPLED = 0x01;
/** The flag for a random trace id. Trace Context defines no other, and requires unknown flags to be sent as zero. */
const RANDOM = 0x02;

// A later version may add fields after a dash; version 00 may not, and ff is no version.
const TRACEPARENT = /^(?!ff|00.{54})[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(?:-[^,]*)?$/;

export function parseTraceparent(header: string | undefined): TraceParent | undefined {
  if (header === undefined || !TRACEPARENT.test(header)) return undefined;
  const flags = Number.parseInt(header.slice(53, 55), 16);
  return {
    traceId: header.slice(3, 35),
    spanId: header.slice(36, 52),
    sampled: (flags & SAMPLED) !== 0,
    flags: flags & RANDOM,
  };
}

export function traceparentOf(traceId: string, spanId: string, flags: number): string {
  return `00-${traceId}-${spanId}-0${flags}`;
}

export const newTraceId: () => string = randomIds('x'.repeat(32));
export const newSpanId: () => string = randomIds('x'.repeat(16));
/** From other batches, so that a recorded span, which lives long, keeps no other request's ids alive. */
export const newUnsampledTraceId: () => string = randomIds('x'.repeat(32));

/** No span has this id, and nothing is gained by drawing another for each request. */
export const UNSAMPLED_SPAN_ID: string = randomBytes(8).toString('hex');
const UNSAMPLED_END = intern(`-${UNSAMPLED_SPAN_ID}-00`);

export function unsampledTraceparent(traceId: string): string {
  return `00-${traceId}${UNSAMPLED_END}`;
}
