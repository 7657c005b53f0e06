import type { Answer } from '../../engine/filter.ts';
import { type BucketStore, refuses, shareOf } from './bucket.ts';
import type { Claim } from './claim.ts';
import type { RedisStore } from './stores/redis.ts';

function isShared(claim: Claim): boolean {
  return claim.descriptor.policy.scope === 'Shared';
}

function countShared(claims: readonly Claim[]): number {
  let count = 0;
  for (const claim of claims) if (isShared(claim)) count++;
  return count;
}

function isTaken({ taken }: Claim): boolean {
  return taken;
}

function after(waiting: Promise<void> | undefined, proceed: () => Answer): Answer {
  return waiting === undefined ? proceed() : waiting.then(proceed);
}

function giveBack(claims: readonly Claim[]): void {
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
  readonly #pod: BucketStore;
  readonly #redis: RedisStore | undefined;
  readonly #podsOf: (gateway: string) => number;

  constructor(pod: BucketStore, redis: RedisStore | undefined, podsOf: (gateway: string) => number) {
    this.#pod = pod;
    this.#redis = redis;
    this.#podsOf = podsOf;
  }

  /** Answers the claims and then calls `proceed`, with a promise only where it has to wait. */
  decide(claims: readonly Claim[], gateway: string, proceed: () => Answer): Answer {
    const redis = this.#redis;
    const count = redis === undefined ? 0 : countShared(claims);
    if (redis === undefined || count === 0) return after(ask(this.#pod, claims, false), proceed);
    const conclude = (): Answer => (claims.every(isTaken) ? proceed() : this.#mend(redis, claims, gateway, proceed));
    if (count === claims.length) return after(ask(redis, claims, false), conclude);
    const local = claims.filter((claim) => !isShared(claim));
    // Even a request that is refused already needs every balance, for its Retry-After.
    const askRedis = (): Answer => after(ask(redis, claims.filter(isShared), local.some(refuses)), conclude);
    return after(ask(this.#pod, local, false), askRedis);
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
      claim.limit = shareOf(claim.limit, this.#podsOf(gateway), claim.cost);
      shares.push(claim);
    }
    return ask(this.#pod, shares, claims.some(stopsRequest));
  }
}
