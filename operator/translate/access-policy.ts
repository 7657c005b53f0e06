import type { AccessPolicy, InvalidPolicy } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import type { Fault } from '../api/schema.ts';
import { parseQuantity } from '../api/units.ts';
import { addressLists } from './address-lists.ts';
import { apiKeys } from './api-keys.ts';
import { headerCredential } from './backend-credentials.ts';
import { basicAuth } from './basic-auth.ts';
import type { Finding, Resolved } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { jwtRules } from './jwt.ts';
import type { World } from './world.ts';

/** `faults` make the policy invalid. `unresolved` collects every unusable reference, fatal or not. */
export function accessPolicy(
  world: World,
  { id, namespace }: ResourceEntry,
  spec: Spec<'AccessPolicy'>,
  faults: Fault[],
  unresolved: Finding[],
): AccessPolicy {
  const needed = <Value>({ value, finding }: Resolved<Value>): Value | undefined => {
    if (finding) faults.push(finding);
    if (finding && finding.reason !== 'Invalid') unresolved.push(finding);
    return value;
  };
  const jwt = spec.jwt && needed(jwtRules(world, spec.jwt));
  const users = spec.basicAuth && needed(basicAuth(world, namespace, spec.basicAuth, unresolved));
  const credential =
    spec.backendCredential &&
    needed(headerCredential(world, namespace, spec.backendCredential, ['spec', 'backendCredential']));
  if (spec.addresses) addressLists(spec.addresses, faults);
  return {
    id,
    ...(spec.anonymous && { anonymous: true }),
    ...(spec.apiKeys && { apiKeys: apiKeys(world, namespace, spec.apiKeys, unresolved) }),
    ...(jwt && { jwt }),
    ...(users && { basicAuth: users }),
    claimsToHeaders: spec.claimsToHeaders,
    ...(spec.maxRequestBody !== undefined && { maxRequestBody: parseQuantity(spec.maxRequestBody) ?? 0 }),
    ...(credential && { backendCredential: { ...credential, namespace } }),
  };
}

/**
 * Resolves a conflict between AccessPolicies on one target, given oldest first. The oldest wins, but the others'
 * restrictions still apply: they lose only `anonymous` and `backendCredential`, which could open the target or leak a
 * secret.
 */
export function resolveAccessConflict([holder, ...losers]: (AccessPolicy | InvalidPolicy)[]): (
  | AccessPolicy
  | InvalidPolicy
)[] {
  if (holder === undefined || 'invalid' in holder || losers.length === 0) return holder ? [holder] : [];
  const { anonymous, ...closed } = holder;
  const closesIt = (loser: AccessPolicy | InvalidPolicy) =>
    'invalid' in loser || loser.apiKeys || loser.jwt || loser.basicAuth;
  const protectionsOf = ({ anonymous, backendCredential, ...rest }: AccessPolicy): AccessPolicy => rest;
  return [
    losers.some(closesIt) ? closed : holder,
    ...losers.map((loser) => ('invalid' in loser ? loser : protectionsOf(loser))),
  ];
}

/** Whether it says that callers must prove who they are. It goes by the spec as written, which may be invalid. */
export function authenticates({ rawSpec }: ResourceEntry): boolean {
  return (rawSpec.apiKeys ?? rawSpec.jwt ?? rawSpec.basicAuth) !== undefined;
}
