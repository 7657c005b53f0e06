import { hash, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cancellation } from '../../../engine/cancellation.ts';
import { within } from '../waiting.ts';
import type { SharedLocks } from './tier.ts';

/** A process that waits for another's lock polls at this interval, which grows to the slowest. */
const POLL_MS = 10;
const SLOWEST_POLL_MS = 100;
/** A renewal is also how a holder learns that another process is waiting. */
const RENEW_MS = 200;
/** After `unlock`, other processes wait at most this long for the result to be stored. */
const LONGEST_STORING_MS = 30_000;

/** The fill that holds a block's lock. A fill pauses between blocks, so a waiter must tell it that the block is wanted. */
export interface LockHolder {
  /** A stalled holder's shared lock is not renewed, and so expires. */
  readonly stalled: boolean;
  want(): void;
}

/**
 * The right to fetch one response or one block, while others wait. It holds within this process, and `extend` also
 * takes it in a tier that processes share. Losing it costs a second fetch, and never a wrong answer.
 */
export class Lock<Result> {
  /** Fires when all who wanted the result have left before it came. */
  readonly signal: Cancellation = new Cancellation();
  holder: LockHolder | undefined = undefined;
  readonly #name: string;
  readonly #table: Map<string, Lock<Result>> | undefined;
  #waiters: Set<(result: Result | undefined) => void> | undefined;
  #interested = 0;
  #isOpen = true;
  #timeout: NodeJS.Timeout | undefined;
  #shared: { name: string; token: string; tiers: Set<SharedLocks>; renewal: NodeJS.Timeout } | undefined;

  /** Without a table, nobody can find it to wait for it. */
  constructor(name = '', table: Map<string, Lock<Result>> | undefined = undefined) {
    this.#name = name;
    this.#table = table?.set(name, this);
  }

  get isFindable(): boolean {
    return this.#table !== undefined;
  }

  get waiting(): number {
    return this.#waiters?.size ?? 0;
  }

  /** Keeps the fetch going until `signal` fires. */
  retain(signal: Cancellation): void {
    this.#interested++;
    signal.on(() => {
      if (--this.#interested > 0 || !this.#isOpen) return;
      this.#wake(undefined);
      this.signal.cancel();
    });
  }

  /** All waiters give up together, `timeout` after the first began. The route's timeouts end most fetches sooner. */
  wait(signal: Cancellation, timeout: number): Promise<Result | undefined> {
    this.#timeout ??= setTimeout(() => this.#wake(undefined), timeout).unref();
    this.holder?.want();
    return new Promise((resolve) => {
      this.#waiters = (this.#waiters ?? new Set()).add(resolve);
      this.retain(signal);
      signal.on(() => this.#waiters?.delete(resolve) && resolve(undefined));
    });
  }

  /** Takes the lock in that tier too. False if another process has it. */
  async tryExtend(tier: SharedLocks): Promise<boolean> {
    this.#shared ??= {
      // A name can hold a cookie or an API key.
      name: hash('sha256', this.#name),
      token: randomUUID(),
      tiers: new Set(),
      renewal: setInterval(() => this.#renew(), RENEW_MS).unref(),
    };
    const { name, token, tiers } = this.#shared;
    tiers.add(tier);
    if ((await tier.lock(name, token)) !== 'busy') return true;
    tiers.delete(tier);
    return false;
  }

  /** Polls until it has the lock in that tier, the time is up, or nobody wants the result. Says whether it had to wait. */
  async extend(tier: SharedLocks, timeout: number): Promise<boolean> {
    const began = performance.now();
    for (let waited = false; ; waited = true) {
      const elapsed = performance.now() - began;
      if (this.signal.cancelled || elapsed > timeout || (await this.tryExtend(tier))) return waited;
      await sleep(Math.min(POLL_MS + elapsed / 20, SLOWEST_POLL_MS));
    }
  }

  /** Releases the lock in that tier only. */
  retract(tier: SharedLocks): void {
    if (this.#shared?.tiers.delete(tier)) tier.unlock(this.#shared.name, this.#shared.token);
  }

  /** The waiters here go on at once, and other processes once `stored` has settled. Only the first call counts. */
  unlock(result?: Result, stored?: Promise<unknown>): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#wake(result);
    const shared = this.#shared;
    if (shared === undefined) return;
    const release = (): void => {
      clearInterval(shared.renewal);
      for (const tier of shared.tiers) this.retract(tier);
    };
    if (stored === undefined) release();
    else within(stored, LONGEST_STORING_MS).then(release, release);
  }

  #wake(result: Result | undefined): void {
    clearTimeout(this.#timeout);
    if (this.#table?.get(this.#name) === this) this.#table.delete(this.#name);
    for (const resolve of this.#waiters ?? []) resolve(result);
    this.#waiters = undefined;
  }

  #renew(): void {
    if (this.#shared === undefined || this.holder?.stalled) return;
    const { name, token, tiers } = this.#shared;
    for (const tier of tiers) tier.lock(name, token).then((state) => state === 'wanted' && this.holder?.want());
  }
}
