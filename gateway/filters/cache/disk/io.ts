import { close, open, read, rename, writev } from 'node:fs';
import { promisify } from 'node:util';
import { throttledWarning } from '../../../telemetry/log.ts';
import { Late, within } from '../deadline.ts';

// By descriptor, as a FileHandle costs more for each call.
export const openFile = promisify(open);
export const readAt = promisify(read);
const closeFile = promisify(close);
const renameFile = promisify(rename);
const writeParts = promisify(writev);

/** Node has four threads for such work, and a disk that hangs must leave one for looking up names. */
const MAX_RUNNING = 3;
const MAX_WAITING = 4096;
/** How long a disk that has been slow is left alone. */
const REST_MS = 5000;

export const warnOfDisk = throttledWarning('The cache could not use its disk');

export function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ENOENT';
}

/** No reader sees it before it is whole. */
export async function writeWhole(path: string, parts: Buffer[]): Promise<void> {
  const descriptor = await openFile(`${path}.tmp`, 'w', 0o600);
  try {
    const { bytesWritten } = await writeParts(descriptor, parts);
    if (bytesWritten < parts.reduce((sum, part) => sum + part.length, 0)) throw new Error('The disk is full');
  } finally {
    await closeFile(descriptor);
  }
  await renameFile(`${path}.tmp`, path);
}

/** Takes one process's file operations in turn, and notices when the disk is too slow to be of use. */
export class DiskQueue {
  readonly timeout: number;
  readonly #waiting = new Set<() => void>();
  readonly #late = new Set<Promise<unknown>>();
  #running = 0;
  #restsUntil = 0;

  constructor(timeout: number) {
    this.timeout = timeout;
  }

  get responsive(): boolean {
    return this.#late.size < MAX_RUNNING && performance.now() >= this.#restsUntil;
  }

  /** Rejects where the turn or the work takes too long. A result that comes after that is given to `dispose`. */
  async inTime<Result>(work: () => Promise<Result>, dispose?: (result: Result) => void): Promise<Result> {
    if (this.#running < MAX_RUNNING) this.#running++;
    else await this.#turn(true);
    const result = work().finally(() => this.#next());
    return within(result, this.timeout, () => {
      this.#restsUntil = performance.now() + REST_MS;
      this.#late.add(result);
      result.then(dispose, () => {}).finally(() => this.#late.delete(result));
    });
  }

  /** For work that must be done however long it takes. Its callers bound how much of it waits. */
  async eventually<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#running < MAX_RUNNING) this.#running++;
    else await this.#turn(false);
    return work().finally(() => this.#next());
  }

  close(descriptor: number): void {
    this.eventually(() => closeFile(descriptor)).catch(() => {});
  }

  #turn(impatient: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        this.#waiting.delete(begin);
        reject(new Late('Too much is waiting for the disk'));
      };
      const timer = impatient ? setTimeout(giveUp, this.#waiting.size < MAX_WAITING ? this.timeout : 0) : undefined;
      const begin = (): void => {
        clearTimeout(timer);
        resolve();
      };
      this.#waiting.add(begin);
    });
  }

  #next(): void {
    for (const begin of this.#waiting) {
      this.#waiting.delete(begin);
      begin();
      return;
    }
    this.#running--;
  }
}
