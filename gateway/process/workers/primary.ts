import cluster from 'node:cluster';
import { setTimeout as sleep } from 'node:timers/promises';
import type { GatewayConfig, PurgeTarget, UsageQuery, UsageReport } from '../../config.ts';
import { bucketService } from '../../filters/rate-limit/index.ts';
import { advance } from '../../server/listen/tickets.ts';
import { log } from '../../services/log.ts';
import { ownFile } from '../../services/own-files.ts';
import { Metrics } from '../../services/telemetry/metrics.ts';
import type { LiveStatus } from '../../services/telemetry/recorder/live-status.ts';
import { addCounts, type MetricsSnapshot, snapshot } from '../../services/telemetry/snapshot.ts';
import type { DataPlane, DataPlaneOptions, PlaneLoad } from '../data-plane.ts';
import { tuneV8 } from '../tuning.ts';
import type { Methods } from './channel.ts';
import { boundHandovers } from './handovers.ts';
import { CALL_MS, REPORT_MS, WorkerProcess } from './worker-process.ts';

const RESTART_MS = 1000;
const TICKETS_MS = 60_000;

/** Runs the data plane in several processes that share its ports, and replaces one that dies or hangs. */
export class Workers implements DataPlane {
  filterNames: string[] = [];
  readonly #options: DataPlaneOptions;
  readonly #count: number;
  readonly #services: Methods = { buckets: bucketService() };
  /** Every process, and those of them that have started and so are sent configs. */
  readonly #forked = new Set<WorkerProcess>();
  readonly #members = new Set<WorkerProcess>();
  /** What the primary counts itself, and what workers that have ended last reported, so that no sum ever falls. */
  readonly #counts = new Metrics();
  /** Connections that never reached a worker. */
  #refusedHere = 0;
  /** The last that no worker refused. */
  #configs: GatewayConfig[] | undefined;
  /** Changes of config and of members happen one at a time. */
  #queue: Promise<unknown> = Promise.resolve();
  #closing = false;

  private constructor(options: DataPlaneOptions, count: number) {
    this.#options = options;
    this.#count = count;
  }

  static async start(options: DataPlaneOptions, count: number): Promise<Workers> {
    const exec = ownFile('gateway/process/workers/worker.ts');
    cluster.setupPrimary({ exec, args: [], serialization: 'advanced' });
    const workers = new Workers(options, count);
    const refusals = workers.#counts.counter('hopgate_connections_refused_total', 'Connections refused.').series();
    boundHandovers(() => {
      refusals.value++;
      workers.#refusedHere++;
    });
    // A worker that hangs would not notice that its primary is gone.
    process.on('exit', () => {
      for (const worker of workers.#forked) worker.kill();
    });
    await Promise.all(Array.from({ length: count }, () => workers.#add()));
    const { tickets } = options;
    // It is kept for workers that are started later, and must not open older tickets than theirs do.
    if (tickets !== undefined) setInterval(() => advance(tickets, Date.now()), TICKETS_MS).unref();
    tuneV8();
    return workers;
  }

  /** Rejects if the worker does not start. From then on it is replaced when it ends. */
  async #add(): Promise<void> {
    const worker: WorkerProcess = new WorkerProcess({
      ...this.#services,
      broadcast: (message: unknown) => {
        for (const other of this.#members) if (other !== worker) other.notify('broadcast', message);
      },
    });
    this.#forked.add(worker);
    worker.ended.then(() => this.#forked.delete(worker));
    this.filterNames = await worker.start(this.#options, this.#count).catch((error) => {
      worker.kill();
      throw error;
    });
    await this.#inTurn(() => {
      this.#members.add(worker);
      if (this.#configs !== undefined && !this.#closing) catchUp(worker, this.#configs);
    });
    worker.ended.then((how) => {
      this.#members.delete(worker);
      for (const last of worker.lastMetrics) addCounts(this.#counts, last);
      return this.#replace(how);
    });
  }

  async #replace(why: object): Promise<void> {
    if (this.#closing) return;
    log.error(why, 'A worker ended, and is being replaced');
    await sleep(RESTART_MS);
    if (!this.#closing) this.#add().catch((err) => this.#replace({ err }));
  }

  #inTurn(work: () => void | Promise<void>): Promise<void> {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => {});
    return done;
  }

  get #serving(): WorkerProcess[] {
    return [...this.#members].filter(({ serving }) => serving);
  }

  available(): boolean {
    return this.#serving.some(({ responsive }) => responsive);
  }

  /** Resolves once no worker serves an older config: each has taken this one, or is gone. */
  apply(configs: GatewayConfig[]): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#closing) throw new Error('The gateway is shutting down');
      const awaited = this.#configs === undefined ? [...this.#members] : this.#serving;
      // A replacement that is slow to start holds up no config.
      for (const worker of this.#members) if (!awaited.includes(worker)) catchUp(worker, configs);
      // One that dies meanwhile has refused nothing, and its replacement gets this config.
      await Promise.all(
        awaited.map((worker) => worker.apply(configs).catch((error) => worker.alive && Promise.reject(error))),
      );
      this.#configs = configs;
    });
  }

  async warmUp(milliseconds: number): Promise<void> {
    await Promise.allSettled(this.#serving.map((worker) => worker.ask('warmUp', milliseconds, milliseconds + CALL_MS)));
  }

  load(): PlaneLoad {
    const sum = (key: keyof PlaneLoad): number => this.#serving.reduce((total, { load }) => total + load[key], 0);
    const refused = sum('refused') + this.#refusedHere;
    return { fullness: sum('fullness') / this.#count, refused, inFlight: sum('inFlight') };
  }

  async metrics(): Promise<MetricsSnapshot[]> {
    // Before the wait, or a worker that ends meanwhile would count twice.
    const own = snapshot(this.#counts);
    return [...(await Promise.all([...this.#members].map((worker) => worker.metrics()))).flat(), own];
  }

  async status(): Promise<LiveStatus[]> {
    const each = this.#serving.map((worker) =>
      worker.ask<LiveStatus[]>('status', undefined, REPORT_MS).catch(() => []),
    );
    return (await Promise.all(each)).flat();
  }

  /** The cache of the worker that is asked tells the others. */
  purge(target: PurgeTarget): Promise<{ removed: number }> {
    return this.#askAny('purge', target);
  }

  usage(query: UsageQuery): Promise<UsageReport> {
    return this.#askAny('usage', query);
  }

  /** Asks the first worker that shows itself awake. The call is not tried on another, as it may have had its effect. */
  async #askAny<Result>(method: string, argument: unknown): Promise<Result> {
    const awake = this.#serving.map((worker) => worker.ask('heartbeat', undefined, CALL_MS).then(() => worker));
    const worker = await Promise.any(awake).catch(() => Promise.reject(new Error('No worker is serving')));
    return worker.ask(method, argument, CALL_MS);
  }

  async close(grace: number): Promise<number> {
    this.#closing = true;
    const cuts = await Promise.all([...this.#forked].map((worker) => worker.close(grace)));
    return cuts.reduce((sum, cut) => sum + cut, 0);
  }
}

/** For a replacement. One that cannot serve ends, and so comes round again. */
function catchUp(worker: WorkerProcess, configs: GatewayConfig[]): void {
  worker.apply(configs).catch((err) => {
    log.error({ err }, 'A new worker did not take the config');
    worker.kill();
  });
}
