import { Worker } from 'node:worker_threads';
import { ownFile } from '../../../../services/own-files.ts';
import { TimeoutError } from '../../waiting.ts';
import type { Jobs } from './jobs.ts';
import type { Call, Reply, ThreadData } from './program.ts';

const PROGRAM = ownFile('gateway/filters/cache/tiers/disk/program.ts');

type AllJobs = Pick<Jobs, keyof Jobs> & { discard(): void };
type Result<Name extends keyof AllJobs> = Promise<ReturnType<AllJobs[Name]>>;

interface Job {
  resolve(value: never): void;
  reject(error: Error): void;
  isPatient: boolean;
}

/** A thread that does a disk's jobs in order. In Node's own pool of four, a disk that hangs would stop DNS lookups too. */
export class DiskThread {
  /** The thread has given no answer for the timeout, and none since. */
  isStuck = false;
  readonly #data: ThreadData;
  readonly #timeout: number;
  readonly #jobs: Job[] = [];
  #worker: Worker | undefined;
  #watch: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(data: ThreadData, timeout: number) {
    this.#data = data;
    this.#timeout = timeout;
  }

  /** For a job that a client waits for. It rejects once the thread is stuck, though the job may still be done. */
  inTime<Name extends keyof AllJobs>(name: Name, ...args: Parameters<AllJobs[Name]>): Result<Name> {
    return this.isStuck ? Promise.reject(new TimeoutError('The disk is stuck')) : this.#post([name, ...args], false);
  }

  /** For a job that must be done however long it takes. Its callers bound how many wait. */
  eventually<Name extends keyof AllJobs>(name: Name, ...args: Parameters<AllJobs[Name]>): Result<Name> {
    return this.#post([name, ...args], true);
  }

  /** The thread ends itself, between jobs. To terminate it inside a call to SQLite would abort the whole process. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#failAll(new Error('The cache has closed'));
    const worker = this.#worker?.removeAllListeners('message');
    this.#worker = undefined;
    if (worker === undefined) return;
    worker.ref();
    worker.postMessage(['leave'] satisfies Call);
    await new Promise((resolve) => worker.once('exit', resolve));
  }

  #post<Value>(call: Call, isPatient: boolean): Promise<Value> {
    if (this.#closed) return Promise.reject(new Error('The cache has closed'));
    this.#worker ??= this.#spawn();
    this.#worker.postMessage(call);
    if (this.#jobs.length === 0) this.#expect();
    return new Promise((resolve, reject) => this.#jobs.push({ resolve, reject, isPatient }));
  }

  #spawn(): Worker {
    const worker = new Worker(PROGRAM, { workerData: this.#data, resourceLimits: { maxYoungGenerationSizeMb: 2 } });
    worker.on('message', (replies: Reply[]) => {
      for (const { value, error } of replies) {
        const job = this.#jobs.shift();
        if (error === undefined) job?.resolve(value as never);
        else job?.reject(Object.assign(new Error(error.message), error));
      }
      this.#rest();
      if (this.#jobs.length > 0) this.#expect();
    });
    return worker.on('error', (error: Error) => {
      this.#failAll(error);
      this.#worker = undefined;
    });
  }

  #expect(): void {
    this.#worker?.ref();
    // Timers run before messages are read: after a pause of this process, an answer may already be there.
    const watch: NodeJS.Timeout = setTimeout(
      () => setImmediate(() => this.#watch === watch && this.#giveUp()),
      this.#timeout,
    );
    this.#watch = watch.unref();
  }

  #rest(): void {
    clearTimeout(this.#watch);
    this.#watch = undefined;
    this.isStuck = false;
    this.#worker?.unref();
  }

  #giveUp(): void {
    this.isStuck = true;
    for (const { reject, isPatient } of this.#jobs)
      if (!isPatient) reject(new TimeoutError(`No answer in ${this.#timeout} ms`));
  }

  #failAll(error: Error): void {
    this.#rest();
    for (const { reject } of this.#jobs.splice(0)) reject(error);
  }
}
