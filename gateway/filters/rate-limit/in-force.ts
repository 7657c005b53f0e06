import type { GatewayConfig, InvalidPolicy, RateLimitPolicy } from '../../config.ts';

export interface InForce {
  readonly policy: RateLimitPolicy | InvalidPolicy;
  /** Of the Gateways that serve it, the one with the most pods. */
  readonly config: GatewayConfig;
  readonly identityNamespace: string | undefined;
}

/** Every descriptor that these Gateways serve, by its id. */
export function descriptorsIn(configs: readonly GatewayConfig[]): Map<string, InForce> {
  const found = new Map<string, InForce>();
  for (const config of configs.toSorted((a, b) => b.settings.replicas - a.settings.replicas)) {
    const rules = Object.values(config.routes).flatMap(({ rules }) => rules);
    for (const { policies } of [...Object.values(config.listeners), ...rules]) {
      for (const policy of policies.rateLimits ?? []) {
        if (found.has(policy.id)) continue;
        const identityNamespace = configs
          .map(({ settings }) => settings.identityNamespaces?.[policy.id])
          .find((name) => name !== undefined);
        found.set(policy.id, { policy, config, identityNamespace });
      }
    }
  }
  return found;
}
