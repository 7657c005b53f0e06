// The field numbers are those of opentelemetry/proto/{trace,common,resource}/v1.

import type { HrTime } from '@opentelemetry/api';
import type { ProtobufTraceSerializer } from '@opentelemetry/otlp-transformer';
import type { RecordedSpan } from '../recorded-span.ts';
import { epochTime, type FinishedSpan, SCOPE } from './finished-span.ts';
import { ProtobufWriter } from './protobuf-writer.ts';

const SPAN = {
  traceId: 1,
  spanId: 2,
  traceState: 3,
  parentSpanId: 4,
  name: 5,
  kind: 6,
  startTime: 7,
  endTime: 8,
  attributes: 9,
  droppedAttributes: 10,
  events: 11,
  droppedEvents: 12,
  status: 15,
  flags: 16,
} as const;
const EVENT = { time: 1, name: 2, attributes: 3 } as const;
const KEY_VALUE = { key: 1, value: 2 } as const;
const ANY_VALUE = { string: 1, bool: 2, int: 3, double: 4 } as const;
const REQUEST = { resourceSpans: 1 } as const;
const RESOURCE_SPANS = { resource: 1, scopeSpans: 2 } as const;
const RESOURCE = { attributes: 1 } as const;
const SCOPE_SPANS = { scope: 1, spans: 2 } as const;
const INSTRUMENTATION_SCOPE = { name: 1 } as const;
const STATUS = { code: 3 } as const;

const KINDS = { internal: 1, server: 2, client: 3 } as const;
const STATUS_ERROR = 2;
const PARENT_IS_KNOWN = 0x100;
const PARENT_IS_REMOTE = 0x200;
const TYPICAL_SPAN_BYTES = 512;

/**
 * An `ExportTraceServiceRequest` of spans that share one resource. In place of the SDK's serializer, at under half of
 * its CPU time (`npm run bench -- telemetry`).
 */
export function encodeSpans(spans: FinishedSpan[]): Uint8Array {
  const writer = new ProtobufWriter((spans.length + 1) * TYPICAL_SPAN_BYTES);
  const resourceSpans = writer.open(REQUEST.resourceSpans);
  const resource = writer.open(RESOURCE_SPANS.resource);
  writeAttributes(writer, RESOURCE.attributes, spans[0]?.resource.attributes ?? {});
  writer.close(resource);

  const scopeSpans = writer.open(RESOURCE_SPANS.scopeSpans);
  const scope = writer.open(SCOPE_SPANS.scope);
  writer.string(INSTRUMENTATION_SCOPE.name, SCOPE.name);
  writer.close(scope);
  for (const { recorded } of spans) writeSpan(writer, recorded);
  writer.close(scopeSpans);
  writer.close(resourceSpans);
  return writer.finish();
}

function writeSpan(writer: ProtobufWriter, span: RecordedSpan): void {
  const { trace, keys, values } = span;
  const start = writer.open(SCOPE_SPANS.spans);
  writer.hex(SPAN.traceId, trace.id);
  writer.hex(SPAN.spanId, span.id);
  if (trace.state !== undefined) writer.string(SPAN.traceState, trace.state);
  if (span.parentId !== undefined) writer.hex(SPAN.parentSpanId, span.parentId);
  writer.string(SPAN.name, span.name);
  writer.unsigned(SPAN.kind, KINDS[span.kind]);
  writeTime(writer, SPAN.startTime, epochTime(trace.clockOffset, span.startedAt));
  writeTime(writer, SPAN.endTime, epochTime(trace.clockOffset, span.endedAt as number));
  for (let i = 0; i < keys.length; i++) writeAttribute(writer, SPAN.attributes, keys[i] as string, values[i]);
  if (span.droppedAttributes > 0) writer.unsigned(SPAN.droppedAttributes, span.droppedAttributes);
  for (const { at, name, attributes } of span.events) {
    const event = writer.open(SPAN.events);
    writeTime(writer, EVENT.time, epochTime(trace.clockOffset, at));
    writer.string(EVENT.name, name);
    writeAttributes(writer, EVENT.attributes, attributes);
    writer.close(event);
  }
  if (span.droppedEvents > 0) writer.unsigned(SPAN.droppedEvents, span.droppedEvents);
  const status = writer.open(SPAN.status);
  if (span.failed) writer.unsigned(STATUS.code, STATUS_ERROR);
  writer.close(status);
  const hasRemoteParent = span.kind === 'server' && span.parentId !== undefined;
  writer.fixed32(SPAN.flags, trace.flags | PARENT_IS_KNOWN | (hasRemoteParent ? PARENT_IS_REMOTE : 0));
  writer.close(start);
}

function writeTime(writer: ProtobufWriter, field: number, time: HrTime): void {
  writer.time(field, time[0], time[1]);
}

function writeAttributes(writer: ProtobufWriter, field: number, attributes: Record<string, unknown>): void {
  for (const key of Object.keys(attributes)) writeAttribute(writer, field, key, attributes[key]);
}

function writeAttribute(writer: ProtobufWriter, field: number, key: string, value: unknown): void {
  const pair = writer.open(field);
  writer.raw(encodedKey(key));
  const any = writer.open(KEY_VALUE.value);
  if (typeof value === 'string') writer.string(ANY_VALUE.string, value);
  else if (typeof value === 'boolean') writer.unsigned(ANY_VALUE.bool, Number(value));
  else if (Number.isSafeInteger(value)) writer.signed(ANY_VALUE.int, value as number);
  else writer.double(ANY_VALUE.double, Number(value));
  writer.close(any);
  writer.close(pair);
}

const MAX_REMEMBERED_KEYS = 512;
const encodedKeys = new Map<string, Uint8Array>();

/** Keys are most of a span's text, and the same few come again and again. */
function encodedKey(key: string): Uint8Array {
  const known = encodedKeys.get(key);
  if (known !== undefined) return known;
  const writer = new ProtobufWriter(0);
  writer.string(KEY_VALUE.key, key);
  const bytes = Uint8Array.from(writer.finish());
  if (encodedKeys.size === MAX_REMEMBERED_KEYS) encodedKeys.clear();
  encodedKeys.set(key, bytes);
  return bytes;
}

export type Serializer = typeof ProtobufTraceSerializer;
