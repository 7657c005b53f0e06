// What becomes of the policies of a TLS or TCP listener, which has no requests for them to act on.
import type { Policies } from '../../gateway/config.ts';
import type { Entry } from './entry.ts';
import { listenerPolicies, POLICY_KINDS, policiesAt } from './policy-attachment.ts';
import type { World } from './world.ts';

/** The condition of a listener that has lapses. */
export const UNENFORCED_POLICIES = 'hopgate.io/UnenforcedPolicies';

/** The part of a policy that a listener cannot enforce. */
export interface Lapse {
  /** The policy's key. */
  policy: string;
  /** As in `apiKeys, jwt of AccessPolicy shop/keys`. */
  what: string;
  /** Whether its address lists are enforced there. */
  inPart: boolean;
}

const FOR_CONNECTIONS = new Set(['targetRefs', 'targetRef', 'addresses']);

export function connectionPolicies(
  world: World,
  gateway: string,
  listener: string | undefined,
): { policies: Policies; lapses: Lapse[] } {
  const { addresses } = listenerPolicies(world, gateway, listener);
  const attached = POLICY_KINDS.flatMap((kind) =>
    [undefined, listener].flatMap((section) => {
      const all = policiesAt(world, kind, gateway, section);
      // Of the other kinds, only the oldest holds its target.
      return kind === 'RateLimitDescriptor' ? all : all.slice(0, 1);
    }),
  );
  return { policies: addresses ? { addresses } : {}, lapses: [...new Set(attached)].flatMap(lapseOf) };
}

function lapseOf({ key, kind, id, rawSpec }: Entry): Lapse[] {
  if (kind !== 'AccessPolicy') return [{ policy: key, what: `${kind} ${id}`, inPart: false }];
  const isSet = (value: unknown) => (Array.isArray(value) ? value.length > 0 : value !== undefined && value !== null);
  const fields = Object.keys(rawSpec).filter((name) => !FOR_CONNECTIONS.has(name) && isSet(rawSpec[name]));
  if (fields.length === 0) return [];
  return [{ policy: key, what: `${fields.sort().join(', ')} of ${kind} ${id}`, inPart: isSet(rawSpec.addresses) }];
}
