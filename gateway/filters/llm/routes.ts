// Which routes carry LLM calls. No other pays for any of this folder.
import type { Match, RouteConfig, RuleConfig } from '../../config.ts';
import type { Route } from '../../engine/route.ts';

export const MODEL_HEADER = 'X-Gateway-Model-Name';
const MODEL_KEY = MODEL_HEADER.toLowerCase();

export function modelMatchOf({ headers }: Match): Match['headers'][number] | undefined {
  return headers.find(({ name }) => name.toLowerCase() === MODEL_KEY);
}

/** Whether `route-by-model` may lead to it. */
export function isModelRoute({ internal, rules }: RouteConfig): boolean {
  return internal && rules.some(({ matches }) => matches.some(modelMatchOf));
}

export function routesByModel({ filters }: RuleConfig): boolean {
  return filters.some(({ type }) => type === 'RouteByModel');
}

/** Where only a shadow descriptor counts, clients must notice nothing. */
export function llmRoleOf({ config, ruleIndex, listener }: Route): 'serves' | 'watches' | undefined {
  const rule = config.rules[ruleIndex] as RuleConfig;
  if (routesByModel(rule) || isModelRoute(config)) return 'serves';
  const meters = [...(listener.policies.rateLimits ?? []), ...(rule.policies.rateLimits ?? [])].flatMap((policy) =>
    'cost' in policy && 'prices' in policy.cost ? policy : [],
  );
  if (meters.length === 0) return undefined;
  return meters.every(({ shadow }) => shadow) ? 'watches' : 'serves';
}
