// A pod ignores the fields that it does not know, and so would enforce a newer policy wrongly. It does know an invalid one.
import type { Policies, RateLimitPolicy } from '../../gateway/config.ts';
import type { ConfigUpdate, GuardedPolicy } from '../../gateway/config-stream/protocol.ts';

type Attached = NonNullable<Policies['rateLimits']>[number];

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
  const standIn = policy.shadow ? HARMLESS : { invalid: 'This pod is too old for the policy' };
  return { id: policy.id, ...standIn, guarded: policy };
}

/** As JSON that any pod may be sent. */
export function encodeForAnyPod(update: ConfigUpdate): string {
  const text = JSON.stringify(update);
  // A replacer is several times slower, and most updates need none.
  if (!text.includes('"level":')) return text;
  return JSON.stringify(update, (key, value) =>
    key === 'rateLimits' && Array.isArray(value) ? value.map(guard) : value,
  );
}
