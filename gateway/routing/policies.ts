import type { AccessPolicy, CachePolicy, InvalidPolicy, Policies, RateLimitPolicy, RedirectPolicy } from '../config.ts';

export interface PoliciesInForce {
  access: AccessPolicy | undefined;
  redirect: RedirectPolicy | undefined;
  rateLimits: RateLimitPolicy[];
  cache: CachePolicy | undefined;
  /** A policy without which the rule must not be served. */
  broken: InvalidPolicy | undefined;
}

function isInvalid(policy: object | undefined): policy is InvalidPolicy {
  return policy !== undefined && 'invalid' in policy;
}

export function accessInForce(listener: Policies, rule: Policies): AccessPolicy | undefined {
  const access = rule.access ?? listener.access;
  return isInvalid(access) ? undefined : access;
}

export function redirectInForce(listener: Policies, rule: Policies): RedirectPolicy | undefined {
  const redirect = rule.redirect ?? listener.redirect;
  return isInvalid(redirect) ? undefined : redirect;
}

/** A rule's access, redirect and cache policies replace its listener's, even when invalid. Rate limits add up. */
export function policiesInForce(listener: Policies, rule: Policies): PoliciesInForce {
  const cache = rule.cache ?? listener.cache;
  const attached = [...(listener.rateLimits ?? []), ...(rule.rateLimits ?? [])];
  const rateLimits = [...new Map(attached.map((policy) => [policy.id, policy])).values()];
  const guards: (object | undefined)[] = [
    ...(listener.addresses ?? []),
    rule.access ?? listener.access,
    rule.redirect ?? listener.redirect,
    ...rateLimits,
  ];
  return {
    access: accessInForce(listener, rule),
    redirect: redirectInForce(listener, rule),
    rateLimits: rateLimits.filter((policy): policy is RateLimitPolicy => !isInvalid(policy)),
    cache: isInvalid(cache) ? undefined : cache,
    broken: guards.find(isInvalid),
  };
}
