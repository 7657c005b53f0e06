import type { CachePolicy, PurgeOrder, PurgeTarget } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import type { Fault } from '../api/schema.ts';
import { parseDuration, parseQuantity } from '../api/units.ts';
import type { Finding } from './conditions.ts';
import { fields, text } from './entry.ts';
import { lowerCaseSet } from './internal-redirect-policy.ts';
import { httpMatches } from './matches.ts';
import type { World } from './world.ts';

const PURGES = 'hopgate.io/purges';
const MAX_PURGES = 32;
const MAX_PURGE_ID = 128;
const MAX_PURGE_VALUE = 8192;
const MAX_WHOLE_BYTES = 64 << 20;

export function cachePolicy(id: string, spec: Spec<'CachePolicy'>, faults: Fault[]): CachePolicy {
  const milliseconds = (duration: string) => parseDuration(duration) ?? 0;
  const { ignoreCookies, includeCopiedHeaders, ...key } = spec.key;
  const byStatus = Object.entries(spec.statusTTL ?? {}).map(([status, ttl]) => [status, milliseconds(ttl)]);
  return {
    id,
    ...(spec.defaultTTL && { defaultTTL: milliseconds(spec.defaultTTL) }),
    ...(byStatus.length > 0 && { statusTTL: Object.fromEntries(byStatus) }),
    ...(spec.ignoreBackendLifetime && { ignoreBackendLifetime: true }),
    ...(spec.ignoreClientDirectives && { ignoreClientDirectives: true }),
    maxTTL: milliseconds(spec.maxTTL),
    staleWhileRevalidate: milliseconds(spec.staleWhileRevalidate),
    staleIfError: milliseconds(spec.staleIfError),
    maxObjectSize: spec.maxObjectSize === undefined ? MAX_WHOLE_BYTES : (parseQuantity(spec.maxObjectSize) ?? 0),
    ...(spec.maxObjectSize === undefined && { anySize: true }),
    // Every stored cache key has a hash of this object, so a field at its default is left out, to keep existing keys
    // valid.
    key: {
      ...key,
      headers: lowerCaseSet(key.headers),
      ...(ignoreCookies?.length && { ignoreCookies }),
      ...(!includeCopiedHeaders && { includeCopiedHeaders: false }),
    },
    bypass: httpMatches(spec.bypass, ['spec', 'bypass'], faults),
    store: spec.store,
  };
}

/**
 * The purges that `hopgate purge -n` recorded on a policy, by their keys in `config.purges`. An invalid one is skipped.
 */
export function purgesOf(world: World, key: string): { orders: [string, PurgeOrder][]; findings: Finding[] } {
  const policy = world.byKey(key);
  const annotation = text(policy?.annotations[PURGES]);
  if (!policy || annotation === undefined) return { orders: [], findings: [] };
  const items = parseList(annotation);
  const orders = (items ?? []).slice(-MAX_PURGES).flatMap((item): [string, PurgeOrder][] => {
    const { id, at, ...rest } = fields(item);
    const target = purgeTarget(rest);
    if (!target || !isText(id, MAX_PURGE_ID) || !Number.isSafeInteger(at)) return [];
    return [[`${policy.namespace}/${id}`, { namespace: policy.namespace, target, at: at as number }]];
  });
  if (orders.length === items?.length) return { orders, findings: [] };
  const message = `must be a JSON list of at most ${MAX_PURGES} orders, each with id, at, and one of url, prefix or tag`;
  return { orders, findings: [{ field: ['metadata', 'annotations', PURGES], reason: 'InvalidPurge', message }] };
}

function parseList(json: string): unknown[] | undefined {
  try {
    const value: unknown = JSON.parse(json);
    return Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function purgeTarget({ soft, ...order }: Record<string, unknown>): PurgeTarget | undefined {
  const [name = '', ...others] = Object.keys(order);
  const valid = others.length === 0 && ['url', 'prefix', 'tag'].includes(name) && isText(order[name], MAX_PURGE_VALUE);
  if (!valid || (soft !== undefined && typeof soft !== 'boolean')) return undefined;
  return { ...order, ...(soft && { soft }) } as PurgeTarget;
}

function isText(value: unknown, maxLength: number): value is string {
  return typeof value === 'string' && value.length > 0 && value.length <= maxLength;
}
