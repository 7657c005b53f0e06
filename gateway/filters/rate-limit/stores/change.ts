import type { Grant } from '../bucket.ts';
import { type Booking, type Bucket, bareBucket, rateOf } from '../bucket.ts';

/**
 * The charges and refunds for one bucket that Redis has not been sent yet. Charges are summed, so an outage takes no
 * more memory.
 */
export class PendingChange {
  /** The key of its balance. */
  readonly name: string;
  bucket: Bucket;
  /** The booking that all of its charges share. */
  readonly booking: Booking = { at: undefined };
  amount = 0;
  /** The part of `amount` that a rate has not refilled meanwhile. */
  owed = 0;
  /** The part of `amount` that is reserved. */
  held = 0;
  lease: LeaseRequest | undefined;
  /** Refunds of earlier charges: at most one for each request or lease that was open when Redis last answered. */
  readonly releases = new Map<Booking | undefined, { held: number; refund: number }>();
  #refilledUntil: number | undefined;

  constructor(name: string, bucket: Bucket) {
    this.name = name;
    this.bucket = bareBucket(bucket);
  }

  /** By how much it will raise the balance. */
  get net(): number {
    let net = this.owed;
    for (const { refund } of this.releases.values()) net -= refund;
    return net;
  }

  charge(amount: number, isHeld: boolean): Booking {
    this.amount += amount;
    this.owed += amount;
    if (isHeld) this.held += amount;
    return this.booking;
  }

  release(booking: Booking | undefined, held: number, refund: number): void {
    if (booking === this.booking) {
      this.amount -= refund;
      this.owed = Math.max(0, this.owed - refund);
      this.held = Math.max(0, this.held - held);
      return;
    }
    const earlier = this.releases.get(booking);
    this.releases.set(booking, { held: held + (earlier?.held ?? 0), refund: refund + (earlier?.refund ?? 0) });
  }

  /**
   * Applies this process's share of the refill during an outage. Otherwise an hour at the full rate would end in an
   * hour's debt.
   */
  refill(now: number, processes: number): void {
    const elapsed = Math.max(0, now - (this.#refilledUntil ?? now));
    this.owed = Math.max(0, this.owed - (elapsed * rateOf(this.bucket.limit)) / processes);
    this.#refilledUntil = now;
  }
}

export interface LeaseRequest {
  readonly least: number;
  readonly most: number;
  answer(grant: Grant | undefined): void;
}
