// How the AccessPolicies in a config inherit. The translator must read them as a gateway will, so both use this.
import type { AccessPolicy, InvalidPolicy, Policies } from './config.ts';

export function isInvalid(policy: object | undefined): policy is InvalidPolicy {
  return policy !== undefined && 'invalid' in policy;
}

export function asksForCredentials({ apiKeys, jwt, basicAuth }: AccessPolicy): boolean {
  return (apiKeys ?? jwt ?? basicAuth) !== undefined;
}

export function decidesWhoMayCall(policy: AccessPolicy): boolean {
  return policy.anonymous === true || asksForCredentials(policy);
}

/** The AccessPolicies that say who may call a rule and what its backend is told: those down to the first that decides. */
export function accessChain(listener: Policies, rule: Policies): (AccessPolicy | InvalidPolicy)[] {
  const all = [...(rule.access ?? []), ...(listener.access ?? [])];
  const last = all.findIndex((policy) => isInvalid(policy) || decidesWhoMayCall(policy));
  return last === -1 ? all : all.slice(0, last + 1);
}

/** The policy whose `backendCredential` is in force. */
export function credentialHolder(listener: Policies, rule: Policies): AccessPolicy | undefined {
  return accessChain(listener, rule).find(
    (policy): policy is AccessPolicy => !isInvalid(policy) && policy.backendCredential !== undefined,
  );
}
