import { isDeepStrictEqual } from 'node:util';
import { CONTROLLER_NAME } from '../translate/types.ts';

export interface StoredCondition {
  type: string;
  status: string;
  reason?: string;
  message?: string;
  observedGeneration?: number;
  lastTransitionTime?: string;
}

type Status = Record<string, unknown>;

interface Entry {
  name?: string;
  controllerName?: string;
  parentRef?: object;
  ancestorRef?: object;
  conditions?: StoredCondition[];
}

/** The lists that every controller writes to, and the most entries that their schemas allow. */
const SHARED_LISTS: Record<string, number> = { parents: 32, ancestors: 16 };
/** No other controller writes these fields, so they are removed when the translator no longer gives them. */
const OWN_FIELDS = ['addresses', 'listeners', 'attachedListenerSets', 'supportedFeatures'];
const MAX_CONDITIONS = 8;
/** What the API server fills into a reference. */
const REFERENCE_DEFAULTS = { group: 'gateway.networking.k8s.io', kind: 'Gateway' };

/**
 * The merge patch that brings `stored` into line with `ours`; undefined if nothing differs. Other controllers' entries
 * and conditions keep their content and order.
 */
export function statusPatch(stored: Status, ours: Status, now: Date): Status | undefined {
  const time = now.toISOString().replace(/\.\d+Z$/, 'Z');
  const patch: Status = {};
  for (const field of new Set([...Object.keys(ours), ...OWN_FIELDS])) {
    const merged = mergeField(field, stored[field], ours[field], time);
    if (isEmpty(merged) && isEmpty(stored[field])) continue;
    // Through JSON, as the API server will see it: without the properties that are undefined.
    const value: unknown = JSON.parse(JSON.stringify(merged ?? null));
    if (!isDeepStrictEqual(value, stored[field])) patch[field] = value;
  }
  return Object.keys(patch).length === 0 ? undefined : patch;
}

function isEmpty(value: unknown): boolean {
  return value === undefined || (Array.isArray(value) && value.length === 0);
}

function mergeField(field: string, stored: unknown, ours: unknown, time: string): unknown {
  if (ours === undefined) return undefined;
  const limit = SHARED_LISTS[field];
  if (limit !== undefined) return mergeShared((stored ?? []) as Entry[], ours as Entry[], limit, time);
  if (field === 'conditions')
    return mergeConditions((stored ?? []) as StoredCondition[], ours as StoredCondition[], time);
  if (field !== 'listeners') return ours;
  const known = new Map(((stored ?? []) as Entry[]).map((listener) => [listener.name, listener]));
  return (ours as Entry[]).map((listener) => mergeEntry(known.get(listener.name), listener, time));
}

/** Our entries replace our earlier ones in place, in the translator's order: `kubectl get` shows the first. */
function mergeShared(stored: Entry[], ours: Entry[], limit: number, time: string): Entry[] {
  const written = stored.filter(({ controllerName }) => controllerName === CONTROLLER_NAME);
  const unplaced = ours.map(withDefaults).map((entry) => {
    const known = written.find((candidate) => isDeepStrictEqual(referenceOf(candidate), referenceOf(entry)));
    return mergeEntry(known, entry, time);
  });
  const merged = stored.flatMap((entry) => (written.includes(entry) ? (unplaced.shift() ?? []) : entry));
  return [...merged, ...unplaced].slice(0, limit);
}

function referenceOf(entry: Entry): object | undefined {
  return entry.parentRef ?? entry.ancestorRef;
}

function withDefaults(entry: Entry): Entry {
  const reference = { ...REFERENCE_DEFAULTS, ...JSON.parse(JSON.stringify(referenceOf(entry))) };
  return { ...entry, [entry.parentRef ? 'parentRef' : 'ancestorRef']: reference };
}

function mergeEntry(stored: Entry | undefined, ours: Entry, time: string): Entry {
  const merged = { ...ours, conditions: mergeConditions(stored?.conditions ?? [], ours.conditions ?? [], time) };
  // The API server keeps an empty list, where other writers' clients drop it; neither is a reason to write.
  const droppedByOthers = ([field, value]: [string, unknown]) => stored && isEmpty(value) && !(field in stored);
  return Object.fromEntries(Object.entries(merged).filter((field) => !droppedByOthers(field)));
}

/** The types that the Gateway API defines, and those in our domain. Any other was put there by someone else. */
function isOurs({ type }: StoredCondition): boolean {
  return STANDARD_TYPES.has(type) || type.startsWith('hopgate.io/');
}

const STANDARD_TYPES = new Set([
  'Accepted',
  'Programmed',
  'ResolvedRefs',
  'Conflicted',
  'PartiallyInvalid',
  'OverlappingTLSConfig',
  'SupportedVersion',
  'InsecureFrontendValidationMode',
]);

function mergeConditions(stored: StoredCondition[], ours: StoredCondition[], time: string): StoredCondition[] {
  const unplaced = new Map(ours.map((condition) => [condition.type, condition]));
  const merged: StoredCondition[] = [];
  for (const old of stored) {
    const next = unplaced.get(old.type);
    unplaced.delete(old.type);
    if (next) merged.push({ ...next, lastTransitionTime: next.status === old.status ? old.lastTransitionTime : time });
    else if (!isOurs(old)) merged.push(old);
  }
  for (const next of unplaced.values()) merged.push({ ...next, lastTransitionTime: time });
  return merged.slice(0, MAX_CONDITIONS);
}
