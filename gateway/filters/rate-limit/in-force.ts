import type { GatewayConfig, InvalidPolicy, RateLimitPolicy } from '../../config.ts';

export interface InForce {
  readonly policy: RateLimitPolicy | InvalidPolicy;
  /** The Gateways that serve it, the one with the most pods first. */
  readonly configs: [GatewayConfig, ...GatewayConfig[]];
}

/** Every descriptor that these Gateways serve, by its id. */
export function descriptorsIn(configs: readonly GatewayConfig[]): Map<string, InForce> {
  const found = new Map<string, InForce>();
  for (const config of configs.toSorted((a, b) => b.settings.replicas - a.settings.replicas)) {
    const rules = Object.values(config.routes).flatMap(({ rules }) => rules);
    for (const { policies } of [...Object.values(config.listeners), ...rules]) {
      for (const policy of policies.rateLimits ?? []) {
        const serving = found.get(policy.id)?.configs;
        if (serving === undefined) found.set(policy.id, { policy, configs: [config] });
        else if (serving.at(-1) !== config) serving.push(config);
      }
    }
  }
  return found;
}

/**
 * The namespaces whose authenticated identities a descriptor trusts. A redirect can bring callers that any namespace
 * authenticated, and permission to reach a route is no permission to spend its customers' balances.
 */
export function believedBy({ id, identityNamespace }: RateLimitPolicy, configs: readonly GatewayConfig[]): string[] {
  const chosen = configs.flatMap(({ settings }) => settings.identityNamespaces?.[id] ?? []);
  if (chosen.length > 0) return chosen;
  const owners = [id, ...configs.map(({ name }) => name)].map((name) => name.slice(0, name.indexOf('/')));
  return identityNamespace === undefined ? owners : [...owners, identityNamespace];
}
