import type { Answer, Response } from '../../engine/response.ts';
import { ByteBucket } from './account.ts';
import { type BucketStore, refuses, shareOf, type TokenStore } from './bucket.ts';
import type { Reservation } from './reservation.ts';
import { HeldSlots, type SlotTable } from './stores/slots.ts';

type Store = TokenStore & SlotTable;

function isShared(reservation: Reservation): boolean {
  return reservation.descriptor.policy.scope === 'Shared';
}

function isSlot({ limit }: Reservation): boolean {
  return limit.concurrent === true;
}

function after(waiting: Promise<void> | undefined, proceed: () => Answer): Answer {
  return waiting === undefined ? proceed() : waiting.then(proceed);
}

export function giveBack(reservations: readonly Reservation[]): void {
  for (const reservation of reservations) {
    if (reservation.taken) reservation.settle(0);
    reservation.taken = false;
  }
}

function ask(store: BucketStore, reservations: readonly Reservation[], dryRun: boolean): Promise<void> | undefined {
  if (reservations.length === 0) return undefined;
  for (const reservation of reservations) reservation.store = store;
  return store.take(reservations, dryRun);
}

export function stopsRequest(reservation: Reservation): boolean {
  return refuses(reservation) || reservation.failsClosed;
}

/**
 * Decides one hop's reservations, all or none, across the stores that hold them. Each store is atomic by itself; between
 * stores, what was taken for a request that another one stops is given back.
 */
export class StoreCoordinator {
  readonly now: () => number;
  /** The pod's own slots where there is no Redis. */
  readonly sharedSlots: HeldSlots;
  readonly #pod: Store;
  readonly #podSlots: HeldSlots;
  readonly #shared: Store;
  readonly #podsOf: (id: string) => number;

  /** `podsOf` gives how many pods serve a descriptor. */
  constructor(pod: Store, redis: Store | undefined, podsOf: (id: string) => number, now: () => number) {
    this.now = now;
    this.#podSlots = new HeldSlots(pod);
    this.sharedSlots = redis === undefined ? this.#podSlots : new HeldSlots(redis);
    this.#pod = pod;
    this.#shared = redis ?? pod;
    this.#podsOf = podsOf;
  }

  /** Decides the reservations and then calls `proceed`. It is synchronous unless a store is not. */
  decide(reservations: readonly Reservation[], proceed: () => Answer): Answer {
    const conclude = (): Answer => {
      if (reservations.some(stopsRequest)) giveBack(reservations);
      return proceed();
    };
    return reservations.some(isSlot)
      ? this.#withSlots(reservations, conclude)
      : this.#tokens(reservations, false, conclude);
  }

  /** For the leases of a reservation's bucket. */
  account(reservation: Reservation): ByteBucket {
    return isShared(reservation)
      ? new ByteBucket(reservation, this.#shared, this.sharedSlots)
      : new ByteBucket(reservation, this.#pod, this.#podSlots);
  }

  async close(): Promise<void> {
    await Promise.all([this.#podSlots.close(), this.sharedSlots.close()]);
  }

  /**
   * Slots are taken first. Returning a slot costs nothing, while tokens taken in vain may have got another request
   * refused.
   */
  async #withSlots(reservations: readonly Reservation[], proceed: () => Answer): Promise<Response> {
    const slots = reservations.filter(isSlot);
    await Promise.all(slots.map((reservation) => this.#takeSlot(reservation)));
    const tokens = reservations.filter((reservation) => !isSlot(reservation));
    return this.#tokens(tokens, slots.some(stopsRequest), proceed);
  }

  async #takeSlot(reservation: Reservation): Promise<void> {
    await ask(isShared(reservation) ? this.sharedSlots : this.#podSlots, [reservation], false);
    if (reservation.spent !== undefined) return;
    reservation.storeFailed = true;
    reservation.failsClosed = reservation.onStoreFailure === 'Deny' && !reservation.shadow;
    if (reservation.onStoreFailure !== 'Local') return;
    reservation.limit = shareOf(reservation.limit, this.#podsOf(reservation.id));
    await ask(this.#podSlots, [reservation], false);
  }

  #tokens(reservations: readonly Reservation[], dryRun: boolean, proceed: () => Answer): Answer {
    if (this.#shared === this.#pod || reservations.every(isShared))
      return after(ask(this.#shared, reservations, dryRun), proceed);
    const local = reservations.filter((reservation) => !isShared(reservation));
    // Even a request that is refused already needs every balance, for its Retry-After.
    const askRedis = (): Answer =>
      after(ask(this.#shared, reservations.filter(isShared), dryRun || local.some(refuses)), proceed);
    return after(ask(this.#pod, local, dryRun), askRedis);
  }
}
