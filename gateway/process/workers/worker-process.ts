import cluster, { type Worker } from 'node:cluster';
import type { GatewayConfig } from '../../config.ts';
import { log } from '../../services/log.ts';
import type { MetricsSnapshot } from '../../services/telemetry/snapshot.ts';
import type { DataPlaneOptions, PlaneLoad } from '../data-plane.ts';
import { changesBetween } from './changes.ts';
import { Channel, type Methods, type Pipe } from './channel.ts';
import { watchHandovers } from './handovers.ts';

const TICK_MS = 500;
/** How long a heartbeat may go unanswered before the probes stop counting the worker, and before it is killed. */
const [LATE_MS, HUNG_MS] = [3000, 10_000];
/** To load, to start, and to take a first config. Each may block the worker for long, so it has no heartbeat until then. */
const START_MS = 60_000;
/** For a call to a worker whose heartbeat goes on. */
export const CALL_MS = 30_000;
/** Well within the time that a scraper waits. */
export const REPORT_MS = 2000;

/**
 * One worker, as the primary process sees it. Every wait on it has a deadline. Those are counted in the primary's own
 * ticks, so that a pause of the whole pod does not make its workers look hung.
 */
export class WorkerProcess {
  /** Resolves once the process is gone. */
  readonly ended: Promise<{ code: number | null; signal: string | null }>;
  /** Whether it has taken a config. */
  serving = false;
  /** As of its last heartbeat. */
  load: PlaneLoad = { fullness: 0, refused: 0, inFlight: 0 };
  /** As of its last answer to `metrics`. */
  lastMetrics: MetricsSnapshot[] = [];
  readonly #worker: Worker = cluster.fork();
  readonly #channel: Channel;
  readonly #loaded: Promise<void>;
  readonly #deadlines = new Set<{ at: number; expire(): void }>();
  #clock = 0;
  #unansweredSince: number | undefined;
  /** What it was last sent. */
  #configs: GatewayConfig[] = [];

  /** `services` are what the worker may ask of the primary. */
  constructor(services: Methods) {
    const worker = this.#worker;
    // Where no process could be spawned, there may be no pipe either.
    if (worker.isConnected()) watchHandovers(worker);
    const ticks = setInterval(() => this.#tick(), TICK_MS).unref();
    let onLoaded = (): void => {};
    this.#channel = new Channel(worker as unknown as Pipe, { ...services, loaded: () => onLoaded() });
    worker.on('error', (err) => log.warn({ err }, 'A worker could not be reached'));
    // A process that could not be spawned has this event too, but no `exit`.
    this.ended = new Promise((resolve) => worker.process.once('close', (code, signal) => resolve({ code, signal })));
    this.ended.then(() => clearInterval(ticks));
    this.#loaded = new Promise((resolve, reject) => {
      onLoaded = resolve;
      this.ended.then(() => reject(new Error('A worker process ended as it started')));
    });
  }

  /** False from the moment that it has died or been killed. */
  get alive(): boolean {
    return this.#worker.isConnected() && !this.#worker.process.killed;
  }

  get responsive(): boolean {
    return this.alive && this.#clock - (this.#unansweredSince ?? this.#clock) < LATE_MS;
  }

  /** Gives the names of its users' filters. */
  async start(options: DataPlaneOptions, count: number): Promise<string[]> {
    await this.#orKill('loading', this.#loaded, START_MS);
    return this.#require('start', { options, count }, START_MS);
  }

  async apply(configs: GatewayConfig[]): Promise<void> {
    const changes = changesBetween(this.#configs, configs);
    this.#configs = configs;
    await this.#require('apply', changes, this.serving ? CALL_MS : START_MS);
    this.serving = true;
  }

  /** A late worker is given its last figures, as sums that fell and rose again would be read as a burst. */
  async metrics(): Promise<MetricsSnapshot[]> {
    this.lastMetrics = await this.ask<MetricsSnapshot[]>('metrics', undefined, REPORT_MS).catch(() => this.lastMetrics);
    return this.lastMetrics;
  }

  /** Gives how many of its requests and streams were cut. */
  async close(grace: number): Promise<number> {
    try {
      return this.serving ? await this.#require<number>('close', grace, grace + CALL_MS) : 0;
    } catch (err) {
      log.warn({ err }, 'A worker did not close cleanly');
      return this.load.inFlight;
    } finally {
      this.kill();
    }
  }

  /** Rejects if the answer is late, which may be Redis's fault. */
  ask<Result>(method: string, argument: unknown, milliseconds: number): Promise<Result> {
    return this.#within(method, this.#channel.call(method, argument), milliseconds);
  }

  /** Also kills the worker if the answer is late: it must not go on without having done this. */
  #require<Result>(method: string, argument: unknown, milliseconds: number): Promise<Result> {
    return this.#orKill(method, this.#channel.call(method, argument), milliseconds);
  }

  notify(method: string, argument: unknown): void {
    this.#channel.notify(method, argument);
  }

  /** No other signal ends a process that is stopped, or that never returns to its event loop. */
  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }

  #tick(): void {
    this.#clock += TICK_MS;
    for (const deadline of this.#deadlines) if (deadline.at < this.#clock) deadline.expire();
    if (this.serving && this.#unansweredSince === undefined) this.#beat().catch(() => {});
  }

  async #beat(): Promise<void> {
    this.#unansweredSince = this.#clock;
    this.load = await this.#require<PlaneLoad>('heartbeat', undefined, HUNG_MS);
    this.#unansweredSince = undefined;
  }

  #orKill<Result>(what: string, work: Promise<Result>, milliseconds: number): Promise<Result> {
    return this.#within(what, work, milliseconds, () => {
      log.error({ pid: this.#worker.process.pid, unanswered: what, milliseconds }, 'A worker hangs, and is killed');
      this.kill();
    });
  }

  #within<Result>(what: string, work: Promise<Result>, milliseconds: number, onLate?: () => void): Promise<Result> {
    return new Promise((resolve, reject) => {
      const expire = (): void => {
        this.#deadlines.delete(deadline);
        onLate?.();
        reject(new Error(`A worker did not finish "${what}" in ${milliseconds} ms`));
      };
      const deadline = { at: this.#clock + milliseconds, expire };
      this.#deadlines.add(deadline);
      work.then(resolve, reject).finally(() => this.#deadlines.delete(deadline));
    });
  }
}
