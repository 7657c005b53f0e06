import type { Exchange } from '../../engine/exchange.ts';
import { causes, localReply } from '../../engine/failure.ts';
import { type Answer, type Filter, type Handler, mapAnswer } from '../../engine/filter.ts';
import type { Request, Response } from '../../engine/message.ts';
import { expectField, watchField } from '../../format/response-field.ts';
import { isOver, refuses, remaining } from './bucket.ts';
import { Claim } from './claim.ts';
import type { Descriptor } from './descriptor.ts';
import { describeLimits } from './headers.ts';
import { isOverflowKey } from './keys.ts';
import type { LateCharges } from './late-charges.ts';
import { type Ledger, stopsRequest } from './ledger.ts';
import type { Counters, Outcome } from './metrics.ts';
import { entryMissing, refusal, storeUnavailable } from './replies.ts';
import { Tab } from './tab.ts';

export interface CountedDescriptor {
  readonly descriptor: Descriptor;
  readonly counters: Counters;
}

function outcomeOf(claim: Claim): Outcome {
  if (claim.spent === undefined) return claim.failsClosed ? 'failed_closed' : 'failed_open';
  if (isOver(claim)) return claim.shadow ? 'shadow_refused' : 'refused';
  return 'allowed';
}

function report(claim: Claim): void {
  const { counters } = claim;
  const outcome = outcomeOf(claim);
  counters.decided(outcome);
  if (claim.taken && !claim.provisional) counters.charged(claim.cost);
  if (claim.storeFailed) counters.add('storeFailures');
  if (isOverflowKey(claim.key)) counters.add('overflows');
  claim.request.span?.event('rate_limit.decision', {
    'rate_limit.descriptor': claim.id,
    'rate_limit.outcome': outcome,
    'rate_limit.cost': claim.cost,
    ...(claim.spent !== undefined && !claim.assumed && { 'rate_limit.remaining': remaining(claim) }),
    ...(claim.storeFailed && { 'rate_limit.store_failed': true }),
  });
}

/** `met` is this hop's buckets whose cost comes from the response. */
function forward(request: Request, next: Handler, met: readonly Claim[] | undefined): Answer {
  if (request.signal.cancelled) return localReply(causes.cancelled, 'The request was cancelled');
  if (met === undefined) return next(request);
  if (met.some(({ descriptor }) => descriptor.cost.late?.jsonPath)) expectField(request);
  return mapAnswer(next(request), (response) => {
    for (const claim of met) claim.hopValue = claim.descriptor.cost.late?.fromHop?.(response) ?? claim.hopValue;
    return response;
  });
}

export function rateLimitFilter(
  descriptors: readonly CountedDescriptor[],
  gateway: string,
  ledger: Ledger,
  lateCharges: LateCharges,
): Filter {
  /** Writes a decided hop into the tab. Gives the reply if the hop is stopped. */
  function conclude(claims: Claim[], tab: Tab): Response | undefined {
    for (const claim of claims) report(claim);
    const stopper = claims.find(stopsRequest);
    tab.stopped = stopper === undefined ? undefined : claims;
    if (stopper !== undefined) return claims.some(refuses) ? refusal(tab.all) : storeUnavailable(stopper.descriptor);
    tab.admit(claims);
    for (const claim of claims) {
      const { late } = claim.descriptor.cost;
      if (late !== undefined && claim.taken) lateCharges.watch(claim, late, tab);
    }
    return undefined;
  }

  return (request, next) => {
    const tab = Tab.open(request.exchange);
    const claims: Claim[] = [];
    let reading: Claim[] | undefined;
    for (const { descriptor, counters } of descriptors) {
      const { policy, cost } = descriptor;
      const selection = descriptor.select(request);
      if (selection.kind === 'denied') {
        counters.decided(policy.shadow ? 'shadow_refused' : 'missing_entry');
        if (!policy.shadow) return entryMissing(descriptor, selection.entry);
      }
      if (selection.kind !== 'bucket') continue;

      let claim = policy.chargePerHop ? undefined : tab.revisit(policy.id, selection.key);
      if (claim === undefined) {
        claim = new Claim(descriptor, counters, request, selection.key, selection.tier);
        claims.push(claim);
      }
      if (cost.late?.fromHop || cost.late?.jsonPath) reading = [...(reading ?? []), claim];
    }

    return ledger.decide(claims, gateway, () => conclude(claims, tab) ?? forward(request, next, reading));
  };
}

/** For the final response only: it is outside the cache, and hears of the limits that every hop met. */
export function finishRateLimits(exchange: Exchange, response: Response): void {
  const tab = Tab.of(exchange);
  if (tab === undefined) return;
  tab.cause = response.cause;
  describeLimits(tab.all, response.headers);
  for (const { descriptor, taken } of tab.claims) {
    const path = descriptor.cost.late?.jsonPath;
    if (path !== undefined && taken) watchField(exchange, response, path);
  }
}
