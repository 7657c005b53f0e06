// A pod ignores the fields that it does not know, and so would enforce a newer policy wrongly. It does know an invalid one.
import type { ListenerConfig, Policies, RateLimitPolicy } from '../../gateway/config.ts';
import type { ConfigUpdate, GuardedPolicy } from '../../gateway/process/config-stream/protocol.ts';

type Attached = NonNullable<Policies['rateLimits']>[number];

const ACCESS_LEVEL = 3;
/** A pod of this level is sent the config as it is. */
export const RELAY_LEVEL = 4;
const TOO_OLD = 'This pod is too old for the policy';

/** A shadow descriptor protects nothing, so its stand-in closes nothing. */
const HARMLESS: Omit<RateLimitPolicy, 'id'> = {
  matches: [],
  entries: [],
  limit: { tokens: 1, per: 1000, burst: 1 },
  overrides: [],
  cost: { number: 0 },
  scope: 'Local',
  onStoreFailure: 'Allow',
  chargePerHop: false,
  shadow: true,
};

function isNewer(policy: Attached): policy is RateLimitPolicy {
  return 'level' in policy;
}

function guard(policy: Attached): Attached | GuardedPolicy {
  if (!isNewer(policy)) return policy;
  const standIn = policy.shadow ? HARMLESS : { invalid: TOO_OLD };
  return { id: policy.id, ...standIn, guarded: policy };
}

function isNewerCache(policy: Policies['cache']): boolean {
  if (policy === undefined || !('key' in policy)) return false;
  const { statusTTL, ignoreBackendLifetime, ignoreClientDirectives, key } = policy;
  const fields = [
    statusTTL,
    ignoreBackendLifetime,
    ignoreClientDirectives,
    key.ignoreCookies,
    key.includeCopiedHeaders,
  ];
  return fields.some((field) => field !== undefined);
}

/**
 * An invalid descriptor closes every rule under it, as no rule's own policy replaces one. The AccessPolicy itself is left
 * out, because an older pod's `/config` would show its credential.
 */
function closeIfGuarded<Holder extends { policies: Policies }>(holder: Holder): Holder {
  const { access, addresses, ...known } = holder.policies;
  const guardian = access ?? addresses?.[0];
  const newer = guardian
    ? `AccessPolicy ${guardian.id}`
    : isNewerCache(known.cache) && `CachePolicy ${known.cache?.id}`;
  if (!newer) return holder;
  // No descriptor's id has a space, so none can take this one's place.
  const standIn = { id: newer, invalid: TOO_OLD };
  return { ...holder, policies: { ...known, rateLimits: [...(known.rateLimits ?? []), standIn] } };
}

function mapMembers<Member>(
  changes: Record<string, Member | null> | undefined,
  change: (member: Member) => Member | null,
) {
  return changes && Object.fromEntries(Object.entries(changes).map(([key, member]) => [key, member && change(member)]));
}

function withoutAccess(update: ConfigUpdate): ConfigUpdate {
  return {
    ...update,
    listeners: mapMembers(update.listeners, closeIfGuarded),
    routes: mapMembers(update.routes, (route) => ({ ...route, rules: route.rules.map(closeIfGuarded) })),
  };
}

/**
 * An older pod would serve plain HTTP on either kind. A TLS listener becomes an HTTPS one with no certificate, which
 * fails the handshake and keeps a broader listener on its port from answering for its hosts.
 */
function closeIfRelayed(listener: ListenerConfig): ListenerConfig | null {
  const { protocol, port, hostname } = listener;
  if (protocol === 'TCP') return null;
  return protocol === 'TLS' ? { port, protocol: 'HTTPS', hostname, policies: {} } : listener;
}

function withoutRelays(update: ConfigUpdate): ConfigUpdate {
  return {
    ...update,
    listeners: mapMembers(update.listeners, closeIfRelayed),
    routes: mapMembers(update.routes, (route) =>
      route.kind === 'TLSRoute' || route.kind === 'TCPRoute' ? null : route,
    ),
  };
}

/** The update with all that a pod of that level would misread closed. */
export function forLevel(update: ConfigUpdate, level: number): ConfigUpdate {
  const known = level >= RELAY_LEVEL ? update : withoutRelays(update);
  return level >= ACCESS_LEVEL ? known : withoutAccess(known);
}

/** As JSON in which each descriptor is safe for a pod of any level. */
export function encodeUpdate(update: ConfigUpdate): string {
  const text = JSON.stringify(update);
  // A replacer is several times slower, and most updates need none.
  if (!text.includes('"level":')) return text;
  return JSON.stringify(update, (key, value) =>
    key === 'rateLimits' && Array.isArray(value) ? value.map(guard) : value,
  );
}
