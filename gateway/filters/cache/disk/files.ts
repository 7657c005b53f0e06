import { rename, rm, statfs, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { headFile } from './format.ts';
import { type DiskQueue, warnOfDisk, writeWhole } from './io.ts';

/** A kubelet evicts pods once 15% or less of its disk is free, so the cache leaves this much, up to `MOST_SPARED_BYTES`. */
const SPARED_SHARE = 0.16;
const MOST_SPARED_BYTES = 4 * 2 ** 30;
const RETRY_MS = 1000;

/** Changes the files of a directory for its keeper: those of one object in order, and each removal until it has worked. */
export class Files {
  /** Held by files that are to go. */
  doomedSpace = 0;
  readonly #directory: string;
  readonly #queue: DiskQueue;
  /** By id: the end of the changes to its head. */
  readonly #heads = new Map<string, Promise<unknown>>();
  readonly #doomed = new Map<string, number>();
  #sweeping: Promise<void> | undefined;
  #closed = false;

  constructor(directory: string, queue: DiskQueue) {
    this.#directory = directory;
    this.#queue = queue;
  }

  /** Objects whose heads are being changed. */
  get busy(): number {
    return this.#heads.size;
  }

  /** Resolves once every change to a head so far has been made. */
  async headsSettled(): Promise<void> {
    await Promise.allSettled(this.#heads.values());
  }

  /** Resolves once one more file has gone, or none is left to go. */
  swept(): Promise<void> | undefined {
    return this.#sweeping;
  }

  writeHead(id: string, stale: boolean, text: string, renewal: boolean): Promise<void> {
    return this.#inOrder(id, () =>
      this.#queue.eventually(async () => {
        await writeWhole(this.#path(headFile(id, stale)), [Buffer.from(text)]);
        if (renewal) await rm(this.#path(headFile(id, !stale)), { force: true });
      }),
    );
  }

  /** Where the head cannot be renamed it is removed, which no restart can undo either. */
  markStale(id: string): Promise<void> {
    const [fresh, stale] = [headFile(id, false), headFile(id, true)];
    return this.#inOrder(id, () =>
      this.#queue.eventually(() => rename(this.#path(fresh), this.#path(stale))).catch(() => this.#insist([fresh])),
    );
  }

  /** `unfinished`: its writing failed, or may have. */
  removeHead(id: string, stale: boolean, unfinished: boolean): Promise<void> {
    const names = unfinished
      ? [false, true].flatMap((as) => [headFile(id, as), `${headFile(id, as)}.tmp`])
      : [headFile(id, stale)];
    return this.#inOrder(id, () => this.#insist(names));
  }

  remove(name: string, space: number): void {
    this.doomedSpace += space - (this.#doomed.get(name) ?? 0);
    this.#doomed.set(name, space);
    this.#sweep();
  }

  isDoomed(name: string): boolean {
    return this.#doomed.has(name);
  }

  /** How much more the file system can take before too little of it is free. Negative where that is so already. */
  async room(): Promise<number> {
    const { bavail, blocks, bsize } = await this.#queue.eventually(() => statfs(this.#directory));
    return bavail * bsize - Math.min(blocks * bsize * SPARED_SHARE, MOST_SPARED_BYTES);
  }

  close(): void {
    this.#closed = true;
  }

  #sweep(): void {
    const next = this.#doomed.keys().next().value;
    if (this.#sweeping !== undefined || next === undefined || this.#closed) return;
    this.#sweeping = this.#insist([next]).then(() => {
      this.doomedSpace -= this.#doomed.get(next) as number;
      this.#doomed.delete(next);
      this.#sweeping = undefined;
      this.#sweep();
    });
  }

  async #insist(names: string[]): Promise<void> {
    for (const name of names) {
      const attempt = (): Promise<void> => this.#queue.eventually(() => removePath(this.#path(name)));
      while (!this.#closed && (await attempt().then(() => false, failed)))
        await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  #inOrder(id: string, change: () => Promise<void>): Promise<void> {
    const done = (this.#heads.get(id) ?? Promise.resolve()).then(change);
    const end = done
      .catch(() => {})
      .then(() => {
        if (this.#heads.get(id) === end) this.#heads.delete(id);
      });
    this.#heads.set(id, end);
    return done;
  }

  #path(name: string): string {
    return join(this.#directory, name);
  }
}

function failed(error: Error): true {
  warnOfDisk({ operation: 'remove', reason: error.message });
  return true;
}

/** `rm` takes a call more, and is for whatever else has the name. */
async function removePath(path: string): Promise<void> {
  await unlink(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT' && error.code !== 'ENOTDIR') return rm(path, { force: true, recursive: true });
  });
}
