import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { ExportResultCode, getNumberFromEnv } from '@opentelemetry/core';
import { detectResources, envDetector, type Resource, resourceFromAttributes } from '@opentelemetry/resources';
import { BatchSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-base';
import { throttledWarning } from '../../log.ts';
import type { Cell, Family } from '../metrics.ts';
import type { RecordedSpan, SpanSink } from '../recorded-span.ts';
import type { OtlpSettings } from '../settings.ts';
import { logSdkWarnings } from './diagnostics.ts';
import { createExporter } from './exporter.ts';
import { FinishedSpan } from './finished-span.ts';

const CLOSE_MS = 2000;
const warnOfFailure = throttledWarning('Spans could not be sent to the collector');

/** Sends spans through the SDK's batch processor and OTLP exporters, and counts what becomes of them. */
export class OtlpSink implements SpanSink {
  readonly #resource: Resource;
  readonly #processor: BatchSpanProcessor;
  readonly #dropped: Cell;
  readonly #maxQueueSize = positive('OTEL_BSP_MAX_QUEUE_SIZE', 2048);
  readonly #maxExportBatchSize = positive('OTEL_BSP_MAX_EXPORT_BATCH_SIZE', 512);
  #queued = 0;

  static async create(settings: OtlpSettings, outcomes: Family<Cell>): Promise<OtlpSink> {
    logSdkWarnings();
    return new OtlpSink(await countingExporter(settings, outcomes), outcomes);
  }

  private constructor(exporter: SpanExporter, outcomes: Family<Cell>) {
    const defaults = resourceFromAttributes({
      'service.name': 'hopgate',
      'service.instance.id': `${hostname()}-${process.pid}`,
    });
    this.#resource = defaults.merge(detectResources({ detectors: [envDetector] }));
    this.#dropped = outcomes.series('dropped');
    const dequeuing: SpanExporter = {
      export: (spans, done) => {
        this.#queued -= spans.length;
        exporter.export(spans, done);
      },
      shutdown: () => exporter.shutdown(),
    };
    this.#processor = new BatchSpanProcessor(dequeuing, {
      maxQueueSize: this.#maxQueueSize,
      maxExportBatchSize: this.#maxExportBatchSize,
      // The SDK waits five seconds, which is long for someone who sends one request and looks for its trace.
      scheduledDelayMillis: positive('OTEL_BSP_SCHEDULE_DELAY', 1000),
    });
  }

  accept(span: RecordedSpan): void {
    if (this.#queued >= this.#maxQueueSize) {
      this.#dropped.value++;
      return;
    }
    if (this.#queued++ >= this.#maxExportBatchSize) span.detach();
    this.#processor.onEnd(new FinishedSpan(span, this.#resource));
  }

  async close(): Promise<void> {
    // A failure has been counted and logged by then.
    const flushed = this.#processor.shutdown().catch(() => {});
    await Promise.race([flushed, sleep(CLOSE_MS, undefined, { ref: false })]);
  }
}

async function countingExporter(settings: OtlpSettings, outcomes: Family<Cell>): Promise<SpanExporter> {
  const exported = outcomes.series('exported');
  const failed = outcomes.series('failed');
  let rejected = 0;
  const exporter = await createExporter(settings, (spans) => {
    rejected = spans;
  });
  return {
    export(spans, done) {
      const count = spans.length;
      exporter.export(spans, ({ code, error }) => {
        const succeeded = code === ExportResultCode.SUCCESS;
        const lost = succeeded ? Math.min(rejected, count) : count;
        rejected = 0;
        exported.value += count - lost;
        failed.value += lost;
        if (!succeeded) warnOfFailure({ spans: count, reason: error?.message || String(error) });
        // All that the processor would do with a failure is to log it again.
        done({ code: ExportResultCode.SUCCESS });
      });
    },
    shutdown: () => exporter.shutdown(),
  };
}

function positive(variable: string, fallback: number): number {
  const value = process.env[variable]?.trim() ? getNumberFromEnv(variable) : fallback;
  if (value !== undefined && Number.isInteger(value) && value > 0) return value;
  throw new Error(`${variable} must be a whole number above 0, not ${JSON.stringify(process.env[variable])}`);
}
