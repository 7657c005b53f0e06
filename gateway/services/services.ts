import type { Metrics } from './telemetry/metrics.ts';

/** The process-wide services of the features whose state outlives a config swap. */
export interface Services {
  readonly metrics: Metrics;
  /** Epoch milliseconds. */
  readonly now: () => number;
  /** Set in each process of `--workers N`, for N above 1. */
  readonly workers: WorkerLink | undefined;
}

/** A worker's channel to the other processes of its pod. Messages are structured clones, and arrive in order. */
export interface WorkerLink {
  readonly count: number;
  /** Asks a service that the primary process runs once for all workers. */
  call(service: string, message: unknown): Promise<unknown>;
  /** Reaches every other worker. */
  broadcast(topic: string, message: unknown): void;
  subscribe(topic: string, listener: (message: unknown) => void): void;
}
