import type { SpanContext, SpanStatus } from '@opentelemetry/api';
import { type HrTime, SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { hrTimeDuration, TraceState } from '@opentelemetry/core';
import type { Resource } from '@opentelemetry/resources';
import type { ReadableSpan, TimedEvent } from '@opentelemetry/sdk-trace-base';
import type { Attributes } from '../../../engine/span.ts';
import type { RecordedSpan } from '../recorded-span.ts';

export const SCOPE = { name: 'hopgate' };
export const SPAN_KINDS = { internal: SpanKind.INTERNAL, server: SpanKind.SERVER, client: SpanKind.CLIENT };

/** The offset is split first: a double that holds epoch milliseconds has no room for nanoseconds. */
export function epochTime(clockOffset: number, at: number): HrTime {
  const offsetSeconds = Math.floor(clockOffset / 1000);
  const nanoseconds = Math.round((clockOffset - offsetSeconds * 1000 + at) * 1e6);
  const seconds = Math.floor(nanoseconds / 1e9);
  return [offsetSeconds + seconds, nanoseconds - seconds * 1e9];
}

/** A recorded span as the SDK's batch processor and exporters read it. Each part is made only if it is asked for. */
export class FinishedSpan implements ReadableSpan {
  readonly recorded: RecordedSpan;
  readonly resource: Resource;
  readonly instrumentationScope = SCOPE;
  readonly ended = true;
  readonly droppedLinksCount = 0;

  constructor(recorded: RecordedSpan, resource: Resource) {
    this.recorded = recorded;
    this.resource = resource;
  }

  spanContext(): SpanContext {
    const { trace, id } = this.recorded;
    const traceState = trace.state === undefined ? undefined : new TraceState(trace.state);
    return { traceId: trace.id, spanId: id, traceFlags: trace.flags, traceState };
  }

  get parentSpanContext(): SpanContext | undefined {
    const { trace, parentId, kind } = this.recorded;
    if (parentId === undefined) return undefined;
    return { traceId: trace.id, spanId: parentId, traceFlags: trace.flags, isRemote: kind === 'server' };
  }

  get name(): string {
    return this.recorded.name;
  }

  get kind(): SpanKind {
    return SPAN_KINDS[this.recorded.kind];
  }

  get startTime(): HrTime {
    return epochTime(this.recorded.trace.clockOffset, this.recorded.startedAt);
  }

  get endTime(): HrTime {
    return epochTime(this.recorded.trace.clockOffset, this.recorded.endedAt as number);
  }

  get duration(): HrTime {
    return hrTimeDuration(this.startTime, this.endTime);
  }

  get status(): SpanStatus {
    return { code: this.recorded.failed ? SpanStatusCode.ERROR : SpanStatusCode.UNSET };
  }

  get attributes(): Attributes {
    return this.recorded.attributes;
  }

  get events(): TimedEvent[] {
    const { events, trace } = this.recorded;
    return events.map(({ name, at, attributes }) => ({ name, attributes, time: epochTime(trace.clockOffset, at) }));
  }

  get links(): [] {
    return [];
  }

  get droppedAttributesCount(): number {
    return this.recorded.droppedAttributes;
  }

  get droppedEventsCount(): number {
    return this.recorded.droppedEvents;
  }
}
