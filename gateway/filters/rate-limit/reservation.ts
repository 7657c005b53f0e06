import type { Limit } from '../../config.ts';
import type { Request } from '../../engine/message.ts';
import type { BucketStore, Demand } from './bucket.ts';
import type { Descriptor, Tier } from './descriptor.ts';
import type { Counters } from './metrics.ts';

/** A demand, with what the filter needs to remember about it until the exchange ends. */
export class Reservation implements Demand {
  readonly descriptor: Descriptor;
  readonly counters: Counters;
  readonly request: Request;
  /** The key that the request selected, whichever bucket was charged. */
  readonly selectedKey: string;
  readonly selectedTier: Tier;
  readonly id: string;
  readonly tier: number;
  readonly cost: number;
  readonly overdraft: number;
  readonly shadow: boolean;
  readonly provisional: boolean;
  key: string;
  limit: Limit;
  spent: number | undefined = undefined;
  taken = false;
  assumed = false;
  /** The store that was asked last. A late cost is settled where its reservation was taken. */
  store: BucketStore | undefined = undefined;
  storeFailed = false;
  /** When it was decided, in epoch milliseconds. It is set only where it is needed: see `needsTime`. */
  at = 0;
  /** The cost as stated by the response of the hop that met this bucket. */
  hopValue: string | undefined = undefined;

  constructor(
    descriptor: Descriptor,
    counters: Counters,
    request: Request,
    key: string,
    tier: Tier,
    cost: number = descriptor.cost.early(request),
    overdraft: number = descriptor.cost.overdraft?.(request, cost) ?? 0,
  ) {
    this.descriptor = descriptor;
    this.counters = counters;
    this.request = request;
    this.selectedKey = key;
    this.selectedTier = tier;
    this.id = descriptor.policy.id;
    this.tier = tier.index;
    this.cost = cost;
    this.overdraft = overdraft;
    this.shadow = descriptor.policy.shadow;
    this.provisional = descriptor.cost.late !== undefined;
    this.key = key;
    this.limit = tier.limit;
  }

  /** Whether the store failed and the descriptor wants such requests turned away. */
  get failsClosed(): boolean {
    return this.spent === undefined && !this.shadow && this.descriptor.policy.onStoreFailure === 'Deny';
  }

  get needsTime(): boolean {
    return this.provisional || this.limit.resets !== undefined;
  }

  /** Another demand of the same request on the same bucket. */
  further(cost: number, overdraft: number): Reservation {
    return new Reservation(
      this.descriptor,
      this.counters,
      this.request,
      this.selectedKey,
      this.selectedTier,
      cost,
      overdraft,
    );
  }

  isFor(id: string, key: string): boolean {
    return this.id === id && this.selectedKey === key;
  }
}
