import type { Response } from '../../engine/message.ts';
import { isOver, refuses, remaining } from './bucket.ts';
import type { Claim } from './claim.ts';
import { isOverflowKey } from './keys.ts';
import { stopsRequest } from './ledger.ts';
import type { Outcome } from './metrics.ts';
import { refusal, storeUnavailable } from './replies.ts';
import type { Tab } from './tab.ts';

function outcomeOf(claim: Claim): Outcome {
  if (claim.spent === undefined) return claim.failsClosed ? 'failed_closed' : 'failed_open';
  if (isOver(claim)) return claim.shadow ? 'shadow_refused' : 'refused';
  return 'allowed';
}

/** Counts and traces a claim that has been decided. */
export function reportDecision(claim: Claim): void {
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

/** The reply, where one of these claims stops the request. */
export function stop(claims: readonly Claim[], tab: Tab): Response | undefined {
  const stopper = claims.find(stopsRequest);
  tab.stopped = stopper === undefined ? undefined : claims;
  if (stopper === undefined) return undefined;
  return claims.some(refuses) ? refusal(tab.all) : storeUnavailable(stopper.descriptor);
}
