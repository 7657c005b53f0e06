import { Cancellation } from '../../engine/cancellation.ts';
import type { Cause } from '../../engine/failure.ts';
import type { Entry } from './entry.ts';

/** What the requests that waited for a fetch learn from it. Undefined: nothing that they may use. */
export type LockResult =
  | { kind: 'fetched' | 'revalidated' | 'found'; entry: Entry }
  | { kind: 'error'; status: number; cause: Cause | undefined; entry: Entry | undefined }
  | undefined;

/** The right to ask Redis and the origin for an object, while others wait. It lasts as long as any request wants its response's head. */
export class CacheLock {
  /** For the upstream request. */
  readonly signal: Cancellation = new Cancellation();
  #waiters: Set<(lockResult: LockResult) => void> | undefined;
  readonly #onClose: ((timedOut: boolean) => void) | undefined;
  #afterwards: ((lockResult: LockResult) => void)[] | undefined;
  #lockResult: LockResult;
  #interested = 0;
  #unlocked = false;
  #open = true;
  #timer: NodeJS.Timeout | undefined;

  constructor(onClose?: (timedOut: boolean) => void) {
    this.#onClose = onClose;
  }

  get waiting(): number {
    return this.#waiters?.size ?? 0;
  }

  /** Keeps the fetch going until `signal` fires. */
  retain(signal: Cancellation): void {
    this.#interested++;
    signal.on(() => {
      if (--this.#interested > 0 || this.#unlocked) return;
      this.#close(undefined, false);
      this.signal.cancel();
    });
  }

  /** All waiters give up together, `patience` after the first began. The route's timeouts end most fetches sooner. */
  wait(signal: Cancellation, patience: number): Promise<LockResult> {
    this.#timer ??= setTimeout(() => this.#close(undefined, true), patience).unref();
    return new Promise((resolve) => {
      this.#waiters ??= new Set();
      this.#waiters.add(resolve);
      this.retain(signal);
      signal.on(() => {
        this.#waiters?.delete(resolve);
        resolve(undefined);
      });
    });
  }

  /** Calls `listener` once the lock is released, which it always is in the end. */
  afterwards(listener: (lockResult: LockResult) => void): void {
    if (this.#unlocked) listener(this.#lockResult);
    else this.#afterwards = [...(this.#afterwards ?? []), listener];
  }

  /** Only the first call counts. */
  unlock(lockResult: LockResult): void {
    if (this.#unlocked) return;
    this.#unlocked = true;
    this.#lockResult = lockResult;
    this.#close(lockResult, false);
    if (this.#afterwards !== undefined) for (const listener of this.#afterwards) listener(lockResult);
  }

  #close(lockResult: LockResult, timedOut: boolean): void {
    if (!this.#open) return;
    this.#open = false;
    clearTimeout(this.#timer);
    this.#onClose?.(timedOut);
    if (this.#waiters === undefined) return;
    for (const resolve of this.#waiters) resolve(lockResult);
    this.#waiters.clear();
  }
}

/** The fetches that others may wait for. */
export class CacheLocks {
  readonly #open = new Map<string, CacheLock>();

  get waiting(): number {
    return [...this.#open.values()].reduce((sum, lock) => sum + lock.waiting, 0);
  }

  get(name: string): CacheLock | undefined {
    return this.#open.get(name);
  }

  start(name: string, onTimeout: () => void): CacheLock {
    const lock = new CacheLock((timedOut) => {
      this.#open.delete(name);
      if (timedOut) onTimeout();
    });
    this.#open.set(name, lock);
    return lock;
  }
}
