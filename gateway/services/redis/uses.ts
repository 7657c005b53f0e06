import type { GatewayConfig } from '../../config.ts';

/** What some Gateways need of Redis, beyond deciding rate limits. */
export interface Uses {
  cache?: boolean;
  /** Whether it holds data that cannot be rebuilt once lost: a calendar quota, a ledger or accounts. */
  records?: boolean;
  /** The id of a descriptor that has a ledger. */
  ledger?: string;
}

export function usesOf(configs: readonly GatewayConfig[]): Uses {
  const uses: Uses = {};
  for (const { listeners, routes } of configs) {
    for (const { policies } of [...Object.values(listeners), ...Object.values(routes).flatMap(({ rules }) => rules)]) {
      if (policies.cache) uses.cache = true;
      if (policies.access?.some((policy) => 'apiKeys' in policy && policy.apiKeys?.issued)) uses.records = true;
      for (const policy of policies.rateLimits ?? []) {
        if ('invalid' in policy || policy.scope !== 'Shared') continue;
        if (policy.ledger) uses.ledger ??= policy.id;
        if (policy.ledger || [policy, ...policy.overrides].some(({ limit }) => limit.resets)) uses.records = true;
      }
    }
  }
  return uses;
}
