/** Who an AccessPolicy found the caller to be. Requests with the same credential share one, so it is frozen. */
export interface Identity {
  /** `namespace/name` of the policy that verified it. */
  readonly policy: string;
  readonly method: 'api_key' | 'jwt' | 'basic';
  /** A token's payload. An API key has only `sub`, its client's id. */
  readonly claims: Readonly<Record<string, unknown>>;
}

/** It keeps a stack of its own, as a token's JSON may nest deeper than calls can. */
export function newIdentity(policy: string, method: Identity['method'], claims: Identity['claims']): Identity {
  const identity = { policy, method, claims };
  const open: object[] = [identity];
  for (let part = open.pop(); part !== undefined; part = open.pop()) {
    for (const member of Object.values(Object.freeze(part))) if (isObject(member)) open.push(member);
  }
  return identity;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

function memberOf(whole: unknown, name: string): unknown {
  return isObject(whole) && Object.hasOwn(whole, name) ? whole[name] : undefined;
}

/**
 * A claim as text: a string as it is, and anything else as JSON. Dots lead into nested claims, unless a claim has that
 * very name, as those named by URLs do.
 */
export function claimOf(identity: Identity | undefined, name: string): string | undefined {
  if (identity === undefined) return undefined;
  const value = memberOf(identity.claims, name) ?? name.split('.').reduce(memberOf, identity.claims);
  if (typeof value === 'string') return value;
  try {
    return value === undefined || value === null ? undefined : JSON.stringify(value);
  } catch {
    // It nests too deep to be written.
    return undefined;
  }
}
