import type { LedgerConfig, Limit, Operator, Policies, RateLimitEntry, RateLimitPolicy } from '../../gateway/config.ts';
import { parseFormat } from '../api/format.ts';
import type { Spec } from '../api/kinds.ts';
import type { Fault, FieldPath } from '../api/schema.ts';
import { parseDuration, parseQuantity } from '../api/units.ts';
import type { Finding } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { httpMatches } from './matches.ts';
import { resolveBackend } from './service.ts';
import type { World } from './world.ts';

type Descriptor = Spec<'RateLimitDescriptor'>;

type Resolver = (backendRef: { name: string; port: number }) => string | undefined;

const SECOND_MS = 1000;
const DAY_MS = 86_400_000;

/** `resolve` gives the key of the events' backend. */
export function rateLimitDescriptor(
  id: string,
  spec: Descriptor,
  faults: Fault[],
  resolve?: Resolver,
): RateLimitPolicy {
  const { scope, onStoreFailure, chargePerHop, shadow, onExhausted = 'Finish' } = spec;
  return {
    id,
    matches: httpMatches(spec.matches, ['spec', 'matches'], faults),
    entries: spec.entries.map((entry) => ({ key: entry.key, source: sourceOf(entry), onMissing: entry.onMissing })),
    limit: limitOf(spec.limit, ['spec', 'limit'], faults),
    overrides: spec.overrides.map(({ entries = {}, claims, limit }, i) => ({
      entries,
      ...(claims && { claims }),
      limit: limitOf(limit, ['spec', 'overrides', i, 'limit'], faults),
    })),
    ...(spec.identityNamespace && { identityNamespace: spec.identityNamespace }),
    ...(spec.ledger && { ledger: ledgerOf(spec.ledger, resolve) }),
    cost: costOf(spec.hitsAddend),
    scope,
    onStoreFailure,
    ...(spec.refusalStatus && { refusalStatus: spec.refusalStatus }),
    chargePerHop,
    shadow,
    ...(onExhausted !== 'Finish' && { onExhausted }),
  };
}

/** A missing receiver fails nothing closed: its events wait in the ledger. */
export function receiverResolver(world: World, policy: ResourceEntry, unresolved: Finding[]): Resolver {
  return (backendRef) => {
    const ref = { group: '', kind: 'Service', ...backendRef };
    const { value, finding } = resolveBackend(world, policy, ref, ['spec', 'ledger', 'events', 'backendRef']);
    if (finding) unresolved.push(finding);
    return value;
  };
}

function ledgerOf(spec: NonNullable<Descriptor['ledger']>, resolve: Resolver | undefined): LedgerConfig {
  const { keepDays, alertAt = [], events } = spec;
  const ledger = { keepDays, alertAt: [...new Set(alertAt)].sort((a, b) => a - b) };
  if (events === undefined) return ledger;
  const backend = resolve?.(events.backendRef);
  const interval = Math.min(Math.max(parseDuration(events.interval) ?? 0, SECOND_MS), DAY_MS);
  return { ...ledger, events: { ...(backend && { backend }), path: events.path, interval } };
}

/** The keys of the backends that those descriptors send events to. */
export function eventBackends({ rateLimits = [] }: Policies): string[] {
  return rateLimits.flatMap((policy) => ('invalid' in policy ? [] : (policy.ledger?.events?.backend ?? [])));
}

function sourceOf(entry: Descriptor['entries'][number]): RateLimitEntry['source'] {
  if (entry.header) return { type: 'header', name: entry.header.toLowerCase() };
  if (entry.queryParam) return { type: 'queryParam', name: entry.queryParam };
  if (entry.cookie) return { type: 'cookie', name: entry.cookie };
  if (entry.claim) return { type: 'claim', name: entry.claim };
  if (entry.remoteAddress) return { type: 'remoteAddress', ...entry.remoteAddress };
  if (entry.format) return { type: 'format', format: parseFormat(entry.format) };
  return { type: 'value', value: entry.value ?? '' };
}

function limitOf(spec: Descriptor['limit'], field: FieldPath, faults: Fault[]): Limit {
  const { tokens = 0, per = '', burst = tokens, resets, concurrent } = spec;
  if (concurrent !== undefined) return { tokens: concurrent, per: 0, burst: concurrent, concurrent: true };
  const limit = { tokens: parseQuantity(tokens) ?? 0, per: parseDuration(per) ?? 0, burst: parseQuantity(burst) ?? 0 };
  if (resets !== undefined) return { ...limit, resets };
  if (limit.tokens > 0) return limit;
  if (limit.burst > 0)
    faults.push({ field: [...field, 'burst'], message: 'does not go with tokens: 0, which would never refill it' });
  // With no tokens there is no rate. It is stored as a monthly quota, so that it can take credit.
  return { ...limit, per: 0, resets: 'Month' };
}

function costOf(spec: Descriptor['hitsAddend'] = {}): RateLimitPolicy['cost'] {
  if (spec.llm !== undefined) {
    const { prices: rows = [], defaultOutputLimit } = spec.llm;
    const prices = rows.map((row) => ({
      cachedInput: row.input,
      cacheWrite: row.input,
      cacheWrite1h: 2 * row.input,
      ...row,
    }));
    const reserve = spec.reserve === undefined ? {} : { reserve: parseQuantity(spec.reserve) ?? 0 };
    return { prices, ...reserve, ...(defaultOutputLimit && { defaultOutputLimit }) };
  }
  if (spec.format === undefined) return { number: spec.number ?? 1 };
  const reserve = parseQuantity(spec.reserve ?? 0) ?? 0;
  const fallback = parseQuantity(spec.fallback ?? Math.max(1, reserve)) ?? 0;
  return { format: parseFormat(spec.format)[0] as Operator, reserve, fallback };
}
