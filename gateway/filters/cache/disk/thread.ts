import { Worker } from 'node:worker_threads';
import { throttledWarning } from '../../../services/telemetry/log.ts';
import { Late } from '../deadline.ts';
import type { Jobs, Reply, ThreadData } from './thread-program.ts';

/** In a build this module lands in some chunk under dist/, where the program keeps its own path. */
const PROGRAM = import.meta.url.endsWith('.ts')
  ? new URL('thread-program.ts', import.meta.url)
  : new URL(import.meta.url.replace(/^(.*\/dist\/).*$/, '$1gateway/filters/cache/disk/thread-program.js'));
const WATCH_MS = 50;
/** How long a disk that has been stuck is left alone. */
const REST_MS = 5000;
/** The weight of each job in the average. */
const SMOOTHING = 1 / 16;

export const warnOfDisk = throttledWarning('The cache could not use its disk');

export function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ENOENT';
}

export interface ThreadOptions {
  directory: string;
  /** How long a job may take, or be expected to wait, before it counts as a miss. */
  timeout: number;
  /** The places in shared memory through which bytes pass. Only those that are used become resident. */
  slots: number;
  slotBytes: number;
}

interface Waiter<Value> {
  resolve(value: Value): void;
  reject(error: Error): void;
}

/**
 * A thread that does a disk's work in order. On Node's own four, a disk that hangs would stop the lookup of names, and
 * each step of a job would wait for a turn of the event loop: under 200 clients, the disk got a twentieth of the blocks.
 */
export class DiskThread {
  readonly timeout: number;
  readonly #data: ThreadData;
  readonly #slab: Buffer;
  readonly #free: Buffer[];
  #slotWaiters: Waiter<Buffer>[] = [];
  readonly #jobs: (Waiter<never> & { patient: boolean })[] = [];
  #worker: Worker | undefined;
  #watch: NodeJS.Timeout | undefined;
  #averageMs = 0;
  #restsUntil = 0;
  #closed = false;

  constructor({ directory, timeout, slots, slotBytes }: ThreadOptions) {
    const slab = new SharedArrayBuffer(slots * slotBytes);
    this.timeout = timeout;
    this.#data = { directory, slab, busySince: new BigInt64Array(new SharedArrayBuffer(8)) };
    this.#slab = Buffer.from(slab);
    this.#free = Array.from({ length: slots }, (_, at) => this.#slab.subarray(at * slotBytes, (at + 1) * slotBytes));
  }

  get responsive(): boolean {
    return performance.now() >= this.#restsUntil;
  }

  /** What a job takes of late, by the thread's own clock, so that a busy event loop does not pass for a slow disk. */
  get paceMs(): number {
    return Math.max(this.#averageMs, this.#busyMs() * SMOOTHING);
  }

  /** Starts the thread before its first job, which would otherwise wait for that. */
  start(): void {
    this.#worker ??= this.#spawn();
  }

  /** A place for one job's bytes, until `release`. It rejects where the disk could not get to it in time. */
  async slot(): Promise<Buffer> {
    if ((this.#slotWaiters.length + this.#jobs.length) * this.#averageMs > this.timeout || !this.responsive) {
      throw new Late('Too much is waiting for the disk');
    }
    return this.#free.pop() ?? new Promise((resolve, reject) => this.#slotWaiters.push({ resolve, reject }));
  }

  /** The place is used again only after the jobs so far, as one that was given up on may still fill it. */
  release(slot: Buffer, abandoned = false): void {
    const reuse = (): void => this.release(slot);
    if (abandoned) this.eventually('remove', []).then(reuse, reuse);
    else if (this.#slotWaiters.length === 0) this.#free.push(slot);
    else this.#slotWaiters.shift()?.resolve(slot);
  }

  /** It rejects with `Late` once the disk is stuck, though the job may still be done. */
  inTime<Name extends keyof Jobs>(name: Name, ...args: Parameters<Jobs[Name]>): Promise<ReturnType<Jobs[Name]>> {
    return this.responsive ? this.#post([name, ...args], false) : Promise.reject(new Late('The disk is stuck'));
  }

  /** For work that must be done however long it takes. Its callers bound how much of it waits. */
  eventually<Name extends keyof Jobs>(name: Name, ...args: Parameters<Jobs[Name]>): Promise<ReturnType<Jobs[Name]>> {
    return this.#post([name, ...args], true);
  }

  close(): void {
    this.#closed = true;
    this.#worker?.unref();
    this.#worker?.terminate();
    this.#failAll(new Error('The cache has closed'));
  }

  #post<Value>(message: unknown[], patient: boolean): Promise<Value> {
    if (this.#closed) return Promise.reject(new Error('The cache has closed'));
    this.start();
    this.#worker?.postMessage(message);
    if (this.#watch === undefined) {
      this.#worker?.ref();
      this.#watch = setInterval(() => this.#look(), WATCH_MS).unref();
    }
    return new Promise((resolve, reject) => this.#jobs.push({ resolve, reject, patient }));
  }

  #spawn(): Worker {
    const worker = new Worker(PROGRAM, { workerData: this.#data, resourceLimits: { maxYoungGenerationSizeMb: 2 } });
    worker.on('message', ([took, value, error]: Reply) => {
      const job = this.#jobs.shift();
      this.#averageMs += (took - this.#averageMs) * SMOOTHING;
      if (error === undefined) job?.resolve(value as never);
      else job?.reject(Object.assign(new Error(error.message), error));
    });
    worker.on('error', (error: Error) => {
      this.#worker = undefined;
      this.#restsUntil = performance.now() + REST_MS;
      Atomics.store(this.#data.busySince, 0, 0n);
      this.#failAll(error);
    });
    worker.unref();
    return worker;
  }

  #busyMs(): number {
    const since = Atomics.load(this.#data.busySince, 0);
    return since === 0n ? 0 : Number(process.hrtime.bigint() - since) / 1e6;
  }

  #look(): void {
    if (this.#jobs.length === 0) {
      clearInterval(this.#watch);
      this.#watch = undefined;
      this.#worker?.unref();
    } else if (this.#busyMs() > this.timeout) {
      const late = new Late(`No answer in ${this.timeout} ms`);
      this.#restsUntil = performance.now() + REST_MS;
      for (const { reject, patient } of this.#jobs) if (!patient) reject(late);
      for (const { reject } of this.#slotWaiters.splice(0)) reject(late);
    }
  }

  #failAll(error: Error): void {
    clearInterval(this.#watch);
    this.#watch = undefined;
    for (const { reject } of [...this.#jobs.splice(0), ...this.#slotWaiters.splice(0)]) reject(error);
  }
}
