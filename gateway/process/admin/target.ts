import type { GatewayConfig, PurgeTarget, UsageQuery, UsageReport } from '../../config.ts';
import type { LiveStatus } from '../../services/telemetry/recorder/live-status.ts';
import type { MetricsSnapshot } from '../../services/telemetry/snapshot.ts';

export interface AdminTarget {
  /** False: a restart would help. */
  healthy(): boolean;
  ready(): boolean;
  configs(): GatewayConfig[];
  /** One for each worker, and with several a last one that has no gauges. */
  metrics(): Promise<MetricsSnapshot[]>;
  purge(target: PurgeTarget): Promise<{ removed: number }>;
  usage(query: UsageQuery): Promise<UsageReport>;
  /** One for each process. Asking starts the recording, or keeps it going. */
  status(): Promise<LiveStatus[]>;
}

export interface AdminReply {
  status: number;
  type: string;
  body: string;
  headers?: Record<string, string>;
}
