import { discard } from '../../engine/body.ts';
import { causes, localReply } from '../../engine/failure.ts';
import type { Answer } from '../../engine/filter.ts';
import type { Response } from '../../engine/message.ts';
import type { BlockReader } from './blocks/reader.ts';
import { NotCached } from './blocks/search.ts';
import { ObjectChanged, SpanRefused } from './blocks/span.ts';
import type { Outcome } from './metrics.ts';
import { askAsTheClientDid, notCached } from './respond.ts';
import { type CacheTransaction, note } from './transaction.ts';

/**
 * Holds back a reused response until its first block has been found. So it can say whether the origin was asked, and an
 * object that has changed or gone is answered properly, where later it could only be cut short.
 */
export async function onceBegun(
  transaction: CacheTransaction,
  response: Response,
  reader: BlockReader,
  outcome: Outcome,
  lookAgain: (transaction: CacheTransaction) => Answer,
): Promise<Response> {
  try {
    await reader.begin();
  } catch (error) {
    discard(response.body);
    if (transaction.request.signal.cancelled) return localReply(causes.cancelled, 'The request was cancelled');
    if (error instanceof ObjectChanged && !transaction.isRepeat) return lookAgain({ ...transaction, isRepeat: true });
    note(transaction, 'miss');
    if (error instanceof NotCached) return notCached();
    if (error instanceof SpanRefused && error.reply) return localReply(error.reply, 'The backend did not answer');
    return askAsTheClientDid(transaction);
  }
  note(transaction, reader.fetched ? 'partial' : outcome);
  if (reader.fetched) {
    // This cache's member of Cache-Status is the last field, or the last but for those of a range.
    const { fields } = response.headers;
    const at = fields.lastIndexOf('Cache-Status') + 1;
    fields[at] = (fields[at] as string).replace(/^hopgate; .*; ttl=/, 'hopgate; fwd=partial; ttl=');
  }
  return response;
}
