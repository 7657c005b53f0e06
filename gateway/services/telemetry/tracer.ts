import type { Request } from '../../engine/request.ts';
import { type Propagator, Propagators } from './propagation.ts';
import { RecordedSpan, type SpanSink } from './recorded-span.ts';
import type { Sampler } from './settings.ts';
import { describeRequest, spanName } from './spans.ts';
import { newTraceId, newUnsampledTraceId, SAMPLED, type TraceParent } from './trace-context.ts';

/** What W3C Trace Context asks a system to keep. A longer one still reaches the backends, but stays off the spans. */
const MAX_TRACESTATE = 512;

export class Tracer {
  readonly #sampler: Sampler;
  readonly #sink: SpanSink;
  readonly #propagators: Propagators;

  constructor(sampler: Sampler, sinks: SpanSink[], propagators: readonly Propagator[] = ['tracecontext']) {
    this.#propagators = new Propagators(propagators);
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
    const caller = this.#propagators.callerOf(headers);
    const sampled = this.#sampler(caller);
    const id = caller?.traceId ?? (sampled ? newTraceId() : newUnsampledTraceId());
    exchange.traceId = id;
    exchange.propagation = this.#propagators.propagationFor(caller);
    return sampled ? this.#record(request, id, caller) : undefined;
  }

  /** A separate function, so that the common path is short enough for V8 to inline. */
  #record(request: Request, id: string, caller: TraceParent | undefined): RecordedSpan {
    const { exchange, headers } = request;
    const state = this.#propagators.tracecontext ? headers.get('tracestate') : undefined;
    const trace = {
      id,
      flags: SAMPLED | (caller?.flags ?? 0),
      state: state !== undefined && state.length <= MAX_TRACESTATE ? state : undefined,
      clockOffset: clockOffset(),
      sink: this.#sink,
    };
    const span = new RecordedSpan(trace, caller?.spanId, spanName(request.method), 'server', exchange.startedAt);
    describeRequest(span, request);
    exchange.activeSpan = span;
    return span;
  }

  close(): Promise<void> {
    return this.#sink.close();
  }
}

let offset = performance.timeOrigin;

/** `Date.now()` has only whole milliseconds, so the finer offset is kept until the wall clock has really moved. */
function clockOffset(): number {
  const measured = Date.now() + 0.5 - performance.now();
  if (Math.abs(measured - offset) > 1) offset = measured;
  return offset;
}
