import { createHash } from 'node:crypto';
import type { CachePolicy } from '../../../config.ts';
import { Entry, type EntryRecord } from '../entry.ts';
import { DROPPED_CONNECTION_GRACE_MS, freshUntil, staleWindow } from '../rules/freshness.ts';
import { hasValidator } from '../rules/storable.ts';
import { type Pages, SharedBody } from './body.ts';
import { MAX_RETENTION_MS, PREFIX } from './scripts.ts';

/** How long a stale response is kept for the sake of its validator. */
const VALIDATOR_RETENTION_MS = 3600_000;

/** An entry as Redis has it: `id` names its body and its labels. */
interface Head extends EntryRecord {
  id: string;
  length: number;
}

/** Hashed, as a cache key can hold a cookie or an API key. */
export function headsKey(key: string): string {
  return `${PREFIX}heads:${createHash('sha256').update(key).digest('hex')}`;
}

export function headOf(entry: Entry, id: string): string {
  return JSON.stringify({ ...entry.toRecord(), id, length: entry.body.length as number } satisfies Head);
}

/** Undefined for a head that cannot be read. */
export function parseHead(key: string, json: string, pages: Pages): Entry | undefined {
  try {
    const { id, length, status, address, requestedAt, receivedAt, bornAt }: Head = JSON.parse(json);
    const isSound =
      [requestedAt, receivedAt, bornAt].every(Number.isFinite) &&
      [length, status].every(Number.isInteger) &&
      [id, address.path, address.query].every((text) => typeof text === 'string') &&
      length >= 0 &&
      status >= 200 &&
      status <= 599;
    return isSound ? new Entry(key, json, new SharedBody(pages, id, length)) : undefined;
  } catch {
    return undefined;
  }
}

/** How long Redis is to keep it. */
export function retentionOf(entry: Entry, policy: CachePolicy, now: number): number {
  const { freshness } = entry;
  const whileStale = Math.max(
    staleWindow('staleWhileRevalidate', freshness, policy),
    staleWindow('staleIfError', freshness, policy),
    hasValidator(entry.headers) ? VALIDATOR_RETENTION_MS : DROPPED_CONNECTION_GRACE_MS,
  );
  const whileFresh = Math.max(0, freshUntil(freshness, policy) - entry.age(now));
  return Math.ceil(Math.min(whileFresh + whileStale, MAX_RETENTION_MS));
}
