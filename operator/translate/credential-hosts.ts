import type { HeaderCredential, Policies, RuleConfig } from '../../gateway/config.ts';
import { summary } from './conditions.ts';
import type { Entry } from './entry.ts';
import { planGateway } from './gateway.ts';
import type { Binding } from './route-parents.ts';
import type { TranslatedRule } from './route-rule.ts';
import { credentialsOfBackend } from './service.ts';
import type { World } from './world.ts';

/** A key is issued by one provider, so a rule that would send it to two outside hosts gives it away, and is closed. */
export function closedIfCredentialIsShared(
  world: World,
  route: Entry,
  bindings: Binding[],
  rule: TranslatedRule,
  index: number,
): TranslatedRule {
  const { config } = rule;
  const outside = config?.backends.filter(({ weight, outside }) => weight > 0 && outside !== undefined) ?? [];
  if (config === undefined || outside.length < 2) return rule;
  const inherited = listenerPolicies(world, bindings).flatMap((above) => accessCredential(route, config, above) ?? []);
  const hosts = new Map<object, string>();
  for (const { backend, outside: to, hasCredentials } of outside) {
    const host = `${to?.host}:${to?.port}`;
    const own = credentialsOfBackend(world, backend as string);
    // A signature holds for one host only, and gives no secret away.
    for (const credential of hasCredentials ? (own && 'header' in own ? [own] : []) : inherited) {
      const other = hosts.get(credential) ?? host;
      hosts.set(credential, host);
      if (other === host) continue;
      const message = `one credential would go to both ${other} and ${host}; give each Service a BackendPolicy of its own`;
      const finding = { field: ['spec', 'rules', index, 'backendRefs'], reason: 'UnsupportedValue', message };
      const unsupported = [...rule.unsupported, finding];
      return { ...rule, config: { ...config, invalid: summary([finding]) }, unsupported, works: false };
    }
  }
  return rule;
}

function listenerPolicies(world: World, bindings: Binding[]): Policies[] {
  return bindings.flatMap(({ gateway, outcome }) => {
    const plan = world.derive(planGateway, gateway);
    return (plan ? [plan.own, ...plan.sets] : [])
      .flatMap(({ listeners }) => listeners)
      .filter(({ key }) => outcome.value?.some(({ listener }) => listener === key))
      .flatMap(({ config }) => config?.policies ?? []);
  });
}

/** The one that gateway/routing/policies.ts puts in force: the nearest, unless a nearer policy decides who may call. */
function accessCredential(route: Entry, rule: RuleConfig, listener: Policies): HeaderCredential | undefined {
  for (const policy of [...(rule.policies.access ?? []), ...(listener.access ?? [])]) {
    if ('invalid' in policy) break;
    const { backendCredential, anonymous, apiKeys, jwt, basicAuth } = policy;
    if (backendCredential) return backendCredential.namespace === route.namespace ? backendCredential : undefined;
    if (anonymous || apiKeys || jwt || basicAuth) break;
  }
  return undefined;
}
