// Which headers join a request to its caller's trace, and tell backends of it.
import type { HeaderList } from '../../engine/headers.ts';
import type { Propagation } from '../../engine/span.ts';
import { readB3, writeB3 } from './b3.ts';
import { parseTraceparent, type TraceParent, traceparentOf, UNSAMPLED_SPAN_ID } from './trace-context.ts';

/** `baggage` needs no work, as a proxy passes that header on like any other. */
export const PROPAGATORS = ['tracecontext', 'baggage', 'b3', 'b3multi', 'none'] as const;
export type Propagator = (typeof PROPAGATORS)[number];

/** A `tracestate` without a valid `traceparent` is removed: it describes a trace that this request is not in. */
function readTraceContext(headers: HeaderList): TraceParent | undefined {
  const { fields } = headers;
  let at = 0;
  while (at < fields.length && fields[at] !== 'traceparent' && fields[at] !== 'tracestate') at += 3;
  if (at === fields.length) return undefined;
  const caller = parseTraceparent(headers.get('traceparent'));
  if (caller === undefined) headers.delete('tracestate');
  return caller;
}

/** Bypasses `set`: validating a value that is only hexadecimal digits was the largest cost of an unsampled request. */
export function setTraceparent(headers: HeaderList, value: string): void {
  const { fields } = headers;
  let at = 0;
  while (at < fields.length && fields[at] !== 'traceparent') at += 3;
  if (at < fields.length) headers.delete('traceparent');
  fields.push('traceparent', 'traceparent', value);
}

export class Propagators {
  readonly tracecontext: boolean;
  readonly b3: boolean;
  readonly b3multi: boolean;
  readonly #speaksB3: boolean;
  readonly #prefersB3: boolean;
  readonly #plain: Propagation | undefined;

  constructor(names: readonly Propagator[]) {
    this.tracecontext = names.includes('tracecontext');
    this.b3 = names.includes('b3');
    this.b3multi = names.includes('b3multi');
    this.#speaksB3 = this.b3 || this.b3multi;
    // As in the SDKs, the last propagator that finds a parent wins.
    this.#prefersB3 = names.findLastIndex((name) => name.startsWith('b3')) > names.lastIndexOf('tracecontext');
    this.#plain = this.tracecontext && !this.#speaksB3 ? undefined : this.#carrying(0, false);
  }

  callerOf(headers: HeaderList): TraceParent | undefined {
    const w3c = this.tracecontext ? readTraceContext(headers) : undefined;
    const b3 = this.#speaksB3 ? readB3(headers) : undefined;
    if (w3c === undefined || b3?.traceId === undefined || !this.#prefersB3) return w3c ?? b3;
    if (b3.traceId === w3c.traceId) return { ...b3, sampled: b3.sampled ?? w3c.sampled, flags: w3c.flags };
    headers.delete('tracestate');
    return b3;
  }

  /** Undefined for a `traceparent` with no flag but `sampled`, which is what most requests need. */
  propagationFor(caller: TraceParent | undefined): Propagation | undefined {
    return caller?.flags || caller?.debug ? this.#carrying(caller.flags ?? 0, caller.debug ?? false) : this.#plain;
  }

  #carrying(flags: number, debug: boolean): Propagation {
    return (headers, traceId, spanId) => {
      const sampled = spanId !== undefined;
      const parent = spanId ?? UNSAMPLED_SPAN_ID;
      if (this.tracecontext) setTraceparent(headers, traceparentOf(traceId, parent, flags | Number(sampled)));
      if (this.#speaksB3) writeB3(headers, this, traceId, parent, sampled ? (debug ? 'd' : '1') : '0');
    };
  }
}
