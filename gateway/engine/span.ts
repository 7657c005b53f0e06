import type { HeaderList } from './headers.ts';

/** Writes the headers that tell a backend of the trace. A request that is not sampled has no `spanId`. */
export type Propagation = (headers: HeaderList, traceId: string, spanId: string | undefined) => void;

export type Attributes = Record<string, string | number | boolean>;

/** A span that is being recorded. Where a request is not sampled there is none, so `span?.set(...)` costs nothing. */
export interface Span {
  readonly id: string;
  /** The header that makes this span a backend's parent. */
  readonly traceparent: string;
  /** @internal Its request is not sampled, and is recorded only for the status page. */
  readonly isLocal?: boolean;
  child(name: string, kind: 'internal' | 'client'): Span;
  set(key: string, value: string | number | boolean): void;
  event(name: string, attributes: Attributes): void;
  /** Marks the span as an error of that `error.type`. */
  fail(type: string): void;
  /** Only the first call counts, and later changes are dropped. */
  end(): void;
}

/** Users' filters and the access log never see a local span, so opening the status page cannot change what they do. */
export function ifSampled(span: Span | undefined): Span | undefined {
  return span?.isLocal ? undefined : span;
}
