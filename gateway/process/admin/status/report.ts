// The JSON of `GET /status`. It is for the page that the same process serves, and so is free to change.
import type { RecordedRequest } from '../../../services/telemetry/recorder/live-status.ts';

export interface StatusReport {
  gateways: string[];
  ready: boolean;
  workers: number;
  traffic: Traffic & { active: number };
  listeners: Listing<ListenerRow>;
  routes: Listing<RouteRow>;
  backends: Listing<BackendRow>;
  buckets: BucketsReport;
  cache: CacheReport;
  memory: MemoryReport;
  requests: RecordedRequest[];
  /** Whether requests come too fast for all to be recorded. */
  skipsRequests: boolean;
}

/** The first rows, and how many match the filter. */
export interface Listing<Row> {
  rows: Row[];
  total: number;
}

/** Each a second. For TLS and TCP, `requests` counts connections. */
export interface Traffic {
  requests: number;
  clientErrors: number;
  serverErrors: number;
}

export interface PolicyRow {
  kind: 'access' | 'redirect' | 'limit' | 'cache';
  id: string;
  invalid: boolean;
}

export interface ListenerRow extends Traffic {
  gateway: string;
  name: string;
  protocol: string;
  port: number;
  hostname?: string;
  policies: PolicyRow[];
}

export interface RouteRow extends Traffic {
  gateway: string;
  id: string;
  kind: string;
  internal: boolean;
  invalid: boolean;
  hostnames: string[];
  matches: string[];
  filters: string[];
  backends: string[];
  /** Those in force on any of its rules, with what they inherit. */
  policies: PolicyRow[];
}

export type Health = 'invalid' | 'no endpoints' | 'unhealthy' | 'ejected' | 'failing' | 'degraded' | 'ready';

export interface Load {
  requests: number;
  failures: number;
  active: number;
  health: Health;
}

export interface BackendRow extends Load {
  gateway: string;
  id: string;
  /** Its BackendPolicies. */
  policies: string[];
  standby: boolean;
  endpoints: Listing<Load & { address: string }>;
}

export interface BucketRow {
  policy: string;
  /** The entries, as `name=value`. */
  key: string;
  spent: number;
  /** Null where it cannot be told which override applies. */
  limit: number | null;
  unit: 'bytes' | 'tokens';
}

export interface BucketsReport {
  rows: BucketRow[];
  /** How many descriptors the matching routes have, and how many of those are looked at. */
  descriptors: number;
  surveyed: number;
  /** Descriptors whose store did not answer. */
  unanswered: string[];
}

export interface CacheReport {
  /** Requests since the start, by outcome. */
  outcomes: Record<string, number>;
  hitsPerSecond: number;
  entries: number;
  bytes: number;
  budget: number;
  diskObjects: number;
  diskBytes: number;
}

export interface MemoryReport {
  budget: number;
  resident: number;
  /** Bytes, by what holds them. */
  holders: Record<string, number>;
  /** The highest of the workers' `hopgate_memory_pressure`. */
  pressure: number;
}
