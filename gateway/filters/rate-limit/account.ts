import type { Limit, RateLimitPolicy } from '../../config.ts';
import { type Bucket, bareBucket, bucketName, type Grant, shareOf, type TokenStore } from './bucket.ts';
import type { Reservation } from './reservation.ts';
import type { Slots } from './stores/slots.ts';

export interface Lease extends Grant {
  /** The bucket's own, or the pod's share of it while Redis is away. */
  readonly limit: Limit;
  refund(amount: number): void;
}

export interface Stores {
  readonly pod: TokenStore;
  /** Unset where the bucket is the pod's own. */
  readonly redis: TokenStore | undefined;
  readonly slots: Slots;
  pods(): number;
  now(): number;
}

/** One bucket of bytes as its streams draw on it, in whichever store can be reached. It keeps no request alive. */
export class Account {
  readonly mode: 'Finish' | 'Stop' | 'Pace';
  /** The same for all streams that can share leases. */
  readonly name: string;
  readonly #bucket: Bucket;
  readonly #stores: Stores;
  readonly #onStoreFailure: RateLimitPolicy['onStoreFailure'];
  /** Whether Redis is to hear of what flows in its absence. A rate is not owed afterwards, as a quota is. */
  readonly #owesRedis: boolean;

  constructor(reservation: Reservation, stores: Stores) {
    const { onExhausted = 'Finish', shadow, onStoreFailure } = reservation.descriptor.policy;
    this.mode = shadow ? 'Finish' : onExhausted;
    const key = stores.redis === undefined ? reservation.key : reservation.selectedKey;
    this.#bucket = { ...bareBucket(reservation), key, limit: reservation.selectedTier.limit };
    this.name = `${this.mode} ${bucketName(this.#bucket)}`;
    this.#stores = stores;
    this.#onStoreFailure = this.mode === 'Finish' && onStoreFailure === 'Deny' ? 'Allow' : onStoreFailure;
    this.#owesRedis = reservation.store === stores.redis && onExhausted !== 'Pace';
  }

  get limit(): Limit {
    return this.#bucket.limit;
  }

  /** As `TokenStore.lease`. Undefined where Redis has failed and the descriptor wants its streams stopped then. */
  async lease(least: number, most: number): Promise<Lease | undefined> {
    const { pod, redis, pods } = this.#stores;
    const lease = await this.#from(redis ?? pod, this.#bucket, least, most);
    if (lease !== undefined || redis === undefined || this.#onStoreFailure === 'Deny') return lease;
    const share = { ...this.#bucket, limit: shareOf(this.limit, pods(), 0) };
    const standIn = this.#onStoreFailure === 'Local' ? await this.#from(pod, share, least, most) : undefined;
    const { amount = most, spent = 0, limit = this.limit } = standIn ?? {};
    if (this.#owesRedis) redis.adjust(this.#bucket, amount);
    const refund = (unused: number): void => {
      standIn?.refund(unused);
      if (this.#owesRedis) redis.adjust(this.#bucket, -unused);
    };
    return { amount, spent, limit, refund };
  }

  /** Says how many streams wait for this bucket here, and gives how many do in other processes. */
  async census(streams: number): Promise<number> {
    return (await this.#stores.slots.census(this.#bucket, streams)) ?? 0;
  }

  async #from(store: TokenStore, bucket: Bucket, least: number, most: number): Promise<Lease | undefined> {
    const grant = await store.lease(bucket, least, most);
    const since = this.#stores.now();
    return grant && { ...grant, limit: bucket.limit, refund: (unused) => store.adjust(bucket, -unused, since) };
  }
}
