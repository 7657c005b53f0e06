import type { Answer } from '../../engine/filter.ts';
import { type BucketStore, refuses, shareOf } from './bucket.ts';
import type { Claim } from './claim.ts';
import type { RedisStore } from './stores/redis.ts';

function isShared(claim: Claim): boolean {
  return claim.descriptor.policy.scope === 'Shared';
}

function isUnanswered({ spent }: Claim): boolean {
  return spent === undefined;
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
    if (redis === undefined || !claims.some(isShared)) return after(ask(this.#pod, claims, false), proceed);

    const conclude = (): Answer => {
      if (claims.some(stopsRequest)) giveBack(claims);
      return proceed();
    };
    // Even a request that is refused already needs every balance, for its Retry-After.
    const askRedis = (shared: readonly Claim[]): Answer =>
      after(ask(redis, shared, claims.some(refuses)), () =>
        shared.some(isUnanswered) ? after(this.#withoutRedis(redis, claims, gateway), conclude) : conclude(),
      );
    if (claims.every(isShared)) return askRedis(claims);
    const local = claims.filter((claim) => !isShared(claim));
    return after(ask(this.#pod, local, false), () => askRedis(claims.filter(isShared)));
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
