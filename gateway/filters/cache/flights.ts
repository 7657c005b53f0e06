import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Cancellation } from '../../engine/cancellation.ts';
import type { Cause } from '../../engine/failure.ts';
import type { Entry } from './entry.ts';

/** What the requests that waited for a fetch learn from it. Undefined: nothing that they may use. */
export type Landing =
  | { kind: 'fetched' | 'revalidated' | 'found'; entry: Entry }
  | { kind: 'error'; status: number; cause: Cause | undefined; entry: Entry | undefined }
  | undefined;

/** How long a key whose response could not be shared lets requests straight through. */
const PASS_MS = 120_000;
const MAX_PASSES = 10_000;
const MAX_PLAIN_KEY_LENGTH = 256;

/** One trip to Redis and the origin, which lasts as long as any request wants its response's head. */
export class Flight {
  /** For the upstream request. */
  readonly signal: Cancellation = new Cancellation();
  #waiters: Set<(landing: Landing) => void> | undefined;
  readonly #onClose: ((timedOut: boolean) => void) | undefined;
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

  /** All waiters give up together, `patience` after the first began. */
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

  /** Only the first call counts. */
  land(landing: Landing): void {
    this.#landed = true;
    this.#close(landing, false);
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

/** The fetches that others may wait for, and the keys for which waiting has proved useless. */
export class Flights {
  readonly #open = new Map<string, Flight>();
  readonly #marks = new LRUCache<string, { until: number }>({ max: MAX_PASSES });
  readonly #now: () => number;

  constructor(now: () => number) {
    this.#now = now;
  }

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

  passes(key: string, personal: boolean): boolean {
    return (this.#marks.peek(passName(key, personal))?.until ?? 0) > this.#now();
  }

  /** Requests with credentials are marked apart, so that one signed-in user does not stop all others from sharing. */
  letPass(key: string, personal: boolean, duration: number = PASS_MS): void {
    const name = passName(key, personal);
    const until = this.#now() + duration;
    const mark = this.#marks.get(name);
    if (mark !== undefined) mark.until = until;
    // A copy of the name, which would otherwise keep the request's whole head alive.
    else this.#marks.set(structuredClone(name), { until });
  }

  stopPassing(key: string, personal: boolean): void {
    this.#marks.delete(passName(key, personal));
  }
}

/** A long key is hashed, so that the marks take little room whatever clients ask for. */
function passName(key: string, personal: boolean): string {
  const name = key.length <= MAX_PLAIN_KEY_LENGTH ? key : hash('sha256', key, 'base64');
  return personal ? `personal ${name}` : name;
}
