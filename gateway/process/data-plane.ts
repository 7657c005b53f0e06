import { setTimeout as sleep } from 'node:timers/promises';
import type { GatewayConfig, PurgeTarget, UsageQuery, UsageReport } from '../config.ts';
import { loadFilters } from '../filters/extension/index.ts';
import { Gateway, type GatewayOptions } from '../server/gateway.ts';
import type { Load } from '../server/overload/load.ts';
import { log } from '../services/log.ts';
import type { WorkerLink } from '../services/services.ts';
import type { LiveStatus } from '../services/telemetry/recorder/live-status.ts';
import { type MetricsSnapshot, snapshot } from '../services/telemetry/snapshot.ts';
import { tuneV8 } from './tuning.ts';
import { warmUp } from './warm-up/index.ts';

/** Plain data, so that it can be handed to a worker. */
export interface DataPlaneOptions
  extends Pick<
    GatewayOptions,
    'bind' | 'accessLog' | 'redis' | 'cacheRedis' | 'otlp' | 'cacheMemory' | 'cacheDisk' | 'edge' | 'limits' | 'tickets'
  > {
  filterPaths: string[];
  /** What this process may use, with its part of the cache. */
  memory: number;
}

export interface PlaneLoad extends Load {
  /** Requests, streams and relayed connections: what an exit would cut. */
  readonly inFlight: number;
}

/** What serves traffic for a command: this process, or its workers. */
export interface DataPlane {
  /** Of the users' filter modules, which only a process that serves traffic loads. */
  readonly filterNames: string[];
  apply(configs: GatewayConfig[]): Promise<void>;
  /** After the first `apply`: whether any process is there to take requests. */
  available(): boolean;
  /** After the first `apply`. It does not reject, as a cold process still serves. */
  warmUp(milliseconds: number): Promise<void>;
  load(): PlaneLoad;
  metrics(): Promise<MetricsSnapshot[]>;
  purge(target: PurgeTarget): Promise<{ removed: number }>;
  usage(query: UsageQuery): Promise<UsageReport>;
  /** One for each process that serves. */
  status(): Promise<LiveStatus[]>;
  /** Gives how many were still in flight after `grace`, and so were cut. */
  close(grace: number): Promise<number>;
}

/** Makes this process serve traffic. */
export async function startDataPlane(
  { filterPaths, ...options }: DataPlaneOptions,
  workers?: WorkerLink,
): Promise<DataPlane> {
  const filters = await loadFilters(filterPaths);
  const gateway = new Gateway({ ...options, filters, workers });
  tuneV8();
  const uncaught = gateway.metrics
    .counter('hopgate_uncaught_errors_total', 'Errors thrown outside any request')
    .series();
  // A user's filter can throw from a timer or leave a promise rejected. That must not end everyone's connections.
  process.on('uncaughtException', (err) => {
    uncaught.value++;
    log.error({ err }, 'An error was thrown outside any request');
  });
  const gauge = (name: string): number => gateway.metrics.gauges.get(name)?.read() ?? 0;
  const inFlight = (): number => gauge('hopgate_active_requests') + gauge('hopgate_tcp_active_connections');
  return {
    filterNames: filters.map(({ name }) => name),
    apply: (configs) => gateway.apply(configs),
    available: () => true,
    warmUp: (milliseconds) =>
      warmUp(gateway, options.accessLog, milliseconds).then(
        (requests) => log.debug({ requests }, 'Warmed up'),
        (err) => log.warn({ err }, 'The warm-up failed, so the first requests will be slower'),
      ),
    load: () => ({ ...gateway.load(), inFlight: inFlight() }),
    metrics: async () => [snapshot(gateway.metrics)],
    purge: (target) => gateway.purge(target),
    usage: (query) => gateway.usage(query),
    status: async () => [gateway.status()].filter((status) => status !== undefined),
    async close(grace) {
      // This timer is set before those that cut, and so fires just before them.
      const cut = sleep(grace, undefined, { ref: false }).then(inFlight);
      const closed = gateway.close(grace).then(() => 0);
      return (await Promise.all([Promise.race([cut, closed]), closed]))[0];
    },
  };
}
