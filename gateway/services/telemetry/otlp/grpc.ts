import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import type { ExportResult } from '@opentelemetry/core';
import { convertLegacyOtlpGrpcOptions, createOtlpGrpcExportDelegate } from '@opentelemetry/otlp-grpc-exporter-base';
import { TraceExporterMetricsHelper } from '@opentelemetry/otlp-transformer';
import type { SpanExporter } from '@opentelemetry/sdk-trace-base';
import type { Serializer } from './encode.ts';

const EXPORT = '/opentelemetry.proto.collector.trace.v1.TraceService/Export';
/** OTLP's retryable codes, but for the deadline's, after which no time is left. */
const RETRYABLE: unknown[] = [
  status.UNAVAILABLE,
  status.ABORTED,
  status.CANCELLED,
  status.OUT_OF_RANGE,
  status.DATA_LOSS,
];
const FIRST_PAUSE_MS = 500;

/** The SDK's gRPC transport, with the retries that it has only for HTTP. */
export function createGrpcExporter(url: string, serializer: Serializer): SpanExporter {
  const options = convertLegacyOtlpGrpcOptions({ url }, 'TRACES');
  // Parsing drops a scheme's own port, and gRPC's default is 443 even in plain text.
  if (url.startsWith('http://') && new URL(url).port === '') options.url += ':80';
  const delegate = createOtlpGrpcExportDelegate(
    options,
    serializer,
    'otlp_grpc_span_exporter',
    TraceExporterMetricsHelper,
    undefined,
    'TraceExportService',
    EXPORT,
  );
  return {
    export(spans, done) {
      const deadline = performance.now() + options.timeoutMillis;
      const attempt = (pause: number): void =>
        delegate.export(spans, (result) => {
          if (!isRetryable(result) || performance.now() + pause > deadline) return done(result);
          void sleep(pause * (0.5 + Math.random() / 2), undefined, { ref: false }).then(() => attempt(pause * 2));
        });
      attempt(FIRST_PAUSE_MS);
    },
    shutdown: () => delegate.shutdown(),
  };
}

function isRetryable({ error }: ExportResult): boolean {
  return error !== undefined && 'code' in error && RETRYABLE.includes(error.code);
}
