// What one process tells the status page. The page's code reads these types too, so nothing of Node is imported here.
import type { ListenerConfig, RouteConfig } from '../../../config.ts';

export interface LiveStatus {
  /** Each a second, by `keys`. What is zero is left out, so idle routes take no room. */
  rates: Map<string, number>;
  /** The same for what is so at this moment. */
  levels: Map<string, number>;
  /** The newest first. */
  requests: RecordedRequest[];
  /** Whether requests have lately come too fast for all to be recorded. */
  skips: boolean;
}

export interface RecordedRequest {
  id: string;
  /** Epoch milliseconds. */
  endedAt: number;
  method: string;
  path: string;
  /** Unset where the client left before a response. */
  status?: number;
  routes: string[];
  /** The cache's outcome on the last hop. */
  cache?: string;
  /** The request itself, and then what happened within it, each step after its parent. */
  steps: Step[];
}

export interface Step {
  kind: 'request' | 'hop' | 'backend' | 'filter' | 'event';
  depth: number;
  title: string;
  /** Milliseconds, from the request's start. */
  start: number;
  duration: number;
  status?: number;
  failed: boolean;
  details: Record<string, string>;
}

export type Measure = 'requests' | '4xx' | '5xx' | 'failures' | 'active' | 'unhealthy' | 'ejected' | 'suspect';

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

/** The most that the page lists. */
export const MAX_LISTED_REQUESTS = 50;
