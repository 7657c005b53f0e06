import type { FilterConfig, RuleConfig } from '../config.ts';
import type { Route } from '../engine/route.ts';
import { asksForCredentials, policiesInForce } from './policies.ts';

/** Nothing says what a user's filter is for, so it counts. */
function mayRefuse(filter: FilterConfig): boolean {
  if (filter.type === 'ClientCertificate') return filter.required;
  return filter.type === 'ExternalAuth' || (filter.type === 'Extension' && filter.filter !== 'compress');
}

function answersAll(filter: FilterConfig): boolean {
  return filter.type === 'RequestRedirect' || (filter.type === 'Respond' && filter.status < 400);
}

/** See `Route.protections`. Those of the listener's address lists are left out, as all its rules have them. */
export function protectionsOf({ id, config, ruleIndex, listener, internal }: Route): string[] {
  const rule = config.rules[ruleIndex] as RuleConfig;
  const { access, rateLimits, broken } = policiesInForce(listener.policies, rule.policies);
  const leadsNowhere = rule.backends.length === 0 && !rule.filters.some(answersAll);
  const isClosed = internal || leadsNowhere || rule.invalid !== undefined || broken !== undefined;
  const filters = [rule, ...rule.backends].flatMap((holder) => holder.filters.filter(mayRefuse));
  return [
    ...(isClosed ? [`closed ${config.kind} ${id} ${ruleIndex}`] : []),
    ...(access && asksForCredentials(access) ? [`callers ${access.id}`] : []),
    ...(access?.maxRequestBody === undefined ? [] : [`body ${access.maxRequestBody}`]),
    ...(rule.policies.addresses ?? []).map((lists) => `addresses ${lists.id}`),
    ...rateLimits.filter(({ shadow }) => !shadow).map((limit) => `limit ${limit.id}`),
    ...filters.map((filter) => JSON.stringify(filter)),
  ];
}
