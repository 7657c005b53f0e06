// The choice among a rule's backends, for requests and for relayed connections.
import type { WeightedBackend } from '../config.ts';
import type { Attempts, Session } from '../engine/attempts.ts';
import type { SharedBackend } from '../upstream/backend.ts';
import type { EndpointHealth } from '../upstream/health/health.ts';
import type { RetryBudget } from '../upstream/retry-budget.ts';

export interface Backends {
  shared(id: string): SharedBackend | undefined;
  now(): number;
  countStandby(id: string): void;
}

/** From the best place for an attempt to the worst. */
const Rank = { fresh: 0, standby: 1, otherEndpoint: 2, troubled: 3, troubledStandby: 4, tried: 5, empty: 6, closed: 7 };

interface Account<Share> {
  readonly share: Share;
  credit: number;
}

/** Ranks a rule's backends for each attempt, and lets those of the best rank take turns by their weights. */
export class BackendChoice<Share extends WeightedBackend> {
  readonly hasStandby: boolean;
  readonly #accounts: Account<Share>[];
  readonly #backends: Backends;

  constructor(shares: readonly Share[], backends: Backends) {
    this.#accounts = shares.filter(({ weight }) => weight > 0).map((share) => ({ share, credit: 0 }));
    this.hasStandby = this.#accounts.some(({ share }) => share.standby);
    this.#backends = backends;
  }

  /** Undefined where no backend has a weight. Among the best, one whose pod has one of `sessions` needs no turn. */
  next(attempts: Attempts | undefined, sessions?: ReadonlyMap<string, Session>): Share | undefined {
    const best = attempts?.backends.length ? this.#best(attempts) : this.#forFirstAttempt();
    const holder = sessions && best.find(({ share }) => this.#hasSession(share, sessions));
    const share = holder?.share ?? takeTurn(best);
    if (share?.backend !== undefined) attempts?.backends.push(share.backend);
    if (share?.standby && share.backend !== undefined) this.#backends.countStandby(share.backend);
    return share;
  }

  /** Whether another attempt would go to a backend that has had none, and so would multiply no backend's load. */
  canFailOver(attempts: Attempts): boolean {
    return this.#best(attempts).every(
      ({ share }) => !attempts.backends.includes(share.backend as string) && this.#isOpen(share),
    );
  }

  /**
   * That of the backend which had the last attempt. None is needed to leave an endpoint that is down for one that is up,
   * where the request would have gone had it come a moment later.
   */
  budgetOf(attempts: Attempts): RetryBudget | undefined {
    const backend = this.#backends.shared(attempts.backends.at(-1) ?? '');
    if (backend === undefined) return undefined;
    const now = this.#backends.now();
    const last = attempts.endpoints.at(-1) as EndpointHealth | undefined;
    return last?.isDown(now) && hasOtherEndpoint(backend, attempts, now) ? undefined : backend.port.retryBudget;
  }

  /**
   * The Gateway API wants a backend that is invalid or empty to fail its share of the requests. So without a standby,
   * which asks for more, only health checks overrule the weights.
   */
  #forFirstAttempt(): Account<Share>[] {
    const all = this.#accounts;
    if (this.hasStandby) return this.#best(undefined);
    const isUnhealthy = ({ share }: Account<Share>) => this.#backendOf(share)?.port.health.isUnhealthy;
    if (all.length < 2 || !all.some(isUnhealthy)) return all;
    const healthy = all.filter((account) => !isUnhealthy(account) && this.#isOpen(account.share));
    return healthy.length > 0 ? healthy : all;
  }

  #best(attempts: Attempts | undefined): Account<Share>[] {
    const now = this.#backends.now();
    const ranks = this.#accounts.map(({ share }) => this.#rank(share, attempts, now));
    const best = Math.min(...ranks);
    return this.#accounts.filter((_, at) => ranks[at] === best);
  }

  #rank(share: Share, attempts: Attempts | undefined, now: number): number {
    const backend = this.#backendOf(share);
    if (backend === undefined || !this.#isOpen(share)) return Rank.closed;
    if (backend.endpoints.length === 0) return Rank.empty;
    const { health } = backend.port;
    const isPaused = health.isPaused(now);
    if (!attempts?.backends.includes(backend.id)) {
      if (isPaused || health.isDown(now)) return share.standby ? Rank.troubledStandby : Rank.troubled;
      return share.standby ? Rank.standby : Rank.fresh;
    }
    if (hasOtherEndpoint(backend, attempts, now) && !isPaused && !backend.isFull) return Rank.otherEndpoint;
    // Of those that have all failed, the one that did so longest ago.
    return Rank.tried + attempts.backends.lastIndexOf(backend.id) / attempts.backends.length;
  }

  #backendOf({ backend }: Share): SharedBackend | undefined {
    return backend === undefined ? undefined : this.#backends.shared(backend);
  }

  #hasSession(share: Share, sessions: ReadonlyMap<string, Session>): boolean {
    const backend = this.#backendOf(share);
    return backend?.endpointTagged(sessions.get(backend.id)?.endpoint) !== undefined;
  }

  #isOpen(share: Share): boolean {
    const backend = this.#backendOf(share);
    return backend !== undefined && backend.config.invalid === undefined;
  }
}

function hasOtherEndpoint({ endpoints }: SharedBackend, attempts: Attempts, now: number): boolean {
  return endpoints.some(({ health }) => !health.isDown(now) && !attempts.endpoints.includes(health));
}

/**
 * Smooth weighted round robin. Unlike a random draw it keeps the proportions over a few requests too, and it spreads a
 * small share evenly among the others.
 */
function takeTurn<Share extends WeightedBackend>(accounts: readonly Account<Share>[]): Share | undefined {
  let total = 0;
  let richest: Account<Share> | undefined;
  for (const account of accounts) {
    total += account.share.weight;
    account.credit += account.share.weight;
    if (richest === undefined || account.credit > richest.credit) richest = account;
  }
  if (richest !== undefined) richest.credit -= total;
  return richest?.share;
}
