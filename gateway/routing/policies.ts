import { accessChain, credentialHolder, decidesWhoMayCall, isInvalid } from '../access-chain.ts';
import type { AccessPolicy, CachePolicy, InvalidPolicy, Policies, RateLimitPolicy, RedirectPolicy } from '../config.ts';

export { asksForCredentials } from '../access-chain.ts';

export interface PoliciesInForce {
  access: AccessPolicy | undefined;
  redirect: RedirectPolicy | undefined;
  rateLimits: RateLimitPolicy[];
  cache: CachePolicy | undefined;
  /** A policy without which the rule must not be served. */
  broken: InvalidPolicy | undefined;
}

/** The result has the id of the policy that decides, or else of the most specific. */
function mergeAccess(listener: Policies, rule: Policies): AccessPolicy | undefined {
  const all = [...(rule.access ?? []), ...(listener.access ?? [])];
  if (accessChain(listener, rule).some(isInvalid)) return undefined;
  if (all.length <= 1) return all[0] as AccessPolicy | undefined;
  const chain = accessChain(listener, rule) as AccessPolicy[];
  const claims = chain.flatMap(({ claimsToHeaders }) => claimsToHeaders);
  const limited = all.find((policy): policy is AccessPolicy => 'maxRequestBody' in policy);
  const { id, apiKeys, jwt, basicAuth } = chain.find(decidesWhoMayCall) ?? (chain[0] as AccessPolicy);
  return {
    id,
    apiKeys,
    jwt,
    basicAuth,
    claimsToHeaders: [...new Map(claims.toReversed().map((claim) => [claim.header.toLowerCase(), claim])).values()],
    maxRequestBody: limited?.maxRequestBody,
    backendCredential: credentialHolder(listener, rule)?.backendCredential,
  };
}

const NONE: object = {};
/** All that is made from a policy is kept by its identity, so rules with the same policies get the same object. */
const merged = new WeakMap<object, WeakMap<object, AccessPolicy | undefined>>();

export function accessInForce(listener: Policies, rule: Policies): AccessPolicy | undefined {
  const [broad, own] = [listener.access ?? NONE, rule.access ?? NONE];
  const byRule = merged.get(broad) ?? new WeakMap();
  merged.set(broad, byRule);
  if (!byRule.has(own)) byRule.set(own, mergeAccess(listener, rule));
  return byRule.get(own);
}

export function redirectInForce(listener: Policies, rule: Policies): RedirectPolicy | undefined {
  const redirect = rule.redirect ?? listener.redirect;
  return isInvalid(redirect) ? undefined : redirect;
}

/** A rule's redirect and cache policies replace its listener's, even when invalid. Rate limits and address lists add up. */
export function policiesInForce(listener: Policies, rule: Policies): PoliciesInForce {
  const cache = rule.cache ?? listener.cache;
  const attached = [...(listener.rateLimits ?? []), ...(rule.rateLimits ?? [])];
  const rateLimits = [...new Map(attached.map((policy) => [policy.id, policy])).values()];
  const guards: (object | undefined)[] = [
    ...(listener.addresses ?? []),
    ...(rule.addresses ?? []),
    ...accessChain(listener, rule),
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
