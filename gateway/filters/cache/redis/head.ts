import { createHash } from 'node:crypto';
import type { CachePolicy } from '../../../config.ts';
import { blockCount } from '../blocks/block.ts';
import { BlockBody, blocksIn } from '../blocks/body.ts';
import { Entry, type EntryRecord, NO_BODY } from '../entry.ts';
import { DROPPED_CONNECTION_GRACE_MS, freshUntil, staleWindow } from '../rules/freshness.ts';
import { hasValidator } from '../rules/storable.ts';
import { MAX_RETENTION_MS, PREFIX } from './scripts.ts';

/** How long a stale response is kept for the sake of its validator. */
const VALIDATOR_RETENTION_MS = 3600_000;

/** An entry as Redis has it: `id` names its body and its labels. */
interface Head extends EntryRecord {
  id: string;
  length: number;
  /** 2 for a body that is held as blocks, of that `version`. A pod that knows only 1 finds no body, which is a miss. */
  format?: number;
  version?: string;
}

/** A head that has been read, whose entry has no body yet. */
export interface Listing {
  entry: Entry;
  id: string;
  length: number;
  version: string | undefined;
}

/** Hashed, as a cache key can hold a cookie or an API key. */
export function headsKey(key: string): string {
  return `${PREFIX}heads:${createHash('sha256').update(key).digest('hex')}`;
}

export function headOf(entry: Entry, id: string): string {
  const { body } = entry;
  const blocks = body instanceof BlockBody ? { format: 2, version: body.version } : undefined;
  return JSON.stringify({ ...entry.toRecord(), id, length: body.length as number, ...blocks } satisfies Head);
}

/** Undefined for a head that cannot be read. */
export function parseHead(key: string, json: string): Listing | undefined {
  try {
    const {
      id,
      length,
      status,
      address,
      requestedAt,
      receivedAt,
      bornAt,
      format = 1,
      version,
    }: Head = JSON.parse(json);
    const isSound =
      [requestedAt, receivedAt, bornAt].every(Number.isFinite) &&
      [length, status].every(Number.isInteger) &&
      [id, address.path, address.query].every((text) => typeof text === 'string') &&
      (format === 1
        ? version === undefined
        : format === 2 && typeof version === 'string' && blocksIn(id) === blockCount(length)) &&
      length >= 0 &&
      status >= 200 &&
      status <= 599;
    return isSound ? { entry: new Entry(key, json, NO_BODY), id, length, version } : undefined;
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
