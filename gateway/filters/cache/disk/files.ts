import { setTimeout as sleep } from 'node:timers/promises';
import { headFile } from './format.ts';
import { type DiskThread, warnOfDisk } from './thread.ts';

/** A kubelet evicts pods once 15% or less of its disk is free, so the cache leaves this much, up to `MOST_SPARED_BYTES`. */
const SPARED_SHARE = 0.16;
const MOST_SPARED_BYTES = 4 * 2 ** 30;
const RETRY_MS = 1000;
const SWEPT_AT_ONCE = 32;

/** Changes the files of a directory for its manager, in order, and tries each removal until it has worked. */
export class Files {
  /** Held by files that are to go. */
  doomedSpace = 0;
  readonly #thread: DiskThread;
  readonly #heads = new Set<Promise<unknown>>();
  readonly #doomed = new Map<string, number>();
  #sweeping: Promise<void> | undefined;
  #closed = false;

  constructor(thread: DiskThread) {
    this.#thread = thread;
  }

  /** Changes to heads that are under way. */
  get busy(): number {
    return this.#heads.size;
  }

  /** Resolves once every change to a head so far has been made. */
  async headsSettled(): Promise<void> {
    await Promise.all(this.#heads);
  }

  /** Resolves once some more files have gone. Undefined where none is left to go. */
  swept(): Promise<void> | undefined {
    return this.#sweeping;
  }

  writeHead(id: string, stale: boolean, text: string, renewal: boolean): Promise<unknown> {
    const written = this.#thread.eventually('writeText', headFile(id, stale), text);
    return this.#track(Promise.all([written, renewal && this.#thread.eventually('remove', [headFile(id, !stale)])]));
  }

  /** Where the head cannot be renamed it is removed, which no restart can undo either. */
  markStale(id: string): Promise<void> {
    const fresh = headFile(id, false);
    return this.#track(this.#thread.eventually('rename', fresh, headFile(id, true)).catch(() => this.#insist([fresh])));
  }

  /** `unfinished`: its writing failed, or may yet. */
  removeHead(id: string, stale: boolean, unfinished: boolean): Promise<void> {
    const names = unfinished ? [headFile(id, false), headFile(id, true)] : [headFile(id, stale)];
    return this.#track(this.#insist(unfinished ? [...names, ...names.map((name) => `${name}.tmp`)] : names));
  }

  remove(name: string, space: number): void {
    this.doomedSpace += space - (this.#doomed.get(name) ?? 0);
    this.#doomed.set(name, space);
    this.#sweeping ??= this.#sweep();
  }

  isDoomed(name: string): boolean {
    return this.#doomed.has(name);
  }

  /** How much more the file system can take before too little of it is free. Negative where that is so already. */
  async room(): Promise<number> {
    const { free, whole } = await this.#thread.eventually('space');
    return free - Math.min(whole * SPARED_SHARE, MOST_SPARED_BYTES);
  }

  close(): void {
    this.#closed = true;
  }

  async #sweep(): Promise<void> {
    // So that the files of one object or one eviction go together.
    await undefined;
    const names: string[] = [];
    for (const name of this.#doomed.keys()) if (names.push(name) === SWEPT_AT_ONCE) break;
    await this.#insist(names);
    for (const name of names) {
      this.doomedSpace -= this.#doomed.get(name) as number;
      this.#doomed.delete(name);
    }
    this.#sweeping = this.#doomed.size === 0 || this.#closed ? undefined : this.#sweep();
  }

  async #insist(names: string[]): Promise<void> {
    while (!this.#closed) {
      try {
        return await this.#thread.eventually('remove', names);
      } catch (error) {
        if (!this.#closed) warnOfDisk({ operation: 'remove', reason: (error as Error).message });
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  }

  #track<Result>(change: Promise<Result>): Promise<Result> {
    const end: Promise<unknown> = change.catch(() => {}).then(() => this.#heads.delete(end));
    this.#heads.add(end);
    return change;
  }
}
