// The phases `fetch` and `receive`: a request goes to the origin, and what comes back is stored or passed on.
import { discard } from '../../../engine/body.ts';
import { causes } from '../../../engine/failure.ts';
import type { Cause, Response } from '../../../engine/response.ts';
import { coversError, freshUntil, isShareable } from '../rules/freshness.ts';
import { extentOf, isSuffix, resolveRanges, widenedRange } from '../rules/range.ts';
import { mayRejectSignature } from '../rules/signatures.ts';
import { hasValidator, type WhyNotStored } from '../rules/storable.ts';
import { askForWhole, describesSame, updatedHeaders } from '../rules/validation.ts';
import { select } from '../rules/vary.ts';
import { isPersonal } from '../rules/wants.ts';
import { BLOCK_BYTES } from '../storage/block.ts';
import type { Entry } from '../storage/entry.ts';
import { hasStalled } from '../storage/fill.ts';
import { type Admitted, admit, readmit } from './admit.ts';
import { narrow } from './narrow.ts';
import { addStatus, reuse, withStatus } from './respond.ts';
import { isInstruction, note, type PhaseOf, type SentRequest, type Step, type Transaction } from './transaction.ts';

type Received = PhaseOf<'receive'>;

/** RFC 5861 section 4. */
const ERRORS = new Set([500, 502, 503, 504]);
/** An origin that is failing now may be well in a moment, and then its requests should be collapsed again. */
const ERROR_PASS_MS = 5000;
/** Fetching such an object whole costs no more than the read-ahead that a range is allowed. */
const MAX_REFETCHED_BYTES = 3 * BLOCK_BYTES;

export function fetch(transaction: Transaction, plan: PhaseOf<'fetch'>): Step | Promise<Step> {
  const { cache, request, wants } = transaction;
  const { lock, stale, mark, asks } = plan;
  const outgoing = request.clone();
  outgoing.signal = lock.signal;
  // Only a whole response or whole blocks fill the cache. Where none is expected to, the origin can do the client's work best.
  const mayStore = stale !== undefined || (request.method === 'GET' && !cache.hitForPass.has(transaction));
  const rewritten = asks === undefined ? mayStore && !wants.signed : asks !== 'verbatim';
  const wanted = typeof asks === 'object' ? asks.range : asks === undefined ? request.headers.get('range') : undefined;
  const range = rewritten && wants.ranged ? widenedRange(wanted, BLOCK_BYTES) : undefined;
  if (rewritten) askForWhole(outgoing.headers, stale?.headers);
  if (range !== undefined) outgoing.headers.add('Range', range);
  const sent: SentRequest = { at: cache.now(), mark, rewritten, range };
  const forward = plan.forward ?? forwardReason(transaction, stale);
  const received = (response: Response): Step => ({ name: 'receive', lock, stale, forward, sent, response });
  const answer = transaction.next(outgoing);
  return answer instanceof Promise ? answer.then(received) : received(answer);
}

/** The `fwd` of Cache-Status. */
function forwardReason({ cache, key, request }: Transaction, stale: Entry | undefined): string {
  if (stale !== undefined) {
    return stale.age(cache.now()) < freshUntil(stale.freshness, cache.policy) ? 'request' : 'stale';
  }
  const variants = cache.front.variants(key).filter(({ body }) => body.ranges !== undefined || !hasStalled(body));
  if (variants.length === 0) return 'uri-miss';
  return select(variants, request.headers) === undefined ? 'vary-miss' : 'request';
}

export function receive(transaction: Transaction, received: Received): Step {
  const { stale, sent, response } = received;
  const { status } = response;
  if (isInstruction(transaction, response)) return passOn(transaction, received, 'handoff');
  if (ERRORS.has(status)) return serveStaleOnError(transaction, received) ?? store(transaction, received);
  if (stale !== undefined && sent.rewritten) {
    if (confirms(transaction, stale, response)) return revalidate(transaction, stale, received);
    if (status === 304) {
      // It is about some other response than the stored one: there is nothing to serve.
      transaction.cache.store.drop(stale);
      return again({ ...received, stale: undefined }, undefined);
    }
  }
  if (mayRefuseRewrite(transaction, received)) return again(received, 'verbatim');
  const range = explicitRange(transaction, received);
  return range === undefined ? store(transaction, received) : again(received, { range });
}

function again({ lock, stale, forward, sent, response }: Received, asks: PhaseOf<'fetch'>['asks']): Step {
  discard(response.body);
  return { name: 'fetch', lock, stale, forward, mark: sent.mark, asks };
}

/** Whether the origin may have refused what the cache made of the request, where it would not refuse the client's own. */
function mayRefuseRewrite({ request, wants, background }: Transaction, { stale, sent, response }: Received): boolean {
  if (!sent.rewritten || response.cause !== undefined || background) return false;
  if (response.status === 416) return sent.range !== undefined;
  return (wants.ranged || wants.conditional || stale !== undefined) && mayRejectSignature(request, response.status);
}

/** Some stores, Azure's among them, take ranges and ignore a suffix. Their 200 tells where that suffix begins. */
function explicitRange({ request }: Transaction, { sent, response }: Received): string | undefined {
  const length = response.status === 200 && isSuffix(sent.range) ? response.body?.length : undefined;
  const [first] = (length !== undefined && resolveRanges(request.headers.get('range'), length)) || [];
  return first !== undefined && first.start > MAX_REFETCHED_BYTES ? `bytes=${first.start}-${first.end - 1}` : undefined;
}

function confirms({ request, wants }: Transaction, stale: Entry, { status, headers }: Response): boolean {
  if (!describesSame(stale.headers, headers)) return false;
  if (status === 304) return hasValidator(stale.headers);
  // RFC 9111 section 4.3.5.
  const sameTag = headers.has('etag') && stale.headers.has('etag');
  // With no tag to compare, one user's body and another's headers would pass for the same response.
  if (!sameTag && (!stale.freshness.anonymous || isPersonal(wants))) return false;
  const length = headers.get('content-length');
  const sameLength = length === undefined || Number(length) === stale.body.length;
  const newValidator = hasValidator(headers) && !hasValidator(stale.headers);
  return request.method === 'HEAD' && status === 200 && stale.status === 200 && sameLength && !newValidator;
}

/** The stale response, where it may stand in for that error. */
export function serveStale(
  transaction: Transaction,
  stale: Entry,
  status: number,
  cause: Cause | undefined,
): Step | undefined {
  const { cache, wants } = transaction;
  const now = cache.now();
  const isReset = cause === causes.upstreamReset;
  if (stale.body.dropped || !coversError(stale.freshness, stale.age(now), wants, cache.policy, isReset))
    return undefined;
  const why = cause === undefined ? `fwd-status=${status}` : `detail=${cause.name}`;
  return reuse(transaction, stale, now, 'stale', `fwd=stale; ${why}`);
}

function serveStaleOnError(transaction: Transaction, { lock, stale, sent, response }: Received): Step | undefined {
  const { status, cause, body } = response;
  const entry = stale !== undefined && !transaction.cache.purges.since(sent.mark, stale) ? stale : undefined;
  const step = entry && serveStale(transaction, entry, status, cause);
  if (step !== undefined) discard(body);
  if (step !== undefined || cause !== undefined) lock.unlock({ kind: 'error', status, cause, entry });
  return step;
}

function revalidate(transaction: Transaction, stale: Entry, received: Received): Step {
  const { lock, forward, sent, response } = received;
  discard(response.body);
  // The stored Date would make the renewed response look as old as it was.
  const headers = updatedHeaders(stale.headers.clone().delete('date'), response.headers);
  const admitted = readmit(transaction, stale, headers, sent);
  if (typeof admitted === 'string') refuse(transaction, received, admitted);
  else share(transaction, received, 'revalidated', admitted);
  lock.unlock();
  addStatus(headers, `fwd=${forward}; fwd-status=${response.status}`);
  const entry = typeof admitted === 'string' ? stale : admitted.entry;
  return { name: 'serve', entry, headers, outcome: 'revalidated' };
}

function store(transaction: Transaction, received: Received): Step {
  const { cache, request } = transaction;
  const { lock, stale, forward, sent, response } = received;
  const { status } = response;
  if (request.method === 'HEAD') {
    if (stale !== undefined && status < 500 && sent.rewritten) cache.store.drop(stale);
    return passOn(transaction, received, undefined);
  }
  const extent = status === 206 && sent.range === undefined ? undefined : extentOf(response);
  const admitted = admit(transaction, { response, extent, sent, signal: lock.signal, stale });
  // No validator ties this part to others, so a small object is fetched whole.
  const isSmall = extent !== undefined && extent.length <= Math.min(MAX_REFETCHED_BYTES, cache.policy.maxObjectSize);
  if (admitted === 'no_validator' && isSmall) return again(received, 'whole');
  if (typeof admitted === 'string') return passOn(transaction, received, admitted);
  share(transaction, received, 'fetched', admitted);
  addStatus(response.headers, `fwd=${forward}; fwd-status=${status}${admitted.current ? '; stored' : ''}`);
  return { name: 'serve', entry: admitted.entry, headers: response.headers, outcome: 'miss' };
}

function share(
  transaction: Transaction,
  { lock, stale }: Received,
  kind: 'fetched' | 'revalidated',
  admitted: Admitted,
): void {
  const { cache } = transaction;
  const { entry, current, stored } = admitted;
  if (stale !== undefined) cache.front.remove(stale);
  if (isShareable(entry.freshness, cache.policy) && !entry.body.dropped) cache.hitForPass.delete(transaction);
  else if (current) cache.hitForPass.add(transaction);
  lock.unlock(current ? { kind, entry } : undefined, stored);
}

function passOn(transaction: Transaction, received: Received, refusal: WhyNotStored | undefined): Step {
  const { lock, forward, sent, response } = received;
  const { status } = response;
  const failed = response.cause !== undefined && status >= 499;
  if (refusal !== undefined && !failed) refuse(transaction, received, refusal);
  lock.unlock();
  transaction.request.signal.on(() => lock.signal.cancel());
  note(transaction, refusal === undefined || failed ? 'miss' : 'uncacheable');
  withStatus(response, `fwd=${forward}; fwd-status=${status}${refusal === undefined ? '' : `; detail=${refusal}`}`);
  if (!sent.rewritten || refusal === 'handoff') return response;
  return narrow(transaction, response, sent.range !== undefined && status === 200);
}

function refuse(transaction: Transaction, { stale, response: { status } }: Received, refusal: WhyNotStored): void {
  const { cache, request } = transaction;
  cache.metrics.refusals.series(refusal).value++;
  request.activeSpan?.set('hopgate.cache.not_stored', refusal);
  // The answer to a client's own Range or conditional says nothing of whether the whole response could be stored.
  if (refusal === 'status' && (status === 206 || status === 304 || status === 416)) return;
  const transient = status >= 500 || status === 429;
  // A request for the whole of an object without validators can be stored, and should soon be shared again.
  cache.hitForPass.add(transaction, transient || refusal === 'no_validator' ? ERROR_PASS_MS : undefined);
  const aboutTheClient = refusal === 'authorization' || refusal === 'cookie';
  if (stale !== undefined && !transient && !aboutTheClient) cache.store.drop(stale);
}
