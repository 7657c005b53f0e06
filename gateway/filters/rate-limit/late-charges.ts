import { type Cause, causes } from '../../engine/failure.ts';
import { watchedField } from '../../services/format/response-field.ts';
import type { Claim } from './claim.ts';
import type { LateCost } from './cost.ts';
import type { Tab } from './tab.ts';

/** A client that leaves, or stalls or garbles its upload, has aborted, though the gateway may note it with a reply. */
function isClientsAbort(cause: Cause | undefined): boolean {
  return cause === causes.cancelled || cause === causes.requestTimeout || cause === causes.badRequest;
}

/** A backend has had the upload before it fails in these ways, and a client can bring them about. */
const AFTER_UPLOAD: readonly Cause[] = [causes.upstreamTimeout, causes.upstreamReset, causes.upstreamProtocol];

function endedInOwnError({ cause }: Tab, { meters }: LateCost): boolean {
  if (cause === undefined || cause.status < 400 || isClientsAbort(cause)) return false;
  return meters !== 'received' || !AFTER_UPLOAD.includes(cause);
}

function report(claim: Claim, total: number): void {
  claim.counters.charged(total);
  claim.request.exchange.span?.event('rate_limit.settlement', {
    'rate_limit.descriptor': claim.id,
    'rate_limit.reserved': claim.cost,
    'rate_limit.cost': total,
  });
}

function settle(claim: Claim, total: number): void {
  if (total !== claim.cost) claim.store?.adjust(claim, total - claim.cost, claim.at);
}

/** Turns each reservation into its final cost, once, when the exchange ends. */
export class LateCharges {
  /** Those whose value is still in a decompressor, or still to come from a backend that the client has left. */
  readonly #pending = new Set<Promise<void>>();

  watch(claim: Claim, late: LateCost, tab: Tab): void {
    const { exchange } = claim.request;
    // The client left while this hop was being decided, so the last bucket met until then has paid.
    const isPaid =
      exchange.ending !== undefined && tab.claims.some((other) => other.id === claim.id && other !== claim);
    exchange.onEnd((ending) => {
      const pays = claim.descriptor.policy.chargePerHop || (!isPaid && tab.pays(claim));
      const aborted = ending !== 'complete' || isClientsAbort(tab.cause);
      const isFree = !pays || endedInOwnError(tab, late);
      const total = (): number => (isFree ? 0 : late.total(claim.request, claim.hopValue, aborted, claim.cost));
      const meter = tab.meters?.get(claim);
      if (meter !== undefined) return report(claim, meter.settle(total(), pays));
      const field = isFree || late.jsonPath === undefined ? undefined : watchedField(exchange, late.jsonPath);
      const decoding = field?.end();
      if (decoding !== undefined) return this.#later(claim, decoding, () => this.#finish(claim, total()));
      const lingering = isFree || late.meters !== 'llm' ? undefined : tab.llm?.lingering;
      if (lingering === undefined) return this.#finish(claim, total());
      // The client's next request meets the estimate, and a count that comes afterwards can only raise it.
      const estimate = total();
      settle(claim, estimate);
      return this.#later(claim, lingering, () => {
        const final = Math.max(estimate, total());
        if (final > estimate) claim.store?.adjust(claim, final - estimate);
        report(claim, final);
      });
    });
  }

  async drain(): Promise<void> {
    await Promise.allSettled(this.#pending);
  }

  #finish(claim: Claim, total: number): void {
    settle(claim, total);
    report(claim, total);
  }

  #later({ request: { exchange } }: Claim, awaited: Promise<void>, then: () => void): Promise<void> {
    const done = awaited.then(then);
    this.#pending.add(done);
    exchange.aftermath = Promise.allSettled([exchange.aftermath, done]);
    return done.finally(() => this.#pending.delete(done));
  }
}
