import type { LedgerConfig, Limit, RateLimitPolicy } from '../../config.ts';
import type { Request } from '../../engine/request.ts';
import type { Booking, BucketStore, Demand } from './bucket.ts';
import type { Descriptor, SelectedBucket } from './descriptor.ts';
import type { Counters } from './metrics.ts';

/** Well within the integers that a double holds exactly, whatever cost a backend reports. */
const MAX_CHARGE = 1e15;

/**
 * A request's demand on one bucket, until the exchange ends. It is all that a cost needs of the meter: the store takes
 * `cost` at admission, `settle` turns that into the final cost, and `raise` adds to it afterwards.
 */
export class Reservation implements Demand {
  readonly descriptor: Descriptor;
  readonly counters: Counters;
  readonly request: Request;
  /** What the request selected, whichever bucket was charged. */
  readonly selection: SelectedBucket;
  readonly id: string;
  readonly tier: number;
  cost: number;
  readonly overdraft: number;
  readonly shadow: boolean;
  readonly provisional: boolean;
  readonly ledger: LedgerConfig | undefined;
  readonly onStoreFailure: RateLimitPolicy['onStoreFailure'];
  key: string;
  limit: Limit;
  spent: number | undefined = undefined;
  taken = false;
  assumed = false;
  booking: Booking | undefined = undefined;
  storeFailed = false;
  failsClosed = false;
  /** The store that was asked last. */
  store: BucketStore | undefined = undefined;
  /** When it was decided, in epoch milliseconds. It is set only for a limit that `resets`. */
  at = 0;
  /** The cost as stated by the response of the hop that met this bucket. */
  hopValue: string | undefined = undefined;
  /** What the request has been charged in all, once it is taken. */
  total: number;

  constructor(
    descriptor: Descriptor,
    counters: Counters,
    request: Request,
    selection: SelectedBucket,
    cost: number = descriptor.cost.early(request),
    overdraft: number = descriptor.cost.overdraft?.(request, cost, selection.tier.limit) ?? 0,
  ) {
    const { id, shadow, ledger, onStoreFailure } = descriptor.policy;
    this.descriptor = descriptor;
    this.counters = counters;
    this.request = request;
    this.selection = selection;
    this.id = id;
    this.tier = selection.tier.index;
    this.cost = Math.min(cost, MAX_CHARGE);
    this.total = this.cost;
    this.overdraft = overdraft;
    this.shadow = shadow;
    this.provisional = descriptor.cost.late !== undefined;
    this.ledger = ledger;
    this.onStoreFailure = onStoreFailure;
    this.key = selection.key;
    this.limit = selection.tier.limit;
  }

  /** With the limit that is in force now. A request may outlive the one that it was admitted under. */
  get current(): this {
    if (this.provisional) this.limit = this.descriptor.limitNow(this.selection);
    return this;
  }

  /** How a log line names its bucket. */
  get logged(): { descriptor: string; bucket: string } {
    return { descriptor: this.id, bucket: this.descriptor.loggedKey(this.key) };
  }

  /** Lowers the reservation to `cost`, and refunds the difference at once. */
  lower(cost: number): void {
    const excess = this.cost - cost;
    if (!(excess > 0)) return;
    this.store?.release(this.current, this.booking, excess, excess);
    this.cost = this.total = cost;
  }

  /** Sets the final cost. Call it once, and only for a reservation that was taken. */
  settle(total: number): void {
    this.total = Math.min(total, this.cost);
    this.store?.release(this.current, this.booking, this.cost, this.cost - this.total);
    this.raise(total);
  }

  /** Raises the total charge to `total`, even if that overdraws the bucket. */
  raise(total: number): void {
    const more = Math.min(total, MAX_CHARGE) - this.total;
    if (!(more > 0)) return;
    this.store?.charge(this.current, more, false);
    this.total += more;
  }

  /** Another demand of the same request on the same bucket. */
  further(cost: number, overdraft: number): Reservation {
    return new Reservation(this.descriptor, this.counters, this.request, this.selection, cost, overdraft).current;
  }

  isFor(id: string, key: string): boolean {
    return this.id === id && this.selection.key === key;
  }
}
