import { Worker } from 'node:worker_threads';
import { log } from '../../../services/log.ts';
import { ownFile } from '../../../services/own-files.ts';

const PROGRAM = ownFile('gateway/filters/access/basic/hashing-program.ts');

/** Checks passwords on one worker thread, started on first use. So guessing can cost a process at most one core. */
export class Hashing {
  #worker: Worker | undefined;
  /** `Passwords` bounds its length, by MAX_PENDING. */
  readonly #waiting: ((isRight: boolean | undefined) => void)[] = [];

  /** `password` has one character for each byte. Undefined where the thread has failed. */
  check(password: string, stored: string): Promise<boolean | undefined> {
    this.#worker ??= this.#start();
    this.#worker.postMessage([password, stored]);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #start(): Worker {
    const worker = new Worker(PROGRAM, { resourceLimits: { maxYoungGenerationSizeMb: 2 } });
    worker.on('message', (isRight: boolean) => this.#waiting.shift()?.(isRight));
    worker.on('error', (err) => log.error({ err }, 'The thread that checks passwords failed'));
    worker.on('exit', () => {
      this.#worker = undefined;
      for (const resolve of this.#waiting.splice(0)) resolve(undefined);
    });
    worker.unref();
    return worker;
  }

  close(): void {
    void this.#worker?.terminate();
  }
}
