import type { Limit } from '../../config.ts';
import { type Booking, type Bucket, bareBucket, bucketName, type Grant, type TokenStore } from './bucket.ts';
import type { Reservation } from './reservation.ts';
import type { HeldSlots } from './stores/slots.ts';

/** A bucket of bytes, as the streams that draw on it see it. It holds no reference to a request. */
export class ByteBucket {
  readonly mode: 'Finish' | 'Stop' | 'Pace';
  /** The same for all streams that can share a lease pool. */
  readonly name: string;
  readonly #bucket: Bucket;
  readonly #limitNow: () => Limit;
  readonly #store: TokenStore;
  readonly #slots: HeldSlots;

  constructor(reservation: Reservation, store: TokenStore, slots: HeldSlots) {
    const { descriptor, selection, onStoreFailure } = reservation;
    const { onExhausted = 'Finish', shadow } = descriptor.policy;
    this.mode = shadow ? 'Finish' : onExhausted;
    // Under `Finish` nothing cuts a stream that has begun.
    const goesOn = this.mode === 'Finish' && onStoreFailure === 'Deny';
    this.#bucket = { ...bareBucket(reservation), onStoreFailure: goesOn ? 'Local' : onStoreFailure };
    this.name = `${this.mode} ${bucketName(this.#bucket)}`;
    this.#limitNow = descriptor.limitNow.bind(descriptor, selection);
    this.#store = store;
    this.#slots = slots;
  }

  /** The current limit, which may have been edited since the stream began. */
  get limit(): Limit {
    return this.#current.limit;
  }

  /** As `TokenStore.lease`. */
  lease(least: number, most: number): Promise<Grant | undefined> {
    return this.#store.lease(this.#current, least, most);
  }

  charge(amount: number): void {
    this.#store.charge(this.#current, amount, false);
  }

  release(booking: Booking, held: number, refund: number): void {
    this.#store.release(this.#current, booking, held, refund);
  }

  /** Reports how many streams wait for this bucket in this process, and returns how many do in all others. */
  async census(streams: number): Promise<number> {
    return (await this.#slots.census(this.#bucket, streams)) ?? 0;
  }

  get #current(): Bucket {
    this.#bucket.limit = this.#limitNow();
    return this.#bucket;
  }
}
