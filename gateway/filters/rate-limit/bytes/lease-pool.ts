import type { ByteBucket } from '../account.ts';
import type { Grant } from '../bucket.ts';
import { Charges } from './charges.ts';

/** A pool calls its store no more often than this, however many streams and chunks it serves. */
export const ROUND_MS = 100;
/** A pool leases at most this, and at most an eighth of its bucket, which the other pods need too. */
export const MAX_LEASE = 256 * 1024 * 1024;
const PARTS_OF_A_BUCKET = 8;
const FIRST_LEASE = 1024 * 1024;
/** The lease that is kept while streams are idle, so that an occasional small write does not wait for the store. */
const RESTING_LEASE = 16 * 1024;
const MIN_PAUSE_MS = 5;

/** Why a pool lets no more bytes pass. */
export type Shortage = 'exhausted' | 'store_failed';

/** One stream's place in a pool. */
export interface PoolMember {
  /** Bytes that are set aside for this stream alone, and since when. */
  own: number;
  ownSince: number;
  waiting: { wanted: number; answer(granted: number | Shortage): void } | undefined;
}

/**
 * Tokens that one process leases from a bucket ahead of its streams. This base class, for `onExhausted: Finish`, never
 * blocks a stream: bytes that were sent beyond the prepaid tokens are charged with the next lease.
 */
export class LeasePool {
  /** The bucket as the latest stream to join sees it, which has the newest limit. */
  account: ByteBucket;
  /** Resolves when the last stream has left and its leases are settled. */
  readonly closed: Promise<void>;
  protected readonly members = new Set<PoolMember>();
  /** Leased and not yet drawn; negative for a debt. */
  protected credit = 0;
  /** Drawn since the last round began. */
  protected used = 0;
  readonly #leases = new Charges((booking, held, refund) => this.account.release(booking, held, refund));
  #left = 0;
  #running = false;
  #interrupt: (() => void) | undefined;
  #close: (done: Promise<void>) => void = () => {};

  constructor(account: ByteBucket) {
    this.account = account;
    this.closed = new Promise((resolve) => {
      this.#close = resolve;
    });
  }

  /** Once it is true, no stream may join. */
  get isEmpty(): boolean {
    return this.members.size === 0;
  }

  join(): PoolMember {
    const member = { own: 0, ownSince: 0, waiting: undefined };
    this.members.add(member);
    return member;
  }

  /** How many of `wanted` bytes may pass. */
  draw(_member: PoolMember, wanted: number): number | Promise<number | Shortage> {
    this.credit -= wanted;
    this.used += wanted;
    // Most responses are over within a round, and are then charged by one call.
    this.wake(ROUND_MS);
    return wanted;
  }

  /** `unused` is what the stream drew and did not send. */
  leave(member: PoolMember, unused: number): void {
    this.members.delete(member);
    this.credit += member.own + unused;
    if (!this.isEmpty) this.wake(0);
    else if (this.#running) this.#interrupt?.();
    else this.#close(this.settle());
  }

  protected wake(delay: number): void {
    if (!this.#running) void this.#run(delay);
  }

  protected get isBusy(): boolean {
    return this.used > 0 || this.credit < 0 || this.credit > RESTING_LEASE;
  }

  /** How many tokens to lease for the next round. It grows eightfold while streams use up the lease. */
  protected target(isShort: boolean): number {
    const wanted = isShort ? Math.max(FIRST_LEASE, 8 * this.used) : Math.max(RESTING_LEASE, 2 * this.used);
    this.used = 0;
    return Math.min(wanted, MAX_LEASE, Math.ceil(this.#size / PARTS_OF_A_BUCKET));
  }

  /** The bucket's size: its limit, or the last known remainder if credit makes that larger. */
  get #size(): number {
    return Math.max(this.account.limit.burst, this.#left);
  }

  protected async round(): Promise<void> {
    const target = this.target(false);
    if (this.credit > target) this.#giveBack(this.credit - target);
    else if (this.credit < target / 2) await this.lease(Math.max(0, -this.credit), target - this.credit);
  }

  protected async lease(least: number, most: number): Promise<Grant | undefined> {
    const lease = await this.account.lease(least, most);
    if (lease === undefined) return undefined;
    this.credit += lease.amount;
    this.#left = this.account.limit.burst - lease.spent;
    this.#leases.add(lease.booking, lease.amount);
    this.#leases.keep(this.credit);
    return lease;
  }

  /** It ends early when the last stream leaves. */
  protected pause(milliseconds: number): Promise<void> {
    if (this.isEmpty) return Promise.resolve();
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.min(milliseconds, 2 ** 31 - 1));
      const interrupt = (): void => {
        clearTimeout(timer);
        resolve();
      };
      this.#interrupt = interrupt;
    });
  }

  protected async settle(): Promise<void> {
    if (this.credit > 0) this.#giveBack(this.credit);
    else if (this.credit < 0) this.account.charge(-this.credit);
    this.#leases.keep(0);
  }

  #giveBack(amount: number): void {
    this.credit -= amount;
    this.#leases.refund(amount);
  }

  async #run(delay: number): Promise<void> {
    this.#running = true;
    await (delay > 0 ? this.pause(delay) : undefined);
    while (!this.isEmpty && this.isBusy) {
      const started = performance.now();
      await this.round();
      await this.pause(Math.max(MIN_PAUSE_MS, started + ROUND_MS - performance.now()));
    }
    this.#running = false;
    if (this.isEmpty) this.#close(this.settle());
  }
}
