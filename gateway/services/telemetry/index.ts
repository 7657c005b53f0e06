import type { Writable } from 'node:stream';
import type { Ending, Exchange } from '../../engine/exchange.ts';
import type { Filter } from '../../engine/filter.ts';
import type { Request } from '../../engine/request.ts';
import type { Services } from '../services.ts';
import { jsonFormat, type LineFormat } from './access-log.ts';
import { noteHeaders } from './believed-headers.ts';
import { ConnectionTelemetry } from './connections.ts';
import { customFormat } from './custom-format.ts';
import { LineWriter } from './line-writer.ts';
import { watchProcess } from './process-metrics.ts';
import type { RecordedSpan, SpanSink } from './recorded-span.ts';
import type { Recorder } from './recorder/recorder.ts';
import { type Environment, tracingSettings } from './settings.ts';
import { SpanTreePrinter } from './span-tree.ts';
import { endRequest } from './spans.ts';
import { Tracer } from './tracer.ts';
import { TrafficMetrics } from './traffic.ts';

export interface TelemetryOptions {
  /** A collector's OTLP address. */
  otlp?: string | undefined;
  accessLog: boolean;
  /** In place of `process.env`, for all but the variables that the SDK reads itself. */
  env?: Environment;
  /** In place of standard output. */
  output?: Writable;
}

/** The trace, metrics and access log of each client request. */
export class Telemetry {
  readonly connections: ConnectionTelemetry;
  /** For each route's pipeline. Only a custom format of the access log needs it. */
  readonly noteHeaders: Filter | undefined;
  readonly #traffic: TrafficMetrics;
  readonly #stopWatching: () => void;
  readonly #tracer: Tracer | undefined;
  readonly #format: LineFormat | undefined;
  readonly #writer: LineWriter | undefined;
  #recorder: Recorder | undefined;

  /** Rejects, naming the variable, where a setting is invalid. */
  static async create(services: Services, options: TelemetryOptions): Promise<Telemetry> {
    const { metrics, now } = services;
    const env = options.env ?? process.env;
    const tracing = tracingSettings(options.otlp, env);
    const format = options.accessLog ? lineFormat(env.HOPGATE_ACCESS_LOG_FORMAT, now) : undefined;
    const dropped = metrics.counter('hopgate_access_log_dropped_total', 'Lines dropped for a slow reader.').series();
    const prints = format !== undefined || tracing?.console;
    const writer = prints ? new LineWriter(options.output ?? process.stdout, dropped) : undefined;

    const spans = metrics.counter('hopgate_spans_total', 'Spans for the collector, by their fate.', ['outcome']);
    const sinks: SpanSink[] = [];
    if (tracing?.console && writer) sinks.push(new SpanTreePrinter(writer));
    if (tracing?.otlp) {
      const { OtlpSink } = await import('./otlp/sink.ts');
      sinks.push(await OtlpSink.create(tracing.otlp, spans));
    }
    const connections = new ConnectionTelemetry(metrics, now, format && writer, env.HOPGATE_ACCESS_LOG_FORMAT);
    return new Telemetry(
      services,
      connections,
      tracing && new Tracer(tracing.sampler, sinks, tracing.propagators),
      format,
      writer,
      format && env.HOPGATE_ACCESS_LOG_FORMAT ? noteHeaders : undefined,
    );
  }

  private constructor(
    { metrics }: Services,
    connections: ConnectionTelemetry,
    tracer?: Tracer,
    format?: LineFormat,
    writer?: LineWriter,
    noteHeaders?: Filter,
  ) {
    this.noteHeaders = noteHeaders;
    this.connections = connections;
    this.#traffic = new TrafficMetrics(metrics);
    this.#stopWatching = watchProcess(metrics);
    this.#tracer = tracer;
    this.#format = format;
    this.#writer = writer;
  }

  /** Set only while the status page is open. */
  setRecorder(recorder: Recorder | undefined): void {
    this.#recorder = recorder;
    this.connections.recorder = recorder;
  }

  /** Called once for each client request, before any filter, so that its end listener runs last and sees everything. */
  observe(request: Request): void {
    const { exchange } = request;
    let span = this.#tracer?.start(request);
    if (this.#recorder !== undefined) span = this.#recorder.observe(request, span);
    const line = this.#format?.(request);
    this.#traffic.begin();
    exchange.onEnd((ending) => {
      const milliseconds = performance.now() - exchange.startedAt;
      this.#traffic.end(exchange, ending, milliseconds);
      if (exchange.pendingWork === undefined) this.#record(exchange, ending, milliseconds, line, span);
      else void exchange.pendingWork.then(() => this.#record(exchange, ending, milliseconds, line, span));
    });
  }

  #record(
    exchange: Exchange,
    ending: Ending,
    milliseconds: number,
    line?: ReturnType<LineFormat>,
    span?: RecordedSpan,
  ): void {
    if (line !== undefined) this.#writer?.write(line(ending, milliseconds));
    if (span !== undefined) endRequest(span, exchange, ending);
  }

  /** Flushes spans and log lines, and gives up on a collector or reader that is too slow. */
  async close(): Promise<void> {
    this.#stopWatching();
    await Promise.all([this.#tracer?.close(), this.#writer?.close()]);
  }
}

function lineFormat(text: string | undefined, now: () => number): LineFormat {
  try {
    return text ? customFormat(text) : jsonFormat(now);
  } catch (cause) {
    throw new Error(`HOPGATE_ACCESS_LOG_FORMAT: ${(cause as Error).message}`, { cause });
  }
}
