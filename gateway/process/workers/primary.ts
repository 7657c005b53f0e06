import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { GatewayConfig, PurgeTarget, UsageQuery, UsageReport } from '../../config.ts';
import { diskService } from '../../filters/cache/disk/link.ts';
import { bucketService } from '../../filters/rate-limit/index.ts';
import { advance } from '../../server/listen/tickets.ts';
import { log } from '../../services/telemetry/log.ts';
import type { LiveStatus } from '../../services/telemetry/recorder/live-status.ts';
import type { MetricsSnapshot } from '../../services/telemetry/snapshot.ts';
import type { DataPlane, DataPlaneOptions } from '../data-plane.ts';
import { tuneV8 } from '../tuning.ts';
import { changesBetween } from './changes.ts';
import { Channel, type Methods, type Pipe } from './channel.ts';

const RESTART_MS = 1000;
const TICKETS_MS = 60_000;

interface Member {
  worker: Worker;
  channel: Channel;
  /** What it was last sent. */
  configs: GatewayConfig[];
}

/** Runs the data plane in several processes that share its ports, and replaces one that dies. */
export class Workers implements DataPlane {
  readonly #options: DataPlaneOptions;
  readonly #count: number;
  readonly #members = new Set<Member>();
  readonly #buckets = bucketService();
  readonly #disk: Methods;
  /** The last that all workers took. */
  #configs: GatewayConfig[] = [];
  /** Changes of config and of members happen one at a time. */
  #queue: Promise<unknown> = Promise.resolve();
  #closing = false;

  private constructor(options: DataPlaneOptions, count: number) {
    this.#options = options;
    this.#count = count;
    this.#disk = options.cacheDisk ? { disk: diskService(options.cacheDisk) } : {};
  }

  static async start(options: DataPlaneOptions, count: number): Promise<Workers> {
    const exec = fileURLToPath(import.meta.url.replace(/primary(\.[jt]s)$/, 'worker$1'));
    cluster.setupPrimary({ exec, args: [], serialization: 'advanced' });
    const workers = new Workers(options, count);
    await Promise.all(Array.from({ length: count }, () => workers.#fork()));
    const { tickets } = options;
    // It is kept for workers that are started later, and must not open older tickets than theirs do.
    if (tickets !== undefined) setInterval(() => advance(tickets, Date.now()), TICKETS_MS).unref();
    tuneV8();
    return workers;
  }

  async #fork(): Promise<Member> {
    const worker = cluster.fork();
    worker.on('error', (err) => log.warn({ err }, 'A worker could not be reached'));
    const channel = await new Promise<Channel>((resolve, reject) => {
      worker.once('exit', () => reject(new Error('A worker process ended as it started')));
      const opened: Channel = new Channel(worker as unknown as Pipe, {
        loaded: () => resolve(opened),
        buckets: this.#buckets,
        ...this.#disk,
        broadcast: (message: unknown) => {
          for (const other of this.#members) if (other.worker !== worker) other.channel.notify('broadcast', message);
        },
      });
    });
    await channel.call('start', { options: this.#options, count: this.#count }).catch((error) => {
      worker.process.kill('SIGKILL');
      throw error;
    });
    const member = { worker, channel, configs: [] };
    this.#members.add(member);
    worker.once('exit', (code, signal) => {
      this.#members.delete(member);
      if (!this.#closing) this.#replace({ code, signal });
    });
    return member;
  }

  #replace(why: object): void {
    log.error(why, 'A worker ended, and is being replaced');
    const restart = async (): Promise<void> => {
      if (this.#closing) return;
      const member = await this.#fork().catch((err) => this.#replace({ err }));
      // One that cannot serve ends, and so comes round again.
      if (member) await this.#send(member, this.#configs).catch(() => member.worker.process.kill('SIGKILL'));
    };
    setTimeout(() => this.#inTurn(restart), RESTART_MS);
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => {});
    return done;
  }

  #send(member: Member, configs: GatewayConfig[]): Promise<void> {
    const changes = changesBetween(member.configs, configs);
    member.configs = configs;
    return member.channel.call('apply', changes);
  }

  apply(configs: GatewayConfig[]): Promise<void> {
    return this.#inTurn(async () => {
      // One that dies meanwhile has refused nothing, and its replacement gets this config.
      const send = (member: Member): Promise<void> =>
        this.#send(member, configs).catch((error) => (member.worker.isConnected() ? Promise.reject(error) : undefined));
      await Promise.all([...this.#members].map(send));
      this.#configs = configs;
    });
  }

  async warmUp(milliseconds: number): Promise<void> {
    await Promise.allSettled([...this.#members].map(({ channel }) => channel.call('warmUp', milliseconds)));
  }

  metrics(): Promise<MetricsSnapshot[]> {
    return this.#gather('metrics');
  }

  status(filter: string): Promise<LiveStatus[]> {
    return this.#gather('status', filter);
  }

  async #gather<Item>(method: string, argument?: unknown): Promise<Item[]> {
    const each = [...this.#members].map(({ channel }) =>
      channel.call<Item[]>(method, argument).catch((): Item[] => []),
    );
    return (await Promise.all(each)).flat();
  }

  /** The cache of the worker that is asked tells the others. */
  async purge(target: PurgeTarget): Promise<{ removed: number }> {
    return this.#anyWorker().call('purge', target);
  }

  async usage(query: UsageQuery): Promise<UsageReport> {
    return this.#anyWorker().call('usage', query);
  }

  #anyWorker(): Channel {
    const [member] = this.#members;
    if (member === undefined) throw new Error('No worker is running');
    return member.channel;
  }

  close(grace: number): Promise<void> {
    this.#closing = true;
    const stop = async ({ worker, channel }: Member): Promise<void> => {
      const exited = once(worker.process, 'exit');
      await channel.call('close', grace).catch((err) => log.warn({ err }, 'A worker did not close cleanly'));
      worker.process.kill('SIGKILL');
      await exited;
    };
    return this.#inTurn(async () => void (await Promise.all([...this.#members].map(stop))));
  }
}
