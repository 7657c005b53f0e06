import { type Cause, causes } from '../../engine/failure.ts';
import { watchedField } from '../../format/response-field.ts';
import type { Claim } from './claim.ts';
import type { LateCost } from './cost.ts';
import { isLastOfDescriptor, type Tab } from './tab.ts';

/** A client that leaves, or stalls or garbles its upload, has aborted, though the gateway may note it with a reply. */
function isClientsAbort(cause: Cause | undefined): boolean {
  return cause === causes.cancelled || cause === causes.requestTimeout || cause === causes.badRequest;
}

function endedInOwnError({ cause }: Tab): boolean {
  return cause !== undefined && cause.status >= 400 && !isClientsAbort(cause);
}

function settle(claim: Claim, total: number): void {
  if (total !== claim.cost) claim.store?.adjust(claim, total - claim.cost);
  claim.counters.charged(total);
}

function trace(claim: Claim, total: number): void {
  claim.request.exchange.span?.event('rate_limit.settlement', {
    'rate_limit.descriptor': claim.id,
    'rate_limit.reserved': claim.cost,
    'rate_limit.cost': total,
  });
}

/** Turns each reservation into its final cost, once, when the exchange ends. */
export class LateCharges {
  /** Those whose value is still in a decompressor. */
  readonly #decoding = new Set<Promise<void>>();

  watch(claim: Claim, late: LateCost, tab: Tab): void {
    const { exchange } = claim.request;
    // The client left while this hop was being decided, so the last bucket met until then has paid.
    const isPaid =
      exchange.ending !== undefined && tab.claims.some((other) => other.id === claim.id && other !== claim);
    exchange.onEnd((ending) => {
      const pays = claim.descriptor.policy.chargePerHop || (!isPaid && isLastOfDescriptor(claim, tab.claims));
      const aborted = ending !== 'complete' || isClientsAbort(tab.cause);
      const isFree = !pays || endedInOwnError(tab);
      const field = isFree || late.jsonPath === undefined ? undefined : watchedField(exchange, late.jsonPath);
      const finish = (): void => {
        const total = isFree ? 0 : late.total(claim.request, claim.hopValue, aborted);
        settle(claim, total);
        trace(claim, total);
      };
      const decoded = field?.end()?.then(finish);
      if (decoded === undefined) return finish();
      this.#decoding.add(decoded);
      return decoded.finally(() => this.#decoding.delete(decoded));
    });
  }

  async drain(): Promise<void> {
    await Promise.allSettled(this.#decoding);
  }
}
