// What becomes of the policies of a TLS or TCP listener, which has no requests for them to act on.
import type { Policies } from '../../gateway/config.ts';
import { authenticates } from './access-policy.ts';
import type { ResourceEntry } from './entry.ts';
import { POLICY_KINDS, policiesOn } from './policy-attachment.ts';
import { straysAt } from './policy-strays.ts';
import type { World } from './world.ts';
import { policiesAt } from './world.ts';

/** The condition of a listener that has lapses. */
export const UNENFORCED_POLICIES = 'hopgate.io/UnenforcedPolicies';

/** The part of a policy that a listener cannot enforce. */
export interface Lapse {
  /** The policy's key. */
  policy: string;
  /** As in `maxRequestBody of AccessPolicy shop/keys`. */
  what: string;
  /** Whether its address lists are enforced there. */
  inPart: boolean;
}

/** The others are enforced, close the listener, or go with keys and tokens. */
const FOR_REQUESTS = ['backendCredential', 'maxRequestBody'];

export interface ConnectionPolicies {
  policies: Policies;
  lapses: Lapse[];
  /** The AccessPolicy that asks for credentials, which no connection can show. The listener is then closed. */
  closedBy: ResourceEntry | undefined;
}

export function connectionPolicies(world: World, gateway: string, listener: string | undefined): ConnectionPolicies {
  const { addresses } = policiesOn(world, gateway, listener);
  const sections = [...new Set([listener, undefined])];
  const [own = [], broad = []] = sections.map((section) => policiesAt(world, 'AccessPolicy', gateway, section));
  const strays = straysAt(world, 'AccessPolicy', gateway, listener);
  const isAnonymous = listener !== undefined && own[0]?.body?.spec.anonymous === true;
  const closedBy = [...own, ...(isAnonymous ? [] : [...strays, ...broad])].find(authenticates);
  const attached = POLICY_KINDS.flatMap((kind) =>
    sections.toReversed().flatMap((section) => {
      const all = policiesAt(world, kind, gateway, section);
      // Of the other kinds, only the oldest holds its target.
      return kind === 'RateLimitDescriptor' ? all : all.slice(0, 1);
    }),
  );
  const lapses = closedBy ? [] : [...new Set(attached)].flatMap(lapseOf);
  return { policies: addresses ? { addresses } : {}, lapses, closedBy };
}

function lapseOf({ key, kind, id, rawSpec }: ResourceEntry): Lapse[] {
  if (kind !== 'AccessPolicy') return [{ policy: key, what: `${kind} ${id}`, inPart: false }];
  const isSet = (value: unknown) => (Array.isArray(value) ? value.length > 0 : value !== undefined && value !== null);
  const fields = FOR_REQUESTS.filter((name) => isSet(rawSpec[name]));
  if (fields.length === 0) return [];
  return [{ policy: key, what: `${fields.join(', ')} of ${kind} ${id}`, inPart: isSet(rawSpec.addresses) }];
}
