import { OTLPExporterBase } from '@opentelemetry/otlp-exporter-base';
import { convertLegacyHttpOptions, createOtlpHttpExportDelegate } from '@opentelemetry/otlp-exporter-base/node-http';
import {
  JsonTraceSerializer,
  ProtobufTraceSerializer,
  TraceExporterMetricsHelper,
} from '@opentelemetry/otlp-transformer';
import type { ReadableSpan, SpanExporter } from '@opentelemetry/sdk-trace-base';
import type { OtlpSettings } from '../settings.ts';
import type { Serializer } from './encode.ts';
import { encodeSpans } from './encode.ts';
import type { FinishedSpan } from './finished-span.ts';

/** With the SDK's own encoder, the benchmark's row for all requests sampled is 33% slower. */
const PROTOBUF: Serializer = {
  ...ProtobufTraceSerializer,
  serializeRequest: (spans: ReadableSpan[]) => encodeSpans(spans as FinishedSpan[]),
};

/**
 * The SDK's OTLP exporters, put together from their parts so that they can take our protobuf encoder. They bring the
 * standard variables for the endpoint, headers, timeout, compression and certificates. Their results leave out how many
 * spans a collector has rejected, so `onRejected` is told that, just before the result of the same export.
 */
export async function createExporter(
  { url, protocol }: OtlpSettings,
  onRejected: (spans: number) => void,
): Promise<SpanExporter> {
  const encoding = protocol === 'http/json' ? JsonTraceSerializer : PROTOBUF;
  const serializer: Serializer = {
    ...encoding,
    deserializeResponse(data) {
      const response = encoding.deserializeResponse(data);
      // In JSON, a 64-bit number is a string.
      const rejected = Math.floor(Number(response?.partialSuccess?.rejectedSpans));
      if (rejected > 0) onRejected(rejected);
      return response;
    },
  };
  if (protocol === 'grpc') return (await import('./grpc.ts')).createGrpcExporter(url, serializer);

  const contentType = protocol === 'http/json' ? 'application/json' : 'application/x-protobuf';
  const options = convertLegacyHttpOptions({ url }, 'TRACES', 'v1/traces', { 'Content-Type': contentType });
  return new OTLPExporterBase(
    createOtlpHttpExportDelegate(options, serializer, 'otlp_http_span_exporter', TraceExporterMetricsHelper, undefined),
  );
}
