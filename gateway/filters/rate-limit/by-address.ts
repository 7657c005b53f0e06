import type { Operator, RateLimitEntry, RateLimitPolicy } from '../../config.ts';

function operatorsOf({ source }: RateLimitEntry): Operator[] {
  return source.type === 'format' ? source.format.filter((part) => typeof part === 'object') : [];
}

function isAddress({ name }: Operator): boolean {
  return name === 'DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT';
}

function readsAddress(entry: RateLimitEntry): boolean {
  return entry.source.type === 'remoteAddress' || operatorsOf(entry).some(isAddress);
}

/** Whether it has its value before anyone knows who is calling, and before any filter has run. */
function isKnownOnArrival(entry: RateLimitEntry): boolean {
  const { type } = entry.source;
  if (type !== 'format') return type === 'remoteAddress' || type === 'value';
  return operatorsOf(entry).every(
    (operator) =>
      isAddress(operator) ||
      operator.name === 'ROUTE_NAME' ||
      (operator.name === 'REQ' && /^(?::\w+|host)$/i.test(operator.argument ?? '')),
  );
}

function isKeyedOnAddress({ cost, limit, entries }: RateLimitPolicy): boolean {
  return 'number' in cost && !limit.concurrent && entries.some(readsAddress) && entries.every(isKnownOnArrival);
}

/** A claim or a filter may still add the header that the descriptor matches on. */
function mayMatchLater({ matches }: RateLimitPolicy): boolean {
  return matches.some(({ headers }) => headers.length > 0);
}

/**
 * Splits a rule's descriptors around authentication. `early` ones have a fixed cost and are keyed on the client's
 * address, so they also throttle guessing. `late` ones apply only to admitted callers. One in both lists charges a
 * request once, except with `chargePerHop`, so that is never in both.
 */
export function aroundAccess(all: readonly RateLimitPolicy[]): { early: RateLimitPolicy[]; late: RateLimitPolicy[] } {
  const early = all.filter((policy) => isKeyedOnAddress(policy) && !(policy.chargePerHop && mayMatchLater(policy)));
  return { early, late: all.filter((policy) => !early.includes(policy) || mayMatchLater(policy)) };
}
