import { randomUUID } from 'node:crypto';
import { DONE, type Leases, WAIT } from './lease-table.ts';
import type { Tier } from './tier.ts';

/** How often a process that waits for another asks again. */
export const POLL_MS = 20;
/** A renewal is also how a holder learns that others want more than its own clients have asked for so far. */
const RENEW_MS = 200;

/** What a lease follows. */
export interface Progress {
  readonly position: number;
  readonly end: number;
  /** Others are then not kept waiting. */
  readonly stalled: boolean;
}

/** This process's hold on a fetch, which it renews until it is released. */
export class Lease {
  readonly tier: Tier;
  /** The block up to which other processes are waiting for it. */
  wantedTo = 0;
  /** Whether another process had finished such a fetch a moment before. */
  followsAnother = false;
  readonly #leases: Leases;
  readonly #name: string;
  readonly #token: string;
  readonly #timer: NodeJS.Timeout;
  /** Blocks that have been fetched and are not in the tier yet. */
  readonly #unwritten = new Set<number>();
  #progress: Progress;
  #onWanted: (() => void) | undefined;
  #state: 'held' | 'renewing' | 'released' = 'held';
  #finished = false;

  private constructor(tier: Tier, name: string, token: string, from: number, to: number) {
    this.tier = tier;
    this.#leases = (tier.leases as Leases).bind(tier);
    this.#name = name;
    this.#token = token;
    this.#progress = { position: from, end: to, stalled: false };
    this.#timer = setInterval(() => this.#renew(), RENEW_MS).unref();
  }

  /** `alone`: there is nobody to agree with. `waited`: this claim is for a head, and was told to wait before. */
  static async claim(
    tier: Tier,
    name: string,
    from: number,
    to: number,
    waited: boolean,
  ): Promise<Lease | 'wait' | 'done' | 'alone'> {
    if (tier.leases === undefined || !tier.available) return 'alone';
    const token = randomUUID();
    const [granted, wasDone] = (await tier.leases({ verb: 'claim', name, token, from, to, waited })) ?? [];
    if (granted === undefined) return 'alone';
    if (granted === WAIT) return 'wait';
    if (granted === DONE) return 'done';
    const lease = new Lease(tier, name, token, from, granted);
    lease.followsAnother = wasDone === 1;
    return lease;
  }

  /** For blocks that are on their way already, so that nothing can be refused. */
  static announce(tier: Tier, name: string, from: number, to: number): Lease | undefined {
    if (tier.leases === undefined) return undefined;
    const lease = new Lease(tier, name, randomUUID(), from, to);
    lease.#renew();
    return lease;
  }

  get to(): number {
    return this.#progress.end;
  }

  follow(progress: Progress, onWanted: () => void): void {
    this.#progress = progress;
    this.#onWanted = onWanted;
  }

  coverUntil(number: number, written: Promise<void>): void {
    this.#unwritten.add(number);
    written.then(() => {
      this.#unwritten.delete(number);
      if (this.#finished && this.#unwritten.size === 0) this.release();
      else this.#renew();
    });
  }

  /** Releases it once its blocks have been written. */
  finish(): void {
    this.#finished = true;
    if (this.#unwritten.size === 0) this.release();
  }

  /** `done`: those who waited for this head are to stop waiting, whether or not they can use it. */
  release(done = false): void {
    if (this.#state === 'released') return;
    this.#state = 'released';
    clearInterval(this.#timer);
    this.#leases({ verb: 'release', name: this.#name, token: this.#token, done });
  }

  async #renew(): Promise<void> {
    const { position, end, stalled } = this.#progress;
    if (this.#state !== 'held' || stalled || !this.tier.available) return;
    this.#state = 'renewing';
    const from = Math.min(position, ...this.#unwritten);
    const reply = await this.#leases({ verb: 'renew', name: this.#name, token: this.#token, from, position, to: end });
    if (this.#state === 'renewing') this.#state = 'held';
    this.wantedTo = reply?.[0] ?? 0;
    if (this.wantedTo > position) this.#onWanted?.();
  }
}
