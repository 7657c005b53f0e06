import type { HeaderList } from '../engine/headers.ts';
import type { Request } from '../engine/message.ts';
import { RecordedSpan, type SpanSink } from './recorded-span.ts';
import type { Sampler } from './settings.ts';
import { describeRequest, spanName } from './spans.ts';
import { type Caller, newTraceId, newUnsampledTraceId, parseTraceparent } from './trace-context.ts';

/** What W3C Trace Context asks a system to keep. A longer one still reaches the backends, but stays off the spans. */
const MAX_TRACESTATE = 512;

/** A `tracestate` without a valid `traceparent` is removed: it describes a trace that this request is not in. */
function callerOf(headers: HeaderList): Caller | undefined {
  const { fields } = headers;
  let at = 0;
  while (at < fields.length && fields[at] !== 'traceparent' && fields[at] !== 'tracestate') at += 3;
  if (at === fields.length) return undefined;
  const caller = parseTraceparent(headers.get('traceparent'));
  if (caller === undefined) headers.delete('tracestate');
  return caller;
}

export class Tracer {
  readonly #sampler: Sampler;
  readonly #sink: SpanSink;

  constructor(sampler: Sampler, sinks: SpanSink[]) {
    this.#sampler = sampler;
    this.#sink = {
      accept(span) {
        for (const sink of sinks) sink.accept(span);
      },
      async close() {
        await Promise.all(sinks.map((sink) => sink.close()));
      },
    };
  }

  /** Joins the caller's trace or begins one, and gives the server span if the request is sampled. */
  start(request: Request): RecordedSpan | undefined {
    const { exchange, headers } = request;
    const caller = callerOf(headers);
    const sampled = this.#sampler(caller);
    const id = caller?.traceId ?? (sampled ? newTraceId() : newUnsampledTraceId());
    exchange.traceId = id;
    return sampled ? this.#record(request, id, caller) : undefined;
  }

  /** Apart, so that what most requests run is short enough for V8 to inline. */
  #record(request: Request, id: string, caller: Caller | undefined): RecordedSpan {
    const { exchange, headers } = request;
    const state = headers.get('tracestate');
    const trace = {
      id,
      state: state !== undefined && state.length <= MAX_TRACESTATE ? state : undefined,
      clockOffset: clockOffset(),
      sink: this.#sink,
    };
    const span = new RecordedSpan(trace, caller?.spanId, spanName(request.method), 'server', exchange.startedAt);
    describeRequest(span, request);
    exchange.span = span;
    return span;
  }

  close(): Promise<void> {
    return this.#sink.close();
  }
}

let offset = performance.timeOrigin;

/** `Date.now()` has only whole milliseconds, so the finer offset stands until the wall clock has really moved. */
function clockOffset(): number {
  const measured = Date.now() + 0.5 - performance.now();
  if (Math.abs(measured - offset) > 1) offset = measured;
  return offset;
}
