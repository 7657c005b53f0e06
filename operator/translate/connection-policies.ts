// What becomes of the policies of a TLS or TCP listener, which has no requests for them to act on.
import type { Policies } from '../../gateway/config.ts';
import { authenticates } from './access-policy.ts';
import type { ResourceEntry } from './entry.ts';
import { POLICY_KINDS, policiesOn } from './policy-attachment.ts';
import { danglingAt } from './policy-dangling.ts';
import type { World } from './world.ts';
import { policiesAt } from './world.ts';

/** The listener condition that lists the policies which are not enforced on it. */
export const UNENFORCED_POLICIES = 'hopgate.io/UnenforcedPolicies';

/** The part of a policy that a listener cannot enforce. */
export interface Unenforced {
  /** The policy's key. */
  policy: string;
  /** As in `maxRequestBody of AccessPolicy shop/keys`. */
  what: string;
  /** Whether its address lists are enforced there. */
  inPart: boolean;
}

/**
 * The AccessPolicy fields that need a request. Of the others, address lists are enforced and authentication closes the
 * listener.
 */
const FOR_REQUESTS = ['backendCredential', 'maxRequestBody'];

export interface ConnectionPolicies {
  policies: Policies;
  unenforced: Unenforced[];
  /** An AccessPolicy that requires credentials, which a raw connection cannot carry. The listener then fails closed. */
  closedBy: ResourceEntry | undefined;
}

export function connectionPolicies(world: World, gateway: string, listener: string | undefined): ConnectionPolicies {
  const { addresses } = policiesOn(world, gateway, listener);
  const sections = [...new Set([listener, undefined])];
  const [own = [], broad = []] = sections.map((section) => policiesAt(world, 'AccessPolicy', gateway, section));
  const dangling = danglingAt(world, 'AccessPolicy', gateway, listener);
  const isAnonymous = listener !== undefined && own[0]?.body?.spec.anonymous === true;
  const closedBy = [...own, ...(isAnonymous ? [] : [...dangling, ...broad])].find(authenticates);
  const attached = POLICY_KINDS.flatMap((kind) =>
    sections.toReversed().flatMap((section) => {
      const all = policiesAt(world, kind, gateway, section);
      // Rate limits add up. Of any other kind only the oldest policy applies.
      return kind === 'RateLimitDescriptor' ? all : all.slice(0, 1);
    }),
  );
  const unenforced = closedBy ? [] : [...new Set(attached)].flatMap(unenforcedPartOf);
  return { policies: addresses ? { addresses } : {}, unenforced, closedBy };
}

function unenforcedPartOf({ key, kind, id, rawSpec }: ResourceEntry): Unenforced[] {
  if (kind !== 'AccessPolicy') return [{ policy: key, what: `${kind} ${id}`, inPart: false }];
  const isSet = (value: unknown) => (Array.isArray(value) ? value.length > 0 : value !== undefined && value !== null);
  const fields = FOR_REQUESTS.filter((name) => isSet(rawSpec[name]));
  if (fields.length === 0) return [];
  return [{ policy: key, what: `${fields.join(', ')} of ${kind} ${id}`, inPart: isSet(rawSpec.addresses) }];
}
