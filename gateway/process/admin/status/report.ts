// The JSON of `GET /status`. It is for the page that the same process serves, and so is free to change.
import type { MetBucket, RecordedRequest, Trouble, Unit } from '../../../services/telemetry/recorder/live-status.ts';

export interface StatusReport {
  /** Epoch milliseconds, taken before the workers were asked. It is the next poll's `since`. */
  at: number;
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
  /** The newest first. An id stands for one that the page has been sent. */
  requests: (RequestRow | string)[];
  unrecorded: number;
}

export interface RequestRow extends Omit<RecordedRequest, 'buckets'> {
  buckets: Omit<MetBucket, 'sources' | 'entries'>[];
}

export interface Searchable {
  /** What the filter looks through, in lower case. */
  text: string;
}

/** The rows that have room, and how many there are. */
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

export interface ListenerRow extends Traffic, Searchable {
  gateway: string;
  name: string;
  protocol: string;
  address: string;
  policies: PolicyRow[];
}

export interface RouteRow extends Traffic, Searchable {
  gateway: string;
  id: string;
  kind: string;
  internal: boolean;
  invalid: boolean;
  /** The backendRefs that lead to no Service or port that the route may use. */
  missing: string[];
  hostnames: string[];
  matches: string[];
  filters: string[];
  backends: string[];
  /** Those in force on any of its rules, with what they inherit. */
  policies: PolicyRow[];
}

export type Health = 'invalid' | 'no endpoints' | Trouble | 'degraded' | 'ready';

export interface TrafficLoad {
  requests: number;
  failures: number;
  active: number;
  health: Health;
}

export interface BackendRow extends TrafficLoad, Searchable {
  gateway: string;
  id: string;
  /** Its BackendPolicies. */
  policies: string[];
  standby: boolean;
  /** Of its health checks, if it has any. */
  checkInterval?: number;
  endpoints: Listing<TrafficLoad & { address: string }>;
}

export interface BucketRow extends Searchable {
  policy: string;
  /** The entries, as `name=value`. */
  key: string;
  isAccount: boolean;
  spent: number;
  /** These two are null where it cannot be told which override applies. `left` includes the credit. */
  limit: number | null;
  left: number | null;
  credit: number;
  refillsAt?: number;
  unit: Unit;
}

export interface BucketsReport extends Listing<BucketRow> {
  /** Listed apart from the others. Unset where no route takes the keys of accounts. */
  accounts?: Listing<BucketRow>;
  /** How many descriptors there are, and how many have been looked at. */
  descriptors: number;
  surveyed: number;
  /** When the oldest of the figures was read. */
  foundAt?: number;
  /** Descriptors whose store did not answer. */
  unanswered: string[];
  /** The filter's last word has yet to be looked up as a bucket's value. */
  isSearching: boolean;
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
