import type { Answer } from '../../engine/filter.ts';
import type { Response } from '../../engine/message.ts';
import { Account } from './account.ts';
import { type BucketStore, refuses, required, shareOf, type TokenStore } from './bucket.ts';
import type { Claim } from './claim.ts';
import type { RedisStore } from './stores/redis.ts';
import { Slots, type SlotTable } from './stores/slots.ts';

function isShared(claim: Claim): boolean {
  return claim.descriptor.policy.scope === 'Shared';
}

function countShared(claims: readonly Claim[]): number {
  let count = 0;
  for (const claim of claims) if (isShared(claim)) count++;
  return count;
}

function isSlot({ limit }: Claim): boolean {
  return limit.concurrent === true;
}

function isTaken({ taken }: Claim): boolean {
  return taken;
}

function after(waiting: Promise<void> | undefined, proceed: () => Answer): Answer {
  return waiting === undefined ? proceed() : waiting.then(proceed);
}

export function giveBack(claims: readonly Claim[]): void {
  for (const claim of claims) {
    if (claim.taken) claim.store?.adjust(claim, -claim.cost);
    claim.taken = false;
  }
}

function ask(store: BucketStore, claims: readonly Claim[], dryRun: boolean): Promise<void> | undefined {
  if (claims.length === 0) return undefined;
  for (const claim of claims) claim.store = store;
  return store.take(claims, dryRun);
}

export function stopsRequest(claim: Claim): boolean {
  return refuses(claim) || claim.failsClosed;
}

/**
 * Decides one hop's claims, all or none, across the stores that hold them. Each store is atomic by itself; between
 * stores, what was taken for a request that another one stops is given back.
 */
export class Ledger {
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

  /** Answers the claims and then calls `proceed`, with a promise only where it has to wait. */
  decide(claims: readonly Claim[], gateway: string, proceed: () => Answer): Answer {
    return claims.some(isSlot)
      ? this.#withSlots(claims, gateway, proceed)
      : this.#tokens(claims, gateway, false, proceed);
  }

  /** For the leases of a claim's bucket. */
  account(claim: Claim, gateway: string): Account {
    const redis = isShared(claim) ? this.#redis : undefined;
    const slots = (redis && this.#sharedSlots) ?? this.#podSlots;
    return new Account(claim, { pod: this.#pod, redis, slots, pods: () => this.#podsOf(gateway), now: this.now });
  }

  async close(): Promise<void> {
    await Promise.all([this.#podSlots.close(), this.#sharedSlots?.close()]);
  }

  /** Slots first: one that is given back has cost nobody anything, where tokens may have been missed. */
  async #withSlots(claims: readonly Claim[], gateway: string, proceed: () => Answer): Promise<Response> {
    const slots = claims.filter(isSlot);
    await Promise.all(slots.map((claim) => this.#takeSlot(claim, gateway)));
    const tokens = claims.filter((claim) => !isSlot(claim));
    return this.#tokens(tokens, gateway, slots.some(stopsRequest), () => {
      if (claims.some(stopsRequest)) giveBack(claims);
      return proceed();
    });
  }

  async #takeSlot(claim: Claim, gateway: string): Promise<void> {
    await ask((isShared(claim) && this.#sharedSlots) || this.#podSlots, [claim], false);
    if (claim.spent !== undefined) return;
    claim.storeFailed = true;
    if (claim.descriptor.policy.onStoreFailure !== 'Local') return;
    claim.limit = shareOf(claim.limit, this.#podsOf(gateway), claim.cost);
    await ask(this.#podSlots, [claim], false);
  }

  #tokens(claims: readonly Claim[], gateway: string, dryRun: boolean, proceed: () => Answer): Answer {
    const redis = this.#redis;
    const count = redis === undefined ? 0 : countShared(claims);
    if (redis === undefined || count === 0) return after(ask(this.#pod, claims, dryRun), proceed);
    const conclude = (): Answer => (claims.every(isTaken) ? proceed() : this.#mend(redis, claims, gateway, proceed));
    if (count === claims.length) return after(ask(redis, claims, dryRun), conclude);
    const local = claims.filter((claim) => !isShared(claim));
    // Even a request that is refused already needs every balance, for its Retry-After.
    const askRedis = (): Answer => after(ask(redis, claims.filter(isShared), dryRun || local.some(refuses)), conclude);
    return after(ask(this.#pod, local, dryRun), askRedis);
  }

  /** Decides what Redis left unanswered, and gives back what a request that is stopped has taken. */
  #mend(redis: RedisStore, claims: readonly Claim[], gateway: string, proceed: () => Answer): Answer {
    const unanswered = claims.some((claim) => isShared(claim) && claim.spent === undefined);
    return after(unanswered ? this.#withoutRedis(redis, claims, gateway) : undefined, () => {
      if (claims.some(stopsRequest)) giveBack(claims);
      return proceed();
    });
  }

  #withoutRedis(redis: RedisStore, claims: readonly Claim[], gateway: string): Promise<void> | undefined {
    const shares: Claim[] = [];
    for (const claim of claims) {
      if (claim.spent !== undefined) continue;
      claim.storeFailed = true;
      if (claim.descriptor.policy.onStoreFailure !== 'Local') continue;
      // An outage is no gift to a client that was last seen with an empty bucket.
      if (redis.recallIfOver(claim)) continue;
      claim.limit = shareOf(claim.limit, this.#podsOf(gateway), required(claim));
      shares.push(claim);
    }
    return ask(this.#pod, shares, claims.some(stopsRequest));
  }
}
