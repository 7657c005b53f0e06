// What one process tells the status page. The page's code reads these types too, so nothing of Node is imported here.
import type { BucketUsage, ListenerConfig, RateLimitEntry, RouteConfig } from '../../../config.ts';

/** Over a minute, as a browser may wake a hidden tab only that often, and its reader is then in a terminal. */
export const LAPSE_MS = 90_000;

export interface LiveStatus {
  /** Each a second, by `keys`. What is zero is left out, so idle routes take no room. */
  rates: Map<string, number>;
  /** The same for what is so at this moment. */
  levels: Map<string, number>;
  /** The newest first. */
  requests: RecordedRequest[];
  /** How many requests were only counted, since the recording began. */
  unrecorded: number;
}

export interface RecordedRequest {
  id: string;
  /** Epoch milliseconds. */
  endedAt: number;
  duration: number;
  method: string;
  host: string;
  path: string;
  /** Unset where there was no response. */
  status?: number;
  /** Set for every request that failed: the cause, or empty where a backend's status is all that is known. */
  failure?: string;
  /** It ended before its response did. */
  isCut: boolean;
  routes: string[];
  /** The cache's outcome on the last hop. */
  cache?: string;
  details: RecordedStep['details'];
  buckets: MetBucket[];
  /** The request itself, and then what happened within it, each step after its parent. Empty where it was not timed. */
  steps: RecordedStep[];
}

/** `units` are those of a price list. */
export type Unit = 'bytes' | 'milliseconds' | 'requests' | 'slots' | 'tokens' | 'units';

/** Its values may be credentials. The admin server hides those, as only there can all workers' marks be the same. */
export interface MetBucket extends Pick<BucketUsage, 'key' | 'entries'> {
  policy: string;
  sources: RateLimitEntry[];
  unit: Unit;
  /** The bucket as it was when it refused the request, or cut its body. */
  refusal?: { limit: number; left: number; needed: number; refillsAt?: number };
}

export interface RecordedStep {
  kind: 'request' | 'hop' | 'backend' | 'filter' | 'event';
  depth: number;
  title: string;
  /** Milliseconds, from the request's start. */
  start: number;
  duration: number;
  status?: number;
  failed: boolean;
  details: Record<string, string | { amount: number; unit: Unit }>;
}

export type Trouble = 'unhealthy' | 'ejected' | 'failing' | 'paused' | 'recovering';
export type Measure = 'requests' | '4xx' | '5xx' | 'failures' | 'active' | Trouble;

/** Names that are the same in every worker, so that their figures can be added up. */
export const keys = {
  all: 'all',
  cache: (outcome: string): string => `cache ${outcome}`,
  listener: ({ port, hostname = '' }: ListenerConfig): string => `listener ${port} ${hostname}`,
  /** A port belongs to one Gateway, so this tells a route's Gateways apart. */
  route: ({ kind, namespace, name }: RouteConfig, port: number): string => `${kind} ${namespace}/${name} ${port}`,
  endpoint: (gateway: string, backend: string, host: string, port: number): string =>
    `endpoint ${gateway} ${backend} ${host} ${port}`,
  measure: (subject: string, measure: Measure): string => `${measure} ${subject}`,
};

/** The reverse of `keys.measure`. */
export function splitMeasure(key: string): [Measure, subject: string] {
  const space = key.indexOf(' ');
  return [key.slice(0, space) as Measure, key.slice(space + 1)];
}
