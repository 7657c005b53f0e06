/** Who an AccessPolicy found the caller to be. Requests with the same credential share one, so it is frozen. */
export interface Identity {
  /** `namespace/name` of the policy that verified it. */
  readonly policy: string;
  readonly method: 'api_key' | 'jwt' | 'basic';
  /** A token's payload. An API key has only `sub`, its client's id. */
  readonly claims: Readonly<Record<string, unknown>>;
  /** For an account, whose claims can change under a long request: the caller as last known. */
  readonly latest?: () => Identity;
}

/** It keeps a stack of its own, as a token's JSON may nest deeper than calls can. */
export function newIdentity(
  policy: string,
  method: Identity['method'],
  claims: Identity['claims'],
  latest?: () => Identity,
): Identity {
  const identity = { policy, method, claims, ...(latest && { latest }) };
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

/** A member's own name may have dots, as `kubernetes.io` and URLs do, so each dot is tried, the longest name first. */
function memberAt(whole: unknown, path: string): unknown {
  if (!isObject(whole)) return undefined;
  let found: unknown = memberOf(whole, path) ?? undefined;
  for (let dot = path.lastIndexOf('.'); found === undefined && dot > 0; dot = path.lastIndexOf('.', dot - 1)) {
    found = memberAt(memberOf(whole, path.slice(0, dot)), path.slice(dot + 1));
  }
  return found;
}

/** A claim as text: a string as it is, and anything else as JSON. Dots lead into nested claims. */
export function claimOf(identity: Identity | undefined, name: string): string | undefined {
  if (identity === undefined) return undefined;
  const value = memberAt(identity.claims, name);
  if (typeof value === 'string') return value;
  try {
    return value === undefined ? undefined : JSON.stringify(value);
  } catch {
    // It nests too deep to be written.
    return undefined;
  }
}
