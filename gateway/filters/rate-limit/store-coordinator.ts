import type { Answer } from '../../engine/filter.ts';
import type { Response } from '../../engine/message.ts';
import { Account } from './account.ts';
import { type BucketStore, refuses, required, shareOf, type TokenStore } from './bucket.ts';
import type { Reservation } from './reservation.ts';
import type { RedisStore } from './stores/redis.ts';
import { Slots, type SlotTable } from './stores/slots.ts';

function isShared(reservation: Reservation): boolean {
  return reservation.descriptor.policy.scope === 'Shared';
}

function countShared(reservations: readonly Reservation[]): number {
  let count = 0;
  for (const reservation of reservations) if (isShared(reservation)) count++;
  return count;
}

function isSlot({ limit }: Reservation): boolean {
  return limit.concurrent === true;
}

function isTaken({ taken }: Reservation): boolean {
  return taken;
}

function after(waiting: Promise<void> | undefined, proceed: () => Answer): Answer {
  return waiting === undefined ? proceed() : waiting.then(proceed);
}

export function giveBack(reservations: readonly Reservation[]): void {
  for (const reservation of reservations) {
    if (reservation.taken) reservation.store?.adjust(reservation, -reservation.cost);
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
  readonly #pod: TokenStore;
  readonly #podSlots: Slots;
  readonly #sharedSlots: Slots | undefined;
  readonly #redis: RedisStore | undefined;
  readonly #podsOf: (gateway: string) => number;

  constructor(
    pod: TokenStore & SlotTable,
    redis: RedisStore | undefined,
    podsOf: (gateway: string) => number,
    now: () => number,
  ) {
    this.now = now;
    this.#podSlots = new Slots(pod);
    this.#sharedSlots = redis && new Slots(redis);
    this.#pod = pod;
    this.#redis = redis;
    this.#podsOf = podsOf;
  }

  /** Answers the reservations and then calls `proceed`, with a promise only where it has to wait. */
  decide(reservations: readonly Reservation[], gateway: string, proceed: () => Answer): Answer {
    return reservations.some(isSlot)
      ? this.#withSlots(reservations, gateway, proceed)
      : this.#tokens(reservations, gateway, false, proceed);
  }

  /** For the leases of a reservation's bucket. */
  account(reservation: Reservation, gateway: string): Account {
    const redis = isShared(reservation) ? this.#redis : undefined;
    const slots = (redis && this.#sharedSlots) ?? this.#podSlots;
    return new Account(reservation, { pod: this.#pod, redis, slots, pods: () => this.#podsOf(gateway), now: this.now });
  }

  async close(): Promise<void> {
    await Promise.all([this.#podSlots.close(), this.#sharedSlots?.close()]);
  }

  /** Slots first: one that is given back has cost nobody anything, where tokens may have been missed. */
  async #withSlots(reservations: readonly Reservation[], gateway: string, proceed: () => Answer): Promise<Response> {
    const slots = reservations.filter(isSlot);
    await Promise.all(slots.map((reservation) => this.#takeSlot(reservation, gateway)));
    const tokens = reservations.filter((reservation) => !isSlot(reservation));
    return this.#tokens(tokens, gateway, slots.some(stopsRequest), () => {
      if (reservations.some(stopsRequest)) giveBack(reservations);
      return proceed();
    });
  }

  async #takeSlot(reservation: Reservation, gateway: string): Promise<void> {
    await ask((isShared(reservation) && this.#sharedSlots) || this.#podSlots, [reservation], false);
    if (reservation.spent !== undefined) return;
    reservation.storeFailed = true;
    if (reservation.descriptor.policy.onStoreFailure !== 'Local') return;
    reservation.limit = shareOf(reservation.limit, this.#podsOf(gateway), reservation.cost);
    await ask(this.#podSlots, [reservation], false);
  }

  #tokens(reservations: readonly Reservation[], gateway: string, dryRun: boolean, proceed: () => Answer): Answer {
    const redis = this.#redis;
    const count = redis === undefined ? 0 : countShared(reservations);
    if (redis === undefined || count === 0) return after(ask(this.#pod, reservations, dryRun), proceed);
    const conclude = (): Answer =>
      reservations.every(isTaken) ? proceed() : this.#mend(redis, reservations, gateway, proceed);
    if (count === reservations.length) return after(ask(redis, reservations, dryRun), conclude);
    const local = reservations.filter((reservation) => !isShared(reservation));
    // Even a request that is refused already needs every balance, for its Retry-After.
    const askRedis = (): Answer =>
      after(ask(redis, reservations.filter(isShared), dryRun || local.some(refuses)), conclude);
    return after(ask(this.#pod, local, dryRun), askRedis);
  }

  /** Decides what Redis left unanswered, and gives back what a request that is stopped has taken. */
  #mend(redis: RedisStore, reservations: readonly Reservation[], gateway: string, proceed: () => Answer): Answer {
    const unanswered = reservations.some((reservation) => isShared(reservation) && reservation.spent === undefined);
    return after(unanswered ? this.#withoutRedis(redis, reservations, gateway) : undefined, () => {
      if (reservations.some(stopsRequest)) giveBack(reservations);
      return proceed();
    });
  }

  #withoutRedis(redis: RedisStore, reservations: readonly Reservation[], gateway: string): Promise<void> | undefined {
    const shares: Reservation[] = [];
    for (const reservation of reservations) {
      if (reservation.spent !== undefined) continue;
      reservation.storeFailed = true;
      if (reservation.descriptor.policy.onStoreFailure !== 'Local') continue;
      // An outage is no gift to a client that was last seen with an empty bucket.
      if (redis.recallIfOver(reservation)) continue;
      reservation.limit = shareOf(reservation.limit, this.#podsOf(gateway), required(reservation));
      shares.push(reservation);
    }
    return ask(this.#pod, shares, reservations.some(stopsRequest));
  }
}
