// Stores a response as blocks.
import { toStream } from '../../engine/body.ts';
import type { Cancellation } from '../../engine/cancellation.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Response } from '../../engine/message.ts';
import { type Admitted, describe, type FetchStart, saveToTiers } from './admit.ts';
import { BLOCK_BYTES, blockCount } from './blocks/block.ts';
import { BlockBody, newId } from './blocks/body.ts';
import { Run } from './blocks/run.ts';
import type { Entry } from './entry.ts';
import { TRIAL_SHARE } from './memory/store.ts';
import { Origin } from './origin.ts';
import type { Extent } from './rules/range.ts';
import type { Refusal } from './rules/storable.ts';
import { hasStrongValidator, versionOf } from './rules/version.ts';
import { Lease } from './tiers/lease.ts';
import type { CacheTransaction } from './transaction.ts';

/** They describe the part that a 206 holds. */
const PART_FIELDS = new Set(['content-range', 'content-md5', 'content-digest']);
/** Of an origin that does not offer ranges. A larger body is worth the risk that a lost block costs all before it. */
const MAX_WHOLE_BYTES = 64 << 20;

export interface Arrival {
  response: Response;
  extent: Extent;
  fetchStart: FetchStart;
  /** Ends the request that brought it. */
  signal: Cancellation;
  /** Whether that request had a Range, and no condition on it. */
  askedForPart: boolean;
  /** The entry that it replaces. */
  stale: Entry | undefined;
}

/** The headers of the whole response, from those of a 206. */
export function wholeHeaders(headers: HeaderList): HeaderList {
  return headers.clone().deleteWhere((name) => PART_FIELDS.has(name) || name === 'content-length');
}

/** Whether further parts can be asked for and known to belong to this one. */
export function suitsBlocks(
  { cache, wants }: CacheTransaction,
  { status, headers }: Response,
  extent: Extent,
): boolean {
  const { start, end, length } = extent;
  if (length <= BLOCK_BYTES || wants.signed || !hasStrongValidator(headers, cache.now())) return false;
  if (status === 206)
    return Math.min((blockCount(start) + 1) * BLOCK_BYTES, length) <= end && blockCount(start) < blockCount(length);
  const offersRanges = /(?:^|,)\s*bytes\s*(?:,|$)/i.test(headers.get('accept-ranges') ?? '');
  return offersRanges || length > Math.min(MAX_WHOLE_BYTES, cache.memory.capacity * TRIAL_SHARE);
}

/** The response's body is then a run's to read. A refused one is left as it was. */
export function admitBlocks(transaction: CacheTransaction, headers: HeaderList, arrival: Arrival): Admitted | Refusal {
  const { cache, key } = transaction;
  const { memory, purges, policy } = cache;
  const { response, extent, fetchStart, signal, stale } = arrival;
  const { length } = extent;
  const toEntry = describe(transaction, 200, headers, fetchStart);
  if (typeof toEntry === 'string') return toEntry;
  if (length > policy.maxObjectSize && !policy.anySize) return 'too_large';
  if (!memory.makeRoomForBlock(BLOCK_BYTES)) return 'no_room';

  const version = versionOf(headers, length);
  // An origin that ignores conditional requests sends the same version again, whose blocks are still good.
  const held = stale?.body;
  const isSame = held instanceof BlockBody && held.intact && held.version === version;
  const body = BlockBody.of(
    memory,
    key,
    isSame && !purges.since(fetchStart.mark, stale as Entry) ? held : { id: newId(length), length, version },
  );
  if (arrival.askedForPart) body.takesRanges = response.status === 206;
  const entry = toEntry(body);
  const current = !purges.since(fetchStart.mark, entry) && memory.add(entry);

  const origin = new Origin(transaction, entry);
  const [from, to] = [blockCount(extent.start), blockCount(extent.end)];
  // Before the head is stored, so that whoever finds that also finds its blocks under way.
  const leases = current ? origin.tiersFor(body).flatMap((tier) => Lease.announce(tier, body.id, from, to) ?? []) : [];
  const span = { start: extent.start, end: extent.end, source: toStream(response.body) };
  new Run(body, origin, { from, to, span, signal, leases });
  if (current) saveToTiers(transaction, entry, fetchStart, 'save');
  return { entry, current };
}
