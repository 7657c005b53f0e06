// The phases `serve` and `pass`: the answer from an entry, or else the client's own request after all.
import { discard } from '../../../engine/body.ts';
import { causes, localReply } from '../../../engine/failure.ts';
import type { Response } from '../../../engine/response.ts';
import { type Answer, mapAnswer } from '../../../engine/response.ts';
import { allowsRange } from '../rules/validation.ts';
import { fillsOf } from '../storage/fill.ts';
import { Unavailable } from '../storage/origin.ts';
import type { Reader } from '../storage/reader.ts';
import { within } from '../waiting.ts';
import { offerRenditions } from './renditions.ts';
import { answerFrom, cancelled, hold, notCached, withStatus } from './respond.ts';
import { note, type PhaseOf, type Step, type Transaction } from './transaction.ts';

export function serve(transaction: Transaction, phase: PhaseOf<'serve'>): Step | Promise<Step> {
  const { request, wants, background } = transaction;
  const { entry, headers, outcome } = phase;
  const isUnsized = wants.ranged && entry.body.length === undefined && entry.status === 200;
  if (isUnsized && allowsRange(request.headers, headers, transaction.cache.now())) return onceSized(transaction, phase);
  const readers: Reader[] = [];
  const response = answerFrom(transaction, entry, headers, outcome === 'miss', readers);
  if (request.hop.route.hasExtension && response.status !== 206) offerRenditions(transaction, entry, response);
  // A revalidated body without `ranges` was checked before the fetch, so its head is sent at once.
  const isChecked = background || (outcome === 'revalidated' && entry.body.ranges === undefined);
  if (!isChecked && readers.some((reader) => !reader.isReady))
    return oncePrepared(transaction, phase, response, readers);
  note(transaction, outcome);
  return response;
}

/** Content-Range needs the length, which a body that did not announce it gives only at its end. */
async function onceSized(transaction: Transaction, phase: PhaseOf<'serve'>): Promise<Step> {
  const { body } = phase.entry;
  const [fill] = fillsOf(body);
  hold(transaction, phase.entry);
  const ending = async (): Promise<void> => {
    while (fill?.state === 'filling' && !body.dropped) await fill.pull(fill.position);
  };
  await within(ending(), transaction.cache.stallTimeout).catch(() => {});
  if (body.length !== undefined) return phase;
  note(transaction, 'miss');
  return { name: 'pass' };
}

/**
 * Holds the head back until the body is known to be available. If it has changed or gone, the client then gets a new
 * response and not a truncated one.
 */
async function oncePrepared(
  transaction: Transaction,
  { entry, outcome }: PhaseOf<'serve'>,
  response: Response,
  readers: Reader[],
): Promise<Step> {
  try {
    for (const reader of readers) if (!readers.some(({ fetched }) => fetched)) await reader.prepare();
  } catch (error) {
    discard(response.body);
    if (!(error instanceof Unavailable)) throw error;
    if (transaction.request.signal.cancelled) return cancelled();
    const hasChanged = error.reason === 'changed' || error.reason === 'replica';
    if (hasChanged) transaction.cache.front.remove(entry);
    if (hasChanged && transaction.rejectedAt === 0) {
      transaction.rejectedAt = entry.receivedAt;
      return { name: 'lookup' };
    }
    note(transaction, 'miss');
    if (transaction.wants.directives.onlyIfCached) return notCached();
    // The client has waited for as long as its route allows.
    return error.reply === causes.upstreamTimeout
      ? localReply(error.reply, 'The backend did not answer')
      : { name: 'pass' };
  }
  const isPartial = outcome !== 'miss' && outcome !== 'revalidated' && readers.some(({ fetched }) => fetched);
  note(transaction, isPartial ? 'partial' : outcome);
  if (isPartial) {
    // This cache's member of Cache-Status is the last.
    const { fields } = response.headers;
    const at = fields.lastIndexOf('Cache-Status') + 1;
    fields[at] = (fields[at] as string).replace(/^hopgate; .*; ttl=/, 'hopgate; fwd=partial; ttl=');
  }
  return response;
}

export function pass({ request, next }: Transaction): Answer {
  return mapAnswer(next(request), (response) => withStatus(response, `fwd=partial; fwd-status=${response.status}`));
}
