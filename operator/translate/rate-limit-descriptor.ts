import type { Limit, Operator, RateLimitEntry, RateLimitPolicy } from '../../gateway/config.ts';
import { parseFormat } from '../api/format.ts';
import type { Spec } from '../api/kinds.ts';
import type { Fault } from '../api/schema.ts';
import { parseDuration, parseQuantity } from '../api/units.ts';
import { httpMatches } from './matches.ts';

type Descriptor = Spec<'RateLimitDescriptor'>;

export function rateLimitDescriptor(id: string, spec: Descriptor, faults: Fault[]): RateLimitPolicy {
  const { scope, onStoreFailure, chargePerHop, shadow, onExhausted = 'Finish' } = spec;
  return {
    id,
    matches: httpMatches(spec.matches, ['spec', 'matches'], faults),
    entries: spec.entries.map((entry) => ({ key: entry.key, source: sourceOf(entry), onMissing: entry.onMissing })),
    limit: limitOf(spec.limit),
    overrides: spec.overrides.map(({ entries, limit }) => ({ entries, limit: limitOf(limit) })),
    cost: costOf(spec.hitsAddend),
    scope,
    onStoreFailure,
    chargePerHop,
    shadow,
    ...(onExhausted !== 'Finish' && { onExhausted }),
  };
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

function limitOf({ tokens = 0, per = '', burst = tokens, resets, concurrent }: Descriptor['limit']): Limit {
  if (concurrent !== undefined) return { tokens: concurrent, per: 0, burst: concurrent, concurrent: true };
  const limit = { tokens: parseQuantity(tokens) ?? 0, per: parseDuration(per) ?? 0, burst: parseQuantity(burst) ?? 0 };
  return resets === undefined ? limit : { ...limit, resets };
}

function costOf(spec: Descriptor['hitsAddend'] = {}): RateLimitPolicy['cost'] {
  if (spec.llm !== undefined) {
    const prices = (spec.llm.prices ?? []).map((row) => ({ cachedInput: row.input, cacheWrite: row.input, ...row }));
    return spec.reserve === undefined ? { prices } : { prices, reserve: parseQuantity(spec.reserve) ?? 0 };
  }
  if (spec.format === undefined) return { number: spec.number ?? 1 };
  const reserve = parseQuantity(spec.reserve ?? 0) ?? 0;
  const fallback = parseQuantity(spec.fallback ?? Math.max(1, reserve)) ?? 0;
  return { format: parseFormat(spec.format)[0] as Operator, reserve, fallback };
}
