import type { Exchange } from '../../engine/exchange.ts';
import type { Cause } from '../../engine/failure.ts';
import type { ByteMeter } from './bytes/meter.ts';
import type { Claim } from './claim.ts';
import type { LlmCall } from './llm/call.ts';

/** What one client request has met, over all of its hops. */
export class Tab {
  /** The claims of the hops that were admitted, the most recently met last. */
  claims: Claim[] = [];
  /** Those of the latest hop, if it was stopped. */
  stopped: readonly Claim[] | undefined = undefined;
  /** Set when the gateway made the final response itself. */
  cause: Cause | undefined = undefined;
  /** One for each claim whose cost is bytes. */
  meters: Map<Claim, ByteMeter> | undefined = undefined;
  llm: LlmCall | undefined = undefined;

  static of(exchange: Exchange): Tab | undefined {
    return exchange.tab as Tab | undefined;
  }

  static open(exchange: Exchange): Tab {
    exchange.tab ??= new Tab();
    return exchange.tab as Tab;
  }

  /** The claim of an earlier hop on that bucket, which now counts as the last one met. */
  revisit(id: string, key: string): Claim | undefined {
    const { claims } = this;
    if (claims.length === 0) return undefined;
    const claim = claims.find((earlier) => earlier.isFor(id, key));
    if (claim !== undefined) claims.push(...claims.splice(claims.indexOf(claim), 1));
    return claim;
  }

  /** Takes over the list. */
  admit(claims: Claim[]): void {
    this.claims = this.claims.length === 0 ? claims : this.claims.concat(claims);
  }

  /** Whether a late cost goes to that claim, of those met so far. */
  pays(claim: Claim): boolean {
    return claim.descriptor.policy.chargePerHop || isLastOfDescriptor(claim, this.claims);
  }

  /** Everything met, in order, whether admitted or not. */
  get all(): readonly Claim[] {
    return this.stopped === undefined ? this.claims : this.claims.concat(this.stopped);
  }
}

export function isLastOfDescriptor(claim: Claim, claims: readonly Claim[]): boolean {
  for (let i = claims.length - 1; i >= 0; i--) if (claims[i]?.id === claim.id) return claims[i] === claim;
  return false;
}
