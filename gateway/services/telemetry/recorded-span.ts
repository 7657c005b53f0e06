import type { Attributes, Span } from '../../engine/span.ts';
import { newSpanId, SAMPLED, traceparentOf } from './trace-context.ts';

export const MAX_ATTRIBUTES = 64;
export const MAX_EVENTS = 64;
export const MAX_VALUE_LENGTH = 2048;

export type SpanKind = 'server' | 'internal' | 'client';
export type AttributeValue = Attributes[string];

/** What the spans of one client request share. */
export interface Trace {
  readonly id: string;
  /** W3C's trace flags, with `sampled` set unless only the status page records it. */
  readonly flags: number;
  /** The caller's `tracestate`. */
  readonly state: string | undefined;
  /** Added to `performance.now()`, it gives epoch milliseconds. Taken per request, as the two clocks drift apart. */
  readonly clockOffset: number;
  /** The status page may wrap this with its own, before any span has ended. */
  sink: Pick<SpanSink, 'accept'>;
}

/** Where spans go when they end. */
export interface SpanSink {
  accept(span: RecordedSpan): void;
  close(): Promise<void>;
}

export interface SpanEvent {
  readonly name: string;
  readonly at: number;
  readonly attributes: Attributes;
}

/**
 * In place of the SDK's tracer, at a fifth of its CPU time (`npm run bench -- telemetry`). Times are those of `performance.now()`.
 */
export class RecordedSpan implements Span {
  readonly trace: Trace;
  readonly id: string = newSpanId();
  readonly parentId: string | undefined;
  readonly kind: SpanKind;
  readonly startedAt: number;
  name: string;
  endedAt: number | undefined = undefined;
  failed = false;
  /** Attributes, as two lists in step. */
  readonly keys: string[] = [];
  values: AttributeValue[] = [];
  events: SpanEvent[] = [];
  droppedAttributes = 0;
  droppedEvents = 0;

  constructor(trace: Trace, parentId: string | undefined, name: string, kind: SpanKind, startedAt: number) {
    this.trace = trace;
    this.parentId = parentId;
    this.name = name;
    this.kind = kind;
    this.startedAt = startedAt;
  }

  get traceparent(): string {
    return traceparentOf(this.trace.id, this.id, this.trace.flags);
  }

  get isLocal(): boolean {
    return (this.trace.flags & SAMPLED) === 0;
  }

  get attributes(): Attributes {
    return Object.fromEntries(this.keys.map((key, i) => [key, this.values[i] as AttributeValue]));
  }

  child(name: string, kind: 'internal' | 'client'): Span {
    return new RecordedSpan(this.trace, this.id, String(bounded(name)), kind, performance.now());
  }

  set(key: string, value: AttributeValue): void {
    if (this.endedAt !== undefined) return;
    const index = this.keys.indexOf(key);
    if (index !== -1) {
      this.values[index] = bounded(value);
    } else if (this.keys.length === MAX_ATTRIBUTES || typeof key !== 'string') {
      this.droppedAttributes++;
    } else {
      this.keys.push(key);
      this.values.push(bounded(value));
    }
  }

  event(name: string, given: Attributes = {}): void {
    if (this.endedAt !== undefined) return;
    if (this.events.length === MAX_EVENTS) {
      this.droppedEvents++;
      return;
    }
    const attributes: Attributes = {};
    for (const key of Object.keys(given).slice(0, MAX_ATTRIBUTES)) attributes[key] = bounded(given[key]);
    this.events.push({ name: String(bounded(name)), at: performance.now(), attributes });
  }

  fail(type: string): void {
    if (this.endedAt !== undefined) return;
    this.failed = true;
    this.set('error.type', type);
  }

  end(): void {
    if (this.endedAt !== undefined) return;
    this.endedAt = performance.now();
    this.trace.sink.accept(this);
  }

  /**
   * A substring of a request's head keeps the whole head alive, so a span that will be queued for long copies its
   * strings.
   */
  detach(): void {
    this.values = structuredClone(this.values);
    this.events = structuredClone(this.events);
  }
}

/** Users' filters may be plain JavaScript, and pass anything. */
function bounded(value: unknown): AttributeValue {
  if (typeof value === 'number' || typeof value === 'boolean') return value;
  const text = typeof value === 'string' ? value : String(value);
  return text.length > MAX_VALUE_LENGTH ? text.slice(0, MAX_VALUE_LENGTH) : text;
}
