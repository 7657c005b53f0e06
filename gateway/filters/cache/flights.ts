import { Cancellation } from '../../engine/cancellation.ts';
import type { Cause } from '../../engine/failure.ts';
import type { Entry } from './entry.ts';

/** What the requests that waited for a fetch learn from it. Undefined: nothing that they may use. */
export type Landing =
  | { kind: 'fetched' | 'revalidated' | 'found'; entry: Entry }
  | { kind: 'error'; status: number; cause: Cause | undefined; entry: Entry | undefined }
  | undefined;

/** One trip to Redis and the origin, which lasts as long as any request wants its response's head. */
export class Flight {
  /** For the upstream request. */
  readonly signal: Cancellation = new Cancellation();
  #waiters: Set<(landing: Landing) => void> | undefined;
  readonly #onClose: ((timedOut: boolean) => void) | undefined;
  #afterwards: ((landing: Landing) => void)[] | undefined;
  #landing: Landing;
  #interested = 0;
  #landed = false;
  #open = true;
  #timer: NodeJS.Timeout | undefined;

  constructor(onClose?: (timedOut: boolean) => void) {
    this.#onClose = onClose;
  }

  get waiting(): number {
    return this.#waiters?.size ?? 0;
  }

  /** Keeps the fetch going until `signal` fires. */
  attend(signal: Cancellation): void {
    this.#interested++;
    signal.on(() => {
      if (--this.#interested > 0 || this.#landed) return;
      this.#close(undefined, false);
      this.signal.cancel();
    });
  }

  /** All waiters give up together, `patience` after the first began. The route's timeouts end most fetches sooner. */
  wait(signal: Cancellation, patience: number): Promise<Landing> {
    this.#timer ??= setTimeout(() => this.#close(undefined, true), patience).unref();
    return new Promise((resolve) => {
      this.#waiters ??= new Set();
      this.#waiters.add(resolve);
      this.attend(signal);
      signal.on(() => {
        this.#waiters?.delete(resolve);
        resolve(undefined);
      });
    });
  }

  /** Calls `listener` once the flight has landed, which it always does in the end. */
  afterwards(listener: (landing: Landing) => void): void {
    if (this.#landed) listener(this.#landing);
    else this.#afterwards = [...(this.#afterwards ?? []), listener];
  }

  /** Only the first call counts. */
  land(landing: Landing): void {
    if (this.#landed) return;
    this.#landed = true;
    this.#landing = landing;
    this.#close(landing, false);
    if (this.#afterwards !== undefined) for (const listener of this.#afterwards) listener(landing);
  }

  #close(landing: Landing, timedOut: boolean): void {
    if (!this.#open) return;
    this.#open = false;
    clearTimeout(this.#timer);
    this.#onClose?.(timedOut);
    if (this.#waiters === undefined) return;
    for (const resolve of this.#waiters) resolve(landing);
    this.#waiters.clear();
  }
}

/** The fetches that others may wait for. */
export class Flights {
  readonly #open = new Map<string, Flight>();

  get waiting(): number {
    return [...this.#open.values()].reduce((sum, flight) => sum + flight.waiting, 0);
  }

  get(name: string): Flight | undefined {
    return this.#open.get(name);
  }

  start(name: string, onTimeout: () => void): Flight {
    const flight = new Flight((timedOut) => {
      this.#open.delete(name);
      if (timedOut) onTimeout();
    });
    this.#open.set(name, flight);
    return flight;
  }
}
